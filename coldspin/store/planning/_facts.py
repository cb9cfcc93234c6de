"""What the planners know of an array, and the plan that they return. All are plain values."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from coldspin.store.layout import Placement

# The share of its room that a stripe must give back before rewriting it pays.
ROUTINE_WASTE = 0.25
_THOROUGH_WASTE = 0.10


class Occasion(Enum):
    """Who wants the settling. That decides how thorough it is."""

    SCHEDULE = "it is due"
    FLUSH = "a flush was requested"
    WRITE = "a write needs room"

    @property
    def least_waste(self) -> float:
        return ROUTINE_WASTE if self is Occasion.SCHEDULE else _THOROUGH_WASTE

    def width(self, *, current: int, needed: int, wanted: int) -> int:
        """A flush narrows at once, and a write that waits never does."""
        if self is Occasion.FLUSH:
            return needed
        return max(current, wanted) if self is Occasion.WRITE else wanted


class StripeFacts(NamedTuple):
    id: int
    is_log: bool
    disks: tuple[int, ...]
    data_disks: int
    # Of each chunk.
    length: int
    # The bytes of payload and records that it was written with, and those still needed.
    weight: int
    live: int
    records_weight: int = 0
    # Orders the stripes by age.
    first_segment: int = 0
    is_open: bool = False
    # It has another format, code or layout than the array, or lies on a disk that leaves.
    is_outdated: bool = False
    # It lies on the disks that a new stripe of the planned width would, or on fewer.
    is_regular: bool = True
    is_unrecoverable: bool = False
    # It is damaged, and nothing writes its format: to move it is the only repair.
    needs_moving: bool = False
    # It is outdated, and an earlier plan failed to empty it.
    was_tried: bool = False


@dataclass(frozen=True)
class Room:
    """How full the disks are, at one moment."""

    placement: Placement
    # The data disks that new home stripes get.
    width: int
    writable: frozenset[int]
    used: Sequence[int]
    live_bytes: int
    garbage_bytes: int = 0
    # The small disks that have had their share of home stripes.
    filled: frozenset[int] = frozenset()

    @property
    def is_whole(self) -> bool:
        return self.writable >= self.placement.space.disks


class MoveReason(Enum):
    """Why a stripe is moved."""

    SETTLE = "it is a log"
    COMPACT = "it wastes room"
    MERGE = "it is small"
    UPDATE = "it is outdated"
    REALIGN = "it was written round disks that were out, or at another width"
    RESCUE = "it is beyond repair, or incomplete"


class Move(NamedTuple):
    """Copy what is live in a stripe, and retire it."""

    stripe: StripeFacts
    why: MoveReason


class Plan(NamedTuple):
    reason: str
    width: int
    moves: tuple[Move, ...]
