"""One row that is to be written, and where there is room for it."""

from collections.abc import Sequence
from enum import Enum, auto

from coldspin.disk_sim._volume import Bytes
from coldspin.store._placement import TAIL_BYTES, Placement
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

    def room(self, placement: Placement, used: Sequence[int], landed: Sequence[int]) -> list[int]:
        """The data that each disk may still take for it."""
        purpose, size = self.purpose, placement.disk_bytes
        limits = [size] * len(used)
        if purpose is Purpose.PUT and not self.is_last_resort:
            # Each delete takes a page, so on a small disk they get most of what settling frees.
            least = placement.write_limit - _DELETES_WHILE_SETTLING * PAGE_BYTES
            homes = (each - logs for each, logs in zip(used, landed, strict=True))
            thirds = (home + (size - home) // 3 for home in homes)
            limits = [min(placement.write_limit, max(least, third)) for third in thirds]
        elif purpose is Purpose.PUT:
            limits = [placement.write_limit] * len(used)
        elif purpose is Purpose.DELETE and not self.is_last_resort:
            limits = [placement.delete_limit] * len(used)
        elif purpose is Purpose.SETTLE:
            limits = [placement.settling_limit] * len(used)
        # An appended stripe gets its tail later, and only if there is room.
        extra = 0 if placement.appends_at_home else len(self.packed) + TAIL_BYTES
        extra += (placement.appends_at_home or not purpose.is_move) * PAGE_BYTES
        return [
            (limit - extra - each) * RUN_BYTES // PAGE_BYTES
            for limit, each in zip(limits, used, strict=True)
        ]
