"""Reading and writing the configuration file."""

from coldspin.cli.config._reading import DEFAULT_CONFIG, read_config
from coldspin.cli.config._writing import config_text, write_config

__all__ = ["DEFAULT_CONFIG", "config_text", "read_config", "write_config"]
