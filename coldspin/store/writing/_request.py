"""One row that is to be written, and where there is room for it."""

from collections.abc import Sequence
from enum import Enum, auto

from coldspin.disk_sim._volume import Bytes
from coldspin.store._placement import DELETE_SHARE, WRITE_SHARE, Placement
from coldspin.store.format import PAGE_BYTES, ROW_HEAD_BYTES, RUN_BYTES, Contents, pack

# More than a chunk file's description and footer take.
_TAIL_BYTES = 256
_DEGRADED_SHARE = 0.965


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

    def room(self, placement: Placement, used: Sequence[int], *, is_degraded: bool) -> list[int]:
        """The data that each disk may still take for it."""
        purpose, limit = self.purpose, placement.disk_bytes
        tail_bytes = len(self.packed) + _TAIL_BYTES
        stripe_bytes = placement.stripe_chunk_bytes * PAGE_BYTES // RUN_BYTES + tail_bytes
        if placement.appends_at_home:
            stripe_bytes += PAGE_BYTES
        # A merge needs room for a parity chunk that describes a segment of each group.
        merges = len(placement.widths) > 1
        for_compaction = limit - merges * (stripe_bytes + len(placement.widths) * tail_bytes)
        # A move that adds to the home stripes must leave compaction room to begin.
        for_settling = for_compaction - stripe_bytes
        if purpose is Purpose.PUT:
            limit = min(int(limit * WRITE_SHARE), for_settling - stripe_bytes)
        elif purpose is Purpose.DELETE and not self.is_last_resort:
            limit = min(int(limit * DELETE_SHARE), for_settling)
        elif purpose.is_move and is_degraded:
            # These narrow stripes will have to be rewritten, and that needs room to get going.
            limit = min(int(limit * _DEGRADED_SHARE), for_settling)
        elif purpose.is_move:
            limit = for_settling if purpose is Purpose.SETTLE else for_compaction
        may_have_head = placement.appends_at_home or not purpose.is_move
        limit -= tail_bytes + may_have_head * PAGE_BYTES
        return [(limit - each) * RUN_BYTES // PAGE_BYTES for each in used]
