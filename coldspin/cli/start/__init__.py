"""The commands that set up and start a daemon: demo, init, doctor and serve."""

from coldspin.cli.start._demo import demo
from coldspin.cli.start._doctor import doctor
from coldspin.cli.start._init import init
from coldspin.cli.start._serve import ConfigOption, serve

__all__ = ["ConfigOption", "demo", "doctor", "init", "serve"]
