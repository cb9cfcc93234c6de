"""Background work: repair, sealing, settling and scrubs, and when each is due."""

from coldspin.store.upkeep._census import Lost, lost_text
from coldspin.store.upkeep._context import Context
from coldspin.store.upkeep._copier import Copier, SparePower
from coldspin.store.upkeep._maintenance import Maintenance, Obstacles, Work
from coldspin.store.upkeep._mending import mend
from coldspin.store.upkeep._schedule import Backlog, settle_reason, wake_pays_from_bytes
from coldspin.store.upkeep._setbacks import Setbacks
from coldspin.store.upkeep._victims import ROUTINE_WASTE
from coldspin.store.upkeep._width import WidthPlan

__all__ = [
    "ROUTINE_WASTE",
    "Backlog",
    "Context",
    "Copier",
    "Lost",
    "Maintenance",
    "Obstacles",
    "Setbacks",
    "SparePower",
    "WidthPlan",
    "Work",
    "lost_text",
    "mend",
    "settle_reason",
    "wake_pays_from_bytes",
]
