"""Blocks on an array of disks. The service uses `Store`; the replay, its pure decisions."""

from coldspin.store._ballast import Ballast
from coldspin.store._errors import (
    ArrayFullError,
    BlockTooLargeError,
    DiskConflictError,
    InvalidRequestError,
    OpenError,
)
from coldspin.store._health import Health
from coldspin.store._limits import MAX_KEY_BYTES, check_key, check_text
from coldspin.store._options import Environment, Options
from coldspin.store._placement import WRITE_SHARE, Geometry, Placement, home_shape, landing_shape
from coldspin.store._store import BLOCKS, Store
from coldspin.store.format import FORMAT_VERSION, MAX_DISKS, MIN_DISK_BYTES, Layout, Part, Record
from coldspin.store.members import creation_code
from coldspin.store.reading import WAYS, BlockReader, Name, Way, read_at_once
from coldspin.store.upkeep import Backlog, WidthPlan, settle_reason, wake_pays_from_bytes
from coldspin.store.writing import Change, Edit, Lookup, Upload

__all__ = [
    "BLOCKS",
    "FORMAT_VERSION",
    "MAX_DISKS",
    "MAX_KEY_BYTES",
    "MIN_DISK_BYTES",
    "WAYS",
    "WRITE_SHARE",
    "ArrayFullError",
    "Backlog",
    "Ballast",
    "BlockReader",
    "BlockTooLargeError",
    "Change",
    "DiskConflictError",
    "Edit",
    "Environment",
    "Geometry",
    "Health",
    "InvalidRequestError",
    "Layout",
    "Lookup",
    "Name",
    "OpenError",
    "Options",
    "Part",
    "Placement",
    "Record",
    "Store",
    "Upload",
    "Way",
    "WidthPlan",
    "check_key",
    "check_text",
    "creation_code",
    "home_shape",
    "landing_shape",
    "read_at_once",
    "settle_reason",
    "wake_pays_from_bytes",
]
