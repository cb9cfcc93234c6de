"""The command, with a daemon that keeps a slow answer alive after half a second, and stops soon."""

from coldspin.cli._main import main
from coldspin.service import _daemon
from coldspin.service.s3 import _answer

if __name__ == "__main__":
    _answer._SILENCE_SECONDS = _daemon._DRAIN_SECONDS = 0.5
    main()
