"""What the store knows without touching a disk: the stripes, the index, and what is live."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msgspec import Struct
from xxhash import xxh32_intdigest

from coldspin.store._array import Array
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._format import Contents, Extent, Ledger, Record, Segment, Stripe
from coldspin.store._ids import Ids
from coldspin.store._index import Index, record_weight
from coldspin.store._options import DEFAULT_DISK_BYTES
from coldspin.store._pins import Pins
from coldspin.store._placement import Placement
from coldspin.store._stripes import StripeTable

# Holds, in salvage mode, the records that are known of but cannot be read.
NO_SEGMENT = 0

_ROWS_PER_TURN = 256


class Usage(Struct, array_like=True):
    """The bytes of payload and records that a segment was written with, and those still needed."""

    weight: int = 0
    live: int = 0


class Totals(Struct, array_like=True):
    blocks: int = 0
    block_bytes: int = 0
    weight: int = 0
    live: int = 0


def key_hash(record: Record) -> int:
    return xxh32_intdigest(f"{record.namespace}\0{record.key}".encode())


class Catalog:
    """`lock` guards all of it. Use `index()` to get at the index."""

    def __init__(self, array: Array, index: Index, ledger: Ledger | None) -> None:
        disk_bytes = array.options.disk_bytes or (ledger.disk_bytes if ledger else 0)
        self.placement = Placement(
            array.code, array.distance, array.layout, disk_bytes or DEFAULT_DISK_BYTES
        )
        widths = self.placement.widths
        width = ledger.width if ledger and ledger.width in widths else widths[0]
        self.stripes = StripeTable(array, self.placement, width)
        self.lock = array.threads.lock()
        self.pins = Pins()
        self.usage: dict[int, Usage] = {NO_SEGMENT: Usage()}
        self.totals = Totals()
        # By landing segment, hashes of the keys that it overwrites or deletes.
        self.overwrites: dict[int, list[int]] = {}
        # Counts changes, so that work which found nothing to do is not repeated in vain.
        self.version = 0
        self.closed_because: str | None = None
        self.ids = Ids(array)
        self._threads = array.threads
        self._index = index

    @contextmanager
    def index(self) -> Iterator[Index]:
        with self.lock:
            if self.closed_because:
                raise UnavailableError(self.closed_because)
            try:
                yield self._index
            except sqlite3.Error as error:
                self.closed_because = f"the index failed ({error}) and is being rebuilt"
                is_full = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
                kind = ArrayFullError if is_full else UnavailableError
                raise kind(self.closed_because) from error

    def close(self, reason: str) -> None:
        with self.lock:
            self.closed_because = reason
            self._index.close()

    def swap_index(self, index: Index) -> None:
        self._index = index

    def add_written(self, stripe: Stripe, contents: Contents) -> None:
        """Make a durable stripe of client writes visible, all at once."""
        (segment,) = stripe.segments
        with self.lock:
            with self._changing() as index:
                self._weigh(segment, contents)
                self._add_extents(index, segment.id, contents.extents, only_if_live=False)
                replaced = self._add_records(index, segment.id, contents.records)
                owned = {part.blob for record in contents.records for part in record.parts}
                self.pins.own(owned)
                self.pins.disown({part.blob for old in replaced for part in old.parts} - owned)
                self._drop_needless_deletions(index, contents.records)
            # Last, so that if the index fails the stripe is abandoned and the write has no effect.
            self.stripes.add(stripe)
            self.note_overwrites(stripe, replaced)
            self.stripes.publish()

    def note_overwrites(self, stripe: Stripe, replaced: Sequence[Record]) -> None:
        if stripe.landing and replaced:
            self.overwrites[stripe.id] = list(map(key_hash, replaced))

    def still_current(self, records: Sequence[Record]) -> list[Record]:
        """Those that nothing has overwritten or deleted since they were read."""
        with self.index() as index:
            return [
                record
                for record in records
                if (latest := index.latest(record.namespace, record.key))
                and latest[0].sequence == record.sequence
            ]

    def add_moved(self, stripe: Stripe, contents: Contents) -> None:
        """Point the index at new copies. Clients get a turn in between; any copy will do."""
        (segment,) = stripe.segments
        with self.index():
            self.stripes.add(stripe)
            self._weigh(segment, contents)
            self.stripes.publish()
        for first in range(0, max(len(contents.extents), len(contents.records)), _ROWS_PER_TURN):
            if first:
                self._threads.sleep(0.0001)
            turn = slice(first, first + _ROWS_PER_TURN)
            with self._changing() as index:
                self._add_extents(index, segment.id, contents.extents[turn], only_if_live=True)
                self._add_records(index, segment.id, contents.records[turn])
                self._drop_needless_deletions(index, contents.records[turn])

    def add_recovered(self, segment: Segment | None, contents: Contents) -> list[Record]:
        """Add a segment while the index is rebuilt, oldest first. Returns what it replaces."""
        with self._changing() as index:
            if segment:
                self._weigh(segment, contents)
            segment_id = segment.id if segment else NO_SEGMENT
            self._add_extents(index, segment_id, contents.extents, only_if_live=False)
            return self._add_records(index, segment_id, contents.records)

    def finish_recovery(self) -> None:
        with self._changing() as index:
            index.sweep()

    def replace_stripes(self, old: Sequence[Stripe], new: Stripe | None) -> None:
        """Segments of `old` that are not in `new` must be empty, and are forgotten."""
        with self._changing() as index:
            if new:
                self.stripes.add(new)
            for stripe in old:
                self.stripes.remove(stripe, new)
                for segment in stripe.segments:
                    if segment.id not in self.stripes.by_segment:
                        self._drop_segment(index, segment.id)
            self.stripes.publish()

    def collect(self, *, stopping: bool = False) -> None:
        """Free the blobs that readers and uploads have let go of."""
        if garbage := self.pins.take_garbage(stopping=stopping):
            with self._changing() as index:
                for blob in garbage:
                    index.free_blob(blob)

    def report_damage(self, stripe: Stripe, disk: int) -> bool:
        """False if this was known, or if the stripe is gone and the reader was merely late."""
        with self.lock:
            if stripe.id not in self.stripes.by_id or stripe.id in self.stripes.missing[disk]:
                return False
            self.stripes.mark_missing(stripe.id, [disk])
            self.stripes.publish()
            return True

    @contextmanager
    def _changing(self) -> Iterator[Index]:
        with self.index() as index, index.transaction():
            yield index
            for blob in self.pins.take_garbage():
                index.free_blob(blob)
            for segment_id, change in index.live_changes.items():
                self.usage[segment_id].live += change
                self.totals.live += change
            index.live_changes.clear()
            self.version += 1

    def _weigh(self, segment: Segment, contents: Contents) -> None:
        weight = segment.payload_bytes + sum(map(record_weight, contents.records))
        self.usage[segment.id] = Usage(weight)
        self.totals.weight += weight

    def _drop_segment(self, index: Index, segment_id: int) -> None:
        usage = self.usage.pop(segment_id)
        if usage.live:
            raise RuntimeError(f"segment {segment_id:x} still holds {usage.live} live bytes")
        self.totals.weight -= usage.weight
        self.overwrites.pop(segment_id, None)
        index.drop_segment(segment_id)

    def _add_records(
        self, index: Index, segment_id: int, records: Sequence[Record]
    ) -> list[Record]:
        replaced = []
        for record in records:
            is_newest, previous = index.add_record(record, segment_id)
            if not is_newest:
                continue
            self.totals.blocks += bool(record.parts)
            self.totals.block_bytes += record.size
            if previous and previous.parts:
                self.totals.blocks -= 1
                self.totals.block_bytes -= previous.size
                replaced.append(previous)
        return replaced

    @staticmethod
    def _add_extents(
        index: Index, segment_id: int, extents: Sequence[Extent], *, only_if_live: bool
    ) -> None:
        for extent in extents:
            index.add_extent(extent, segment_id, only_if_live=only_if_live)

    @staticmethod
    def _drop_needless_deletions(index: Index, records: Sequence[Record]) -> None:
        for record in records:
            if not record.parts:
                index.drop_deletion_if_needless(record)
