"""The energy model: drive profiles, power states and a shelf's spin-ups. No I/O."""

from coldspin.disk_sim.model._masks import mask_of, members
from coldspin.disk_sim.model._power import DiskPower, DiskUnavailableError, PowerState, Trigger
from coldspin.disk_sim.model._profiles import DriveProfile, get_drive
from coldspin.disk_sim.model._shelf import DAY_SECONDS, Observer, Shelf

__all__ = [
    "DAY_SECONDS",
    "DiskPower",
    "DiskUnavailableError",
    "DriveProfile",
    "Observer",
    "PowerState",
    "Shelf",
    "Trigger",
    "get_drive",
    "mask_of",
    "members",
]
