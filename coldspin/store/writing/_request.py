"""One row that is to be written, and where there is room for it."""

from collections.abc import Callable, Sequence, Set
from enum import Enum, auto

from coldspin.disk_sim import Bytes
from coldspin.store.catalog import StripeTable
from coldspin.store.format import PAGE_BYTES, ROW_HEAD_BYTES, RUN_BYTES, Contents, pack
from coldspin.store.layout import TAIL_BYTES, Limits

_DELETES_WHILE_SETTLING = 64

Write = Callable[[bool], None]
"""Tries a client's write that found no room, given whether this is its last resort."""


class Purpose(Enum):
    PUT = auto()
    # Of metadata, which does not grow. It frees nothing, so it never gets the last room.
    EDIT = auto()
    DELETE = auto()
    SETTLE = auto()
    COMPACT = auto()
    # The records of lost blocks, which must be on the disks before the first ledger is.
    ACCEPT_LOSS = auto()

    @property
    def is_move(self) -> bool:
        return self in (Purpose.SETTLE, Purpose.COMPACT)


class Request:
    def __init__(
        self, payload: Sequence[Bytes], contents: Contents, purpose: Purpose, is_last_resort: bool
    ) -> None:
        self.payload = payload
        self.size = sum(map(len, payload))
        self.contents = contents
        self.packed = pack(contents)
        self.head_bytes = ROW_HEAD_BYTES + len(self.packed)
        self.purpose = purpose
        self.is_last_resort = is_last_resort
        self.full_disks: set[int] = set()
        self.has_dropped_reserve = False
        self.left_files = False

    def room(self, table: StripeTable, healthy: Set[int]) -> list[int]:
        """The data that each disk may still take for it."""
        purpose, placement, used = self.purpose, table.placement, table.used
        limits = [each.size for each in placement.limits]
        if purpose is Purpose.PUT:
            homes = _homes_to_come(table, healthy)
            used = [home + logs for home, logs in zip(homes, table.landed, strict=False)]
            limits = [
                each.write if self.is_last_resort else _landing_limit(each, home)
                for each, home in zip(placement.limits, homes, strict=True)
            ]
        elif purpose is Purpose.EDIT or (purpose is Purpose.DELETE and not self.is_last_resort):
            limits = [each.delete for each in placement.limits]
        elif purpose is Purpose.SETTLE:
            limits = placement.growth_limits(table.width, healthy)
        # An appended stripe gets its tail later, and only if there is room.
        spare = 0 if placement.appends_at_home else len(self.packed) + TAIL_BYTES
        spare += (placement.appends_at_home or not purpose.is_move) * PAGE_BYTES
        return [
            (limit - spare - each) * RUN_BYTES // PAGE_BYTES
            for limit, each in zip(limits, used, strict=False)
        ]


def _homes_to_come(table: StripeTable, healthy: Set[int]) -> list[int]:
    """A disk with less at home may soon get as much as the fullest. Logs must leave room for it."""
    placement = table.placement
    fullest = max(map(table.home_bytes, healthy & placement.space.disks), default=0)
    homes = [fullest] * len(placement.limits)
    for disk in placement.space.small_disks:
        homes[disk] = max(table.home_bytes(disk), min(fullest, placement.limits[disk].home))
    return homes


def _landing_limit(limits: Limits, home_bytes: int) -> int:
    """Each delete takes a page, so on a small disk they get most of what settling frees."""
    least = limits.write - _DELETES_WHILE_SETTLING * PAGE_BYTES
    third = home_bytes + (limits.size - home_bytes) // 3
    return min(limits.write, max(least, third))
