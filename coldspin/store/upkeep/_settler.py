"""Settling, compaction, a change of width and the upgrade are one move: copy what is live.

Old stripes are retired as they empty, so the move needs room for only one stripe more. Each row
counts once it is written, so a move that is cut short goes on from there.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from functools import partial

from xxhash import xxh3_64, xxh3_64_digest

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.store._errors import ArrayFullError, MemoryFaultError, UnavailableError
from coldspin.store.catalog import ENTRIES_PER_TURN, Location, record_weight
from coldspin.store.format import Contents, Extent, Record, Stripe
from coldspin.store.reading import Tally
from coldspin.store.upkeep._context import Context
from coldspin.store.upkeep._sealer import Sealer
from coldspin.store.upkeep._sources import Sources
from coldspin.store.upkeep._victims import (
    Columns,
    Victims,
    choose_victims,
    is_wasteful,
    records_limit,
    relieving_order,
)
from coldspin.store.upkeep._width import WidthPlan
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
        # Of the bytes as they were checked. They may then wait in memory for a long time.
        self.checksum = xxh3_64()
        self.contents = Contents([], [])
        self.records_weight = 0
        self.capacity = 0
        self.purpose = Purpose.COMPACT

    def add_bytes(self, blob: int, start: int, data: memoryview) -> None:
        extents, offset = self.contents.extents, len(self.payload)
        self.payload += data
        self.checksum.update(data)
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

    def __init__(self, context: Context, sealer: Sealer, tally: Tally) -> None:
        self.done = self.total = self.done_bytes = self.total_bytes = 0
        self.is_running = False
        # Found beyond repair at the start of the last run.
        self.unrecoverable: set[int] = set()
        self._unrecoverable_now: set[int] = set()
        self._unrecoverable_state = (0, 0)
        self._array = context.array
        self._catalog = context.catalog
        self._writer = context.writer
        self._bookkeeper = context.bookkeeper
        self._sealer = sealer
        self._new_sources = partial(Sources, context, tally)
        self._sources = self._new_sources()
        self._width_plan = self._new_width_plan()
        self._batch = _Batch()
        self._copied: list[int] = []
        self._tried: set[int] = set()
        self._rows_since_ledger = 0
        self._problem: ColdspinError | None = None

    def needed_width(self) -> int:
        catalog, table = self._catalog, self._catalog.stripes
        width = catalog.placement.width_for(catalog.totals.live, table.overhead_bytes)
        is_whole = self._array.writable() >= catalog.placement.space.disks
        may_narrow = (is_whole and not table.format_1_stripes) or self._is_reshaping()
        return width if may_narrow else max(width, table.width)

    def wanted_width(self) -> int:
        """Wider than is needed while the array grows fast, and until narrowing pays."""
        catalog, now = self._catalog, self._array.clock.now()
        with catalog.lock:
            if self._width_plan.placement is not catalog.placement:
                self._width_plan = self._new_width_plan()
            if self._is_reshaping():
                return self.needed_width()
            current, live_bytes = catalog.stripes.width, catalog.totals.live
            return self._width_plan.wanted(current, self.needed_width(), live_bytes, now)

    def has_unrecoverable_work(self) -> bool:
        """What can be read of a stripe beyond repair should move, and an empty one should go."""
        table = self._catalog.stripes
        state = table.damage_reports, len(table.stuck)
        if state != self._unrecoverable_state:
            self._unrecoverable_state, self._unrecoverable_now = state, self._beyond_repair()
        stripes = filter(None, map(table.by_id.get, self._unrecoverable_now))
        return not (
            self._unrecoverable_now <= self.unrecoverable
            and all(map(self._catalog.live_bytes, stripes))
        )

    def disks_needed(self, width: int) -> frozenset[int]:
        table = self._catalog.stripes
        landing = {disk for disk, size in enumerate(table.landed) if size}
        home = table.home_disks | self._catalog.placement.home_disks(width)
        return (home | landing) & self._array.healthy()

    def run(
        self, reason: str, least_waste: float, width: int, only: Sequence[Stripe] = ()
    ) -> Iterator[None]:
        """Each step is short. What cannot be read stays, and is reported at the end."""
        catalog, power = self._catalog, self._array.power
        catalog.collect()
        self.unrecoverable = self._unrecoverable_now = self._beyond_repair()
        victims = Victims(list(only))
        if not only:
            victims = choose_victims(
                catalog,
                width,
                least_waste,
                self._array.with_room(),
                self.unrecoverable,
                self._tried,
            )
        count = sum(len(stripe.segments) for stripe in victims.stripes)
        if not (count or width != catalog.stripes.width):
            if any(catalog.stripes.retired):
                self._bookkeeper.checkpoint()
            return
        self._batch, self._copied, self._problem = _Batch(), [], None
        self._sources = self._new_sources()
        self.done, self.total = 0, count
        self.done_bytes, self.total_bytes = 0, sum(map(_payload_bytes, victims.stripes))
        power.note("settle", f"settling {count_text(count, 'segment')}: {reason}")
        with self._array.awake(self.disks_needed(width), f"settling: {reason}"):
            try:
                self.is_running = True
                self._set_width(width)
                yield from self._move(victims)
            except Exception:
                self._bookkeeper.record()
                raise
            finally:
                self._batch, catalog.stripes.emptying = _Batch(), []
                self.is_running = False
            self._bookkeeper.checkpoint()
        if self._problem:
            # A fresh one: raised from here, this would keep the batches alive.
            raise type(self._problem)(str(self._problem))

    def _new_width_plan(self) -> WidthPlan:
        catalog, array = self._catalog, self._array
        return WidthPlan(
            catalog.placement, array.options.drive, catalog.totals.live, array.clock.now()
        )

    def _is_reshaping(self) -> bool:
        """Then the data is rewritten anyway, and the width costs nothing to choose."""
        return self._catalog.roster.job == "reshape"

    def _beyond_repair(self) -> set[int]:
        table = self._catalog.stripes
        with self._catalog.lock:
            stuck = list(filter(None, map(table.by_id.get, table.stuck)))
        return {s.id for s in stuck if not self._array.can_recover(s, table.missing_from(s))}

    def _move(self, victims: Victims) -> Iterator[None]:
        catalog, table = self._catalog, self._catalog.stripes
        self._writer.open_stripes.close([stripe.id for stripe in victims.stripes])
        # Empty ones first: that costs nothing, and deletions that they make needless never move.
        self._copied = [stripe.id for stripe in victims.stripes]
        self._retire_emptied()
        self._copied = []
        row_disks = catalog.placement.row_disks(table.width, self._array.with_room(), frozenset())
        for stripe in relieving_order(victims.stripes, catalog, row_disks):
            if self._is_still_due(stripe, victims) and self._can_finish(stripe):
                emptying = [each for each in table.emptying if each.id in table.by_id]
                table.emptying = emptying if stripe.landing else [*emptying, stripe]
                may_grow = self._may_grow(stripe)
                for segment in stripe.segments:
                    yield from self._copy(segment.id, may_grow)
                self._copied.append(stripe.id)
            self.done += len(stripe.segments)
            self.done_bytes += _payload_bytes(stripe)
            yield
        yield from self._write_batch()
        with catalog.lock:
            self._copied = list(catalog.stripes.by_id)
        self._retire_emptied()
        with catalog.lock:
            self._tried = table.outdated & {*self._tried, *(each.id for each in victims.stripes)}
        yield from self._seal()

    def _is_still_due(self, stripe: Stripe, victims: Victims) -> bool:
        """Once the small disks have filled, narrow stripes would come out as narrow again."""
        catalog, table = self._catalog, self._catalog.stripes
        if stripe.id not in table.by_id:
            return False
        if stripe.id not in victims.wasteful or not catalog.placement.space.small_disks:
            return True
        with catalog.lock:
            return is_wasteful(
                catalog, stripe, Columns(table, table.width, self._array.with_room())
            )

    def _can_finish(self, stripe: Stripe) -> bool:
        """A copy that stops half way frees nothing, and takes the room that deletes need."""
        catalog, code, columns = (
            self._catalog,
            self._catalog.placement.code,
            max(1, self._columns()),
        )
        size = catalog.live_bytes(stripe) * (columns + code.n - code.k) // columns
        space_reserve = self._array.environment.space_reserve
        if space_reserve.lacks(size) and any(catalog.stripes.retired):
            self._bookkeeper.checkpoint()
        if lacking := space_reserve.lacks(size):
            self._problem = ArrayFullError(
                f"the file system is full: compaction needs {-(-lacking >> 20)} MiB more; "
                "free that, or delete more blocks"
            )
        return not lacking

    def _may_grow(self, stripe: Stripe) -> bool:
        """Whether its copy would leave a disk fuller, and with too little room to compact."""
        placement, table = self._catalog.placement, self._catalog.stripes
        height = self._catalog.live_bytes(stripe) / max(1, self._columns())
        row_disks = placement.row_disks(table.width, self._array.with_room(), self._filled())
        growths = {d: height - stripe.length * (d in stripe.disks) for d in row_disks}
        limits = placement.growth_limits(table.width, self._array.with_room())
        # With a row more, for what is copied and not yet written.
        return any(
            growth > 0 and table.used[disk] + growth + placement.full_chunk_bytes > limits[disk]
            for disk, growth in growths.items()
        )

    def _columns(self) -> int:
        table = self._catalog.stripes
        return table.placement.columns(table.width, self._array.with_room(), self._filled())

    def _filled(self) -> frozenset[int]:
        if not self._catalog.placement.space.small_disks:
            return frozenset()
        with self._catalog.lock:
            return self._catalog.stripes.filled(after_emptying=True)

    def _copy(self, segment_id: int, may_grow: bool) -> Iterator[None]:
        catalog, last_extent, last_record = self._catalog, None, None
        while True:
            with catalog.index() as index:
                extents = index.extents_in(segment_id, last_extent, 8 * ENTRIES_PER_TURN)
            if not extents:
                break
            for group in _neighbours(extents):
                found = yield from self._read(group, follows=last_extent is not None)
                for extent, data in found:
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
    ) -> Generator[None, None, list[tuple[Location, memoryview]]]:
        """Those of the extents that can be read."""
        stripe = self._catalog.stripes.by_segment[group[0].segment]
        try:
            return (yield from self._sources.read(group, follows=follows))
        except UnavailableError as error:
            if len(group) == 1:
                # The health already tells of a home stripe that is beyond repair.
                if stripe.landing or stripe.id not in self.unrecoverable:
                    self._problem = UnavailableError(str(error))
                return []
        found = []
        for extent in group:
            found += yield from self._read([extent], follows=False)
        return found

    def _room(self) -> int:
        batch = self._batch
        placement = self._catalog.placement
        batch.capacity = batch.capacity or placement.row_bytes_on(max(1, self._columns()))
        in_row = placement.appends_at_home * batch.contents_bytes()
        return batch.capacity - len(batch.payload) - in_row

    def _write_batch(self) -> Iterator[None]:
        batch, self._batch = self._batch, _Batch()
        if batch.payload or batch.contents.records:
            if not self._try_write(batch):
                self._write_after_making_room(batch)
            self._rows_since_ledger += 1
        self._retire_emptied()
        if self._rows_since_ledger >= _ROWS_PER_LEDGER and any(self._catalog.stripes.retired):
            self._rows_since_ledger = 0
            self._bookkeeper.checkpoint()
        yield

    def _write_after_making_room(self, batch: _Batch) -> None:
        self._retire_emptied()
        self._bookkeeper.checkpoint()
        if self._try_write(batch):
            return
        # Logs of deletions may have taken the last room. They go once their records are copied.
        records = Contents(list(batch.contents.records), [])
        if records.records:
            with suppress(ArrayFullError):
                self._writer.write([], records, Purpose.COMPACT, is_last_resort=True)
                batch.contents.records.clear()
                self._retire_emptied()
                self._bookkeeper.checkpoint()
        if not self._try_write(batch):
            raise ArrayFullError(
                "the array is full: there is no room to settle; delete some blocks"
            )

    def _try_write(self, batch: _Batch) -> bool:
        # Once its source is retired, nothing would keep the deletion of an outdated record.
        batch.contents.records[:] = self._catalog.still_current(batch.contents.records)
        if not (batch.payload or batch.contents.records):
            return True
        if xxh3_64_digest(batch.payload) != batch.checksum.digest():
            raise MemoryFaultError
        try:
            self._writer.write([memoryview(batch.payload)], batch.contents, batch.purpose)
        except ArrayFullError:
            return False
        return True

    def _seal(self) -> Iterator[None]:
        while self._sealer.step():
            yield

    def _retire_emptied(self) -> None:
        catalog, table, waiting = self._catalog, self._catalog.stripes, []
        for stripe in filter(None, map(table.by_id.get, self._copied)):
            if stripe.id in table.open:
                continue
            if catalog.live_bytes(stripe):
                waiting.append(stripe.id)
            else:
                catalog.retire(stripe)
        self._copied = waiting

    def _set_width(self, width: int) -> None:
        catalog, table = self._catalog, self._catalog.stripes
        if width == table.width or width not in catalog.placement.widths:
            return
        verb = "widen" if width > table.width else "narrow"
        share = catalog.totals.live / catalog.placement.capacity_bytes()
        self._array.power.note(verb, f"data goes on {width} disks: the array is {share:.0%} full")
        with catalog.lock:
            self._width_plan.note_change(catalog.totals.live, self._array.clock.now())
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


def _payload_bytes(stripe: Stripe) -> int:
    return sum(segment.payload_bytes for segment in stripe.segments)
