"""The commands for blocks and objects: put, get, ls, meta and rm."""

from coldspin.cli.blocks._ls import ls
from coldspin.cli.blocks._meta import meta
from coldspin.cli.blocks._put_and_get import get, put
from coldspin.cli.blocks._rm import rm

__all__ = ["get", "ls", "meta", "put", "rm"]
