"""Settling, compaction and the upgrade are one move: copy what is live into new home rows.

Old stripes are retired as they empty, so the move needs room for only one stripe more. Each row
counts once it is written, so a move that is cut short goes on from there.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store.catalog import ENTRIES_PER_TURN, Location, record_weight
from coldspin.store.format import Contents, Extent, Record, Stripe
from coldspin.store.reading import Tally, wants_for
from coldspin.store.upkeep._parity import ParityWriter
from coldspin.store.upkeep._parts import Parts
from coldspin.store.upkeep._sealer import Sealer
from coldspin.store.upkeep._victims import Victims, choose_victims, records_limit
from coldspin.store.writing import Purpose

# Live extents this close in a row are read in one access.
_MAX_GAP_BYTES = 256 << 10
_MAX_EXTENTS_PER_ROW = 16_384
_ROWS_PER_LEDGER = 8
_EXTENT_BYTES = 24


class _Batch:
    """The next home row, as it fills."""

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

    def contents_bytes(self) -> int:
        """About what its contents will take. A record weighs three times its size."""
        return len(self.contents.extents) * _EXTENT_BYTES + self.records_weight // 3

    def add_record(self, record: Record) -> None:
        self.contents.records.append(record)
        self.records_weight += record_weight(record)


class Settler:
    """One run at a time."""

    def __init__(self, parts: Parts, sealer: Sealer, tally: Tally) -> None:
        self.done = self.total = 0
        self._array = parts.array
        self._catalog = parts.catalog
        self._reader = parts.reader
        self._writer = parts.writer
        self._bookkeeper = parts.bookkeeper
        self._sealer = sealer
        self._tally = tally
        self._parity = ParityWriter(parts, tally)
        self._batch = _Batch()
        self._copied: list[int] = []
        self._ruined: set[int] = set()
        self._rows_since_ledger = 0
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

    def run(self, reason: str, least_waste: float, only: Victims | None = None) -> Iterator[None]:
        """Each step is short. What cannot be read stays, and is reported at the end."""
        catalog, power = self._catalog, self._array.power
        catalog.collect()
        width = self.wanted_width()
        self._ruined = self._beyond_repair()
        victims = only or choose_victims(
            catalog, width, least_waste, self._with_room(), self._ruined
        )
        count = len(victims.ids())
        if not (count or width != catalog.stripes.width or any(self._parity.mergeable())):
            if any(catalog.stripes.retired):
                self._bookkeeper.checkpoint()
            return
        self._batch, self._copied, self._problem = _Batch(), [], None
        self.done, self.total = 0, count
        power.note("settle", f"settling {count} segments: {reason}")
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

    def _beyond_repair(self) -> set[int]:
        table = self._catalog.stripes
        with self._catalog.lock:
            stuck = list(filter(None, map(table.by_id.get, table.stuck)))
        return {s.id for s in stuck if not self._array.can_recover(s, table.missing_from(s))}

    def _with_room(self) -> frozenset[int]:
        return frozenset(d for d in self._array.writable() if not self._array.disks[d].full_because)

    def _move(self, victims: Victims) -> Iterator[None]:
        catalog = self._catalog
        self._writer.open_stripes.close(victims.ids())
        # Empty ones first: that costs nothing, and deletions that they make needless never move.
        self._copied = victims.ids()
        yield from self._retire_emptied()
        self._copied = []
        for segment_id in victims.in_order(catalog):
            if stripe := catalog.stripes.by_segment.get(segment_id):
                yield from self._copy(segment_id, self._may_grow(stripe, segment_id))
                self._copied.append(segment_id)
            self.done += 1
            yield
        yield from self._write_batch()
        with catalog.lock:
            self._copied = list(catalog.stripes.by_segment)
        yield from self._retire_emptied()
        yield from self._merge()

    def _may_grow(self, stripe: Stripe, segment_id: int) -> bool:
        """Whether the copy may take more of some disk than it frees there."""
        code, disks = self._array.code, stripe.segment(segment_id).data_disks
        is_outside = self._array.layout == "packed" and max(disks) >= self._catalog.stripes.width
        # One that was written round failed disks is narrower than its copy, and gives parity back.
        is_narrowed = is_outside and self._catalog.placement.is_packed_group(
            disks, stripe.parity_disks, code.k
        )
        return stripe.landing or is_narrowed or len(self._with_room()) < code.n

    def _copy(self, segment_id: int, may_grow: bool) -> Iterator[None]:
        catalog, last_extent, last_record = self._catalog, None, None
        while True:
            with catalog.index() as index:
                extents = index.extents_in(segment_id, last_extent, 8 * ENTRIES_PER_TURN)
            if not extents:
                break
            for group in _neighbours(extents):
                for extent, data in self._read(group, follows=last_extent is not None):
                    yield from self._append(extent, data, may_grow)
                # Its end: a row written meanwhile has cut it, and the rest is in the batch already.
                last_extent = group[-1]._replace(offset=group[-1].offset + group[-1].length - 1)
            yield
        while True:
            with catalog.index() as index:
                records = index.records_in(segment_id, last_record, 4 * ENTRIES_PER_TURN)
            if not records:
                break
            for record in records:
                is_full = catalog.placement.appends_at_home and self._room() < record_weight(record)
                if is_full or self._batch.records_weight >= records_limit(catalog.placement):
                    yield from self._write_batch()
                self._batch.add_record(record)
            last_record = records[-1]

    def _append(self, extent: Location, data: memoryview, may_grow: bool) -> Iterator[None]:
        start = extent.start
        while data:
            room = self._room()
            if room > 0 and len(self._batch.contents.extents) < _MAX_EXTENTS_PER_ROW:
                if may_grow:
                    self._batch.purpose = Purpose.SETTLE
                self._batch.add_bytes(extent.blob, start, data[:room])
                start, data = start + room, data[room:]
            if data:
                yield from self._write_batch()

    def _read(
        self, group: Sequence[Location], *, follows: bool
    ) -> Iterator[tuple[Location, memoryview]]:
        first, last = group[0], group[-1]
        stripe = self._catalog.stripes.by_segment.get(first.segment)
        if stripe is None:
            return  # Clients emptied it meanwhile, and it went with the rest of its stripe.
        try:
            length, segment = (
                last.offset + last.length - first.offset,
                stripe.segment(first.segment),
            )
            wants = wants_for(segment, first.row, first.height, first.offset, length)
            pieces, _ = self._reader.read(stripe, wants, self._tally, follows=follows)
        except UnavailableError as error:
            if len(group) == 1:
                # The health already tells of a home stripe that is beyond repair.
                if stripe.landing or stripe.id not in self._ruined:
                    self._problem = str(error)
                return
            for extent in group:
                yield from self._read([extent], follows=False)
            return
        data = memoryview(b"".join(pieces))
        del pieces
        for extent in group:
            offset = extent.offset - first.offset
            yield extent, data[offset : offset + extent.length]

    def _room(self) -> int:
        batch = self._batch
        # Asked once a batch: it is less where disks have failed, or a packed group is short.
        batch.capacity = batch.capacity or self._writer.next_moved_bytes()
        in_row = self._catalog.placement.appends_at_home * batch.contents_bytes()
        return batch.capacity - len(batch.payload) - in_row

    def _write_batch(self) -> Iterator[None]:
        batch, self._batch = self._batch, _Batch()
        if batch.payload or batch.contents.records:
            if not self._try_write(batch):
                yield from self._write_after_making_room(batch)
            self._rows_since_ledger += 1
        yield from self._retire_emptied()
        if self._rows_since_ledger >= _ROWS_PER_LEDGER and any(self._catalog.stripes.retired):
            self._rows_since_ledger = 0
            self._bookkeeper.checkpoint()
        yield

    def _write_after_making_room(self, batch: _Batch) -> Iterator[None]:
        yield from self._retire_emptied()
        yield from self._merge()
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

    def _merge(self) -> Iterator[None]:
        while self._sealer.step():
            yield
        yield from self._parity.merge_all()

    def _retire_emptied(self) -> Iterator[None]:
        catalog, table, waiting = self._catalog, self._catalog.stripes, []
        for segment_id in self._copied:
            if segment_id not in table.by_segment or segment_id in table.open:
                continue
            if catalog.usage[segment_id].live:
                waiting.append(segment_id)
                continue
            with suppress(UnavailableError):
                yield from self._parity.retire(segment_id)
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
            extent.row != group[-1].row
            or extent.offset - group[-1].offset - group[-1].length > _MAX_GAP_BYTES
        ):
            yield group
            group = []
        group.append(extent)
    if group:
        yield group
