"""Settling and compaction, which are one move: copy what is live into new home stripes.

Old stripes are retired as they empty, so the move needs room for only one stripe more.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from coldspin.store._array import Array
from coldspin.store._bookkeeper import Bookkeeper
from coldspin.store._catalog import Catalog
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._format import Contents, Extent, Record
from coldspin.store._index import Location, record_weight
from coldspin.store._parity import ParityWriter
from coldspin.store._segment_writer import Purpose, SegmentWriter
from coldspin.store._stripe_reader import StripeReader, Tally, wants_for
from coldspin.store._victims import choose_victims, records_limit

# Live extents this close are read in one access, up to a size.
_MAX_GAP_BYTES = 256 << 10
_MAX_READ_BYTES = 4 << 20
_SEGMENTS_PER_LEDGER = 8


class _Batch:
    """The next home segment, as it fills."""

    def __init__(self) -> None:
        self.payload = bytearray()
        self.contents = Contents([], [])
        self.records_weight = 0
        self.capacity = 0
        self.purpose = Purpose.COMPACT

    def add_bytes(self, blob: int, start: int, data: memoryview) -> None:
        extents, offset = self.contents.extents, len(self.payload)
        self.payload += data
        if extents and (last := extents[-1]).blob == blob and last.start + last.length == start:
            extents[-1] = Extent(blob, last.start, last.length + len(data), last.offset)
        else:
            extents.append(Extent(blob, start, len(data), offset))

    def add_record(self, record: Record) -> None:
        self.contents.records.append(record)
        self.records_weight += record_weight(record)


class Settler:
    """One run at a time."""

    def __init__(
        self,
        array: Array,
        catalog: Catalog,
        reader: StripeReader,
        writer: SegmentWriter,
        bookkeeper: Bookkeeper,
        tally: Tally,
    ) -> None:
        self.done = self.total = 0
        self._array = array
        self._catalog = catalog
        self._reader = reader
        self._writer = writer
        self._bookkeeper = bookkeeper
        self._tally = tally
        self._parity = ParityWriter(array, catalog, reader, writer, bookkeeper, tally)
        self._batch = _Batch()
        self._copied: list[int] = []
        self._segments_written = 0
        self._problem: str | None = None

    def wanted_width(self) -> int:
        catalog, current = self._catalog, self._catalog.stripes.width
        width = catalog.placement.width_for(catalog.totals.live, current)
        is_degraded = len(self._array.writable()) < self._array.code.n
        return max(width, current) if is_degraded else width

    def disks_needed(self) -> frozenset[int]:
        table = self._catalog.stripes
        landing = {disk for disk, size in enumerate(table.landed) if size}
        home = table.home_disks | self._catalog.placement.home_disks(self.wanted_width())
        return (home | landing) - self._array.power.failed()

    def run(self, reason: str, least_waste: float) -> Iterator[None]:
        """Each step is short. What cannot be read stays, and is reported at the end."""
        catalog, power = self._catalog, self._array.power
        catalog.collect()
        with catalog.lock:
            width = self.wanted_width()
            victims = choose_victims(catalog, width, least_waste, self._array.writable())
        if not (victims or width != catalog.stripes.width or any(self._parity.mergeable())):
            if any(catalog.stripes.retired):
                self._bookkeeper.checkpoint()
            return
        self._batch, self._copied, self._problem = _Batch(), [], None
        self.done, self.total = 0, len(victims)
        power.note("settle", f"settling {len(victims)} segments: {reason}")
        with self._array.awake(self.disks_needed(), f"settling: {reason}"):
            try:
                self._set_width(width)
                yield from self._move(victims)
            except Exception:
                self._bookkeeper.record()
                raise
            finally:
                self._batch = _Batch()
            self._bookkeeper.checkpoint()
        if self._problem:
            raise UnavailableError(self._problem)

    def _move(self, victims: Sequence[int]) -> Iterator[None]:
        catalog = self._catalog
        # Empty ones first: that costs nothing, and deletions that they make needless never move.
        self._copied = list(victims)
        self._retire_emptied()
        self._copied = []
        for segment_id in victims:
            if segment_id in catalog.stripes.by_segment:
                yield from self._copy(segment_id)
                self._copied.append(segment_id)
            self.done += 1
            yield
        yield from self._write_batch()
        with catalog.lock:
            self._copied = list(catalog.stripes.by_segment)
        self._retire_emptied()
        yield from self._parity.merge_all()

    def _copy(self, segment_id: int) -> Iterator[None]:
        placement = self._catalog.placement
        with self._catalog.index() as index:
            extents = index.extents_in(segment_id)
            is_landed = self._catalog.stripes.by_segment[segment_id].landing
        for group in _neighbours(extents):
            for extent, data in self._read(segment_id, group):
                yield from self._append(extent, data, is_landed)
        with self._catalog.index() as index:
            records = index.records_in(segment_id)
        for record in records:
            if self._batch.records_weight >= records_limit(placement):
                yield from self._write_batch()
            self._batch.add_record(record)

    def _append(self, extent: Location, data: memoryview, is_landed: bool) -> Iterator[None]:
        start = extent.start
        while data:
            room = self._batch_capacity() - len(self._batch.payload)
            if room > 0:
                if is_landed:
                    self._batch.purpose = Purpose.SETTLE
                self._batch.add_bytes(extent.blob, start, data[:room])
                start, data = start + room, data[room:]
            if data:
                yield from self._write_batch()

    def _read(
        self, segment_id: int, group: Sequence[Location]
    ) -> Iterator[tuple[Location, memoryview]]:
        stripe = self._catalog.stripes.by_segment.get(segment_id)
        if stripe is None:
            return  # Clients emptied it meanwhile, and it went with the rest of its stripe.
        first, end = group[0].offset, group[-1].offset + group[-1].length
        try:
            wants = wants_for(stripe.segment(segment_id), first, end - first)
            data = memoryview(b"".join(self._reader.read(stripe, wants, self._tally)[0]))
        except UnavailableError as error:
            if len(group) == 1:
                self._problem = str(error)
                return
            for extent in group:
                yield from self._read(segment_id, [extent])
            return
        for extent in group:
            yield extent, data[extent.offset - first : extent.offset - first + extent.length]

    def _batch_capacity(self) -> int:
        """Asked once a batch: it is less where disks have failed, or a packed group is short."""
        if not self._batch.capacity:
            self._batch.capacity = self._writer.next_home_bytes()
        return self._batch.capacity

    def _write_batch(self) -> Iterator[None]:
        batch, self._batch = self._batch, _Batch()
        if batch.payload or batch.contents.records:
            if not self._try_write(batch):
                yield from self._write_after_making_room(batch)
            self._segments_written += 1
            if self._segments_written % _SEGMENTS_PER_LEDGER == 0:
                self._bookkeeper.checkpoint()
        self._retire_emptied()
        yield

    def _write_after_making_room(self, batch: _Batch) -> Iterator[None]:
        self._retire_emptied()
        yield from self._parity.merge_all()
        self._bookkeeper.checkpoint()
        table = self._catalog.stripes
        for width in self._catalog.placement.widths:
            if width >= table.width:
                self._set_width(width)
                if self._try_write(batch):
                    return
        raise ArrayFullError("the array is full: there is no room to settle; delete some blocks")

    def _try_write(self, batch: _Batch) -> bool:
        # Once its source is retired, nothing would keep the deletion of an outdated record.
        batch.contents.records[:] = self._catalog.still_current(batch.contents.records)
        if not (batch.payload or batch.contents.records):
            return True
        try:
            self._writer.write([memoryview(batch.payload)], batch.contents, batch.purpose)
        except ArrayFullError:
            return False
        return True

    def _retire_emptied(self) -> None:
        catalog, waiting = self._catalog, []
        for segment_id in self._copied:
            if segment_id not in catalog.stripes.by_segment:
                continue
            if catalog.usage[segment_id].live:
                waiting.append(segment_id)
                continue
            with suppress(UnavailableError):
                self._parity.retire(segment_id)
        self._copied = waiting

    def _set_width(self, width: int) -> None:
        catalog, table = self._catalog, self._catalog.stripes
        if width == table.width:
            return
        verb = "widen" if width > table.width else "narrow"
        share = catalog.totals.live / catalog.placement.capacity_bytes()
        self._array.power.note(verb, f"data goes on {width} disks: the array is {share:.0%} full")
        with catalog.lock:
            table.width = width
            table.publish()


def _neighbours(extents: Sequence[Location]) -> Iterator[list[Location]]:
    group: list[Location] = []
    for extent in extents:
        if group and (
            extent.offset - group[-1].offset - group[-1].length > _MAX_GAP_BYTES
            or extent.offset + extent.length - group[0].offset > _MAX_READ_BYTES
        ):
            yield group
            group = []
        group.append(extent)
    if group:
        yield group
