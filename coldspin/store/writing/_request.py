"""One row that is to be written, and where there is room for it."""

from collections.abc import Sequence, Set
from enum import Enum, auto

from coldspin.disk_sim._volume import Bytes
from coldspin.store._placement import TAIL_BYTES, Placement
from coldspin.store.catalog import StripeTable
from coldspin.store.format import PAGE_BYTES, ROW_HEAD_BYTES, RUN_BYTES, Contents, pack

_DELETES_WHILE_SETTLING = 64


class Purpose(Enum):
    PUT = auto()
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
        self.has_dropped_ballast = False
        self.left_files = False

    def room(self, placement: Placement, table: StripeTable, healthy: Set[int]) -> list[int]:
        """The data that each disk may still take for it."""
        purpose, limit = self.purpose, placement.disk_bytes
        used, landed = table.used, table.landed
        home = max((used[disk] - landed[disk] for disk in healthy), default=0)
        if purpose is Purpose.PUT:
            # A disk with less at home may soon get as much, and logs must not be in the way then.
            used = [home + logs for logs in landed]
            limit = (
                placement.write_limit if self.is_last_resort else _landing_limit(placement, home)
            )
        elif purpose is Purpose.DELETE and not self.is_last_resort:
            limit = placement.delete_limit
        elif purpose is Purpose.SETTLE:
            limit = placement.growth_limit(table.width, healthy)
        # An appended stripe gets its tail later, and only if there is room.
        tail_bytes = 0 if placement.appends_at_home else len(self.packed) + TAIL_BYTES
        limit -= tail_bytes + (placement.appends_at_home or not purpose.is_move) * PAGE_BYTES
        return [(limit - each) * RUN_BYTES // PAGE_BYTES for each in used]


def _landing_limit(placement: Placement, home_bytes: int) -> int:
    """Each delete takes a page, so on a small disk they get most of what settling frees."""
    least = placement.write_limit - _DELETES_WHILE_SETTLING * PAGE_BYTES
    third = home_bytes + (placement.disk_bytes - home_bytes) // 3
    return min(placement.write_limit, max(least, third))
