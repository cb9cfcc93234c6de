"""Blocks on an array of disks. The service uses `Store`; the replay, its pure decisions."""

from coldspin.store._errors import (
    ArrayFullError,
    BlockTooLargeError,
    DiskConflictError,
    InvalidRequestError,
    NoSpareError,
    OpenError,
)
from coldspin.store._finding import Finding, Level
from coldspin.store._limits import MAX_KEY_BYTES, check_key, check_text
from coldspin.store._options import Environment, Options
from coldspin.store._store import BLOCKS, Store
from coldspin.store.admin import Outlook
from coldspin.store.format import FORMAT_VERSION, MAX_DISKS, MIN_DISK_BYTES, Layout, Part, Record
from coldspin.store.layout import Geometry, Placement, home_shape, landing_shape
from coldspin.store.members import (
    LABEL,
    LEDGER,
    Absences,
    check_opens,
    creation_code,
    find_absences,
)
from coldspin.store.planning import (
    ROUTINE_WASTE,
    Backlog,
    Occasion,
    Plan,
    Room,
    StripeFacts,
    WidthPlan,
    plan,
    settle_reason,
    wake_pays_from_bytes,
)
from coldspin.store.reading import WAYS, BlockReader, Name, Way, read_at_once
from coldspin.store.resources import (
    PIECE_BYTES,
    CachedRanges,
    SpaceReserve,
    cheap_bytes,
    entries_for,
)
from coldspin.store.status import DiskFacts, Health
from coldspin.store.writing import MAX_TAIL_BYTES, Change, Edit, Lookup, Upload

__all__ = [
    "BLOCKS",
    "FORMAT_VERSION",
    "LABEL",
    "LEDGER",
    "MAX_DISKS",
    "MAX_KEY_BYTES",
    "MAX_TAIL_BYTES",
    "MIN_DISK_BYTES",
    "PIECE_BYTES",
    "ROUTINE_WASTE",
    "WAYS",
    "Absences",
    "ArrayFullError",
    "Backlog",
    "BlockReader",
    "BlockTooLargeError",
    "CachedRanges",
    "Change",
    "DiskConflictError",
    "DiskFacts",
    "Edit",
    "Environment",
    "Finding",
    "Geometry",
    "Health",
    "InvalidRequestError",
    "Layout",
    "Level",
    "Lookup",
    "Name",
    "NoSpareError",
    "Occasion",
    "OpenError",
    "Options",
    "Outlook",
    "Part",
    "Placement",
    "Plan",
    "Record",
    "Room",
    "SpaceReserve",
    "Store",
    "StripeFacts",
    "Upload",
    "Way",
    "WidthPlan",
    "cheap_bytes",
    "check_key",
    "check_opens",
    "check_text",
    "creation_code",
    "entries_for",
    "find_absences",
    "home_shape",
    "landing_shape",
    "plan",
    "read_at_once",
    "settle_reason",
    "wake_pays_from_bytes",
]
