"""Background work: repair, sealing, settling and scrubs, and when each is due."""

from coldspin.store.upkeep._census import Lost, lost_text
from coldspin.store.upkeep._context import Context
from coldspin.store.upkeep._copier import Copier, SparePower
from coldspin.store.upkeep._maintenance import Maintenance, Obstacles, Work
from coldspin.store.upkeep._mending import mend
from coldspin.store.upkeep._setbacks import Setbacks

__all__ = [
    "Context",
    "Copier",
    "Lost",
    "Maintenance",
    "Obstacles",
    "Setbacks",
    "SparePower",
    "Work",
    "lost_text",
    "mend",
]
