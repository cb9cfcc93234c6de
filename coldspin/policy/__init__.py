"""Heat, the sleep rule, and the decisions to sleep and wake disks. Private to coldspin."""

from coldspin.policy._controller import (
    DiskBusyError,
    Hold,
    PowerController,
    Route,
    SleepRefusedError,
)
from coldspin.policy._reports import DiskReport
from coldspin.policy._settings import PolicyName, PolicySettings
from coldspin.policy._shapes import Shape
from coldspin.policy._tolerance import distance

__all__ = [
    "DiskBusyError",
    "DiskReport",
    "Hold",
    "PolicyName",
    "PolicySettings",
    "PowerController",
    "Route",
    "Shape",
    "SleepRefusedError",
    "distance",
]
