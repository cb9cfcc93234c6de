"""The commands for many shelves."""

from coldspin.cli.cluster._commands import app as cluster_commands

__all__ = ["cluster_commands"]
