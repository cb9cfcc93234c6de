"""The commands that show how the array is: status, events and energy."""

from coldspin.cli.look._energy import energy
from coldspin.cli.look._events import events
from coldspin.cli.look._status import shelf_line, status

__all__ = ["energy", "events", "shelf_line", "status"]
