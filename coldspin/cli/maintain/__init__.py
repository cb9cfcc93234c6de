"""The commands that tend or change the array, and follow its long work."""

from coldspin.cli.maintain._check import check
from coldspin.cli.maintain._disk import app as disk_commands
from coldspin.cli.maintain._reshape import reshape
from coldspin.cli.maintain._upkeep import accept_loss, flush, scrub, watch

__all__ = ["accept_loss", "check", "disk_commands", "flush", "reshape", "scrub", "watch"]
