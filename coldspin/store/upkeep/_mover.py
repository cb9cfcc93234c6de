"""Executing a plan: copy what is live in each stripe to new home rows, then retire the stripe.

A crash at any point loses nothing. A copy is used only once its row is synced (invariant 2). Its
source is retired only once it is empty (5), and the source's files go only after the next ledger
(6). Until then both are whole. Stripes are retired as they empty, so a plan needs room for only
one stripe more.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store.catalog import ENTRIES_PER_TURN, Location, record_weight
from coldspin.store.format import Contents, Stripe
from coldspin.store.planning import (
    Order,
    Plan,
    Room,
    StripeFacts,
    columns_of_copy,
    may_crowd,
    records_limit,
)
from coldspin.store.reading import Tally
from coldspin.store.upkeep._batch import Batch
from coldspin.store.upkeep._context import Context, Steps
from coldspin.store.upkeep._facts import room_for_moves
from coldspin.store.upkeep._sealer import Sealer
from coldspin.store.upkeep._sources import Found, Sources
from coldspin.store.upkeep._widths import Widths
from coldspin.store.writing import Purpose

# Live extents this close in a row are read in one access.
_MAX_GAP_BYTES = 256 << 10
_MAX_EXTENTS_PER_ROW = 16_384
_ROWS_PER_LEDGER = 8


class Mover:
    """One plan at a time. It does not know why a stripe is moved."""

    def __init__(self, context: Context, sealer: Sealer, widths: Widths, tally: Tally) -> None:
        # In segments, and in their bytes of payload.
        self.done = self.total = self.done_bytes = self.total_bytes = 0
        self.is_running = False
        # Whether every move of the last plan had its turn, and its rows were written.
        self.has_tried_all = False
        self._array = context.array
        self._catalog = context.catalog
        self._writer = context.writer
        self._bookkeeper = context.bookkeeper
        self._sealer = sealer
        self._widths = widths
        self._new_sources = partial(Sources, context, tally)
        self._sources = self._new_sources()
        self._batch = Batch()
        # The stripes that have been read to their end, and are not yet retired.
        self._copied: list[StripeFacts] = []
        self._rows_since_ledger = 0
        self._problem: ColdspinError | None = None

    def disks_needed(self, width: int) -> frozenset[int]:
        table = self._catalog.stripes
        landing = {disk for disk, size in enumerate(table.landed) if size}
        home = table.home_disks | self._catalog.placement.home_disks(width)
        return (home | landing) & self._array.healthy()

    def run(self, plan: Plan) -> Steps:
        """Execute the plan in short steps. What is unreadable stays, and is reported at the end."""
        table, self.has_tried_all = self._catalog.stripes, False
        if not (plan.moves or plan.width != table.width):
            if any(table.retired):
                self._bookkeeper.checkpoint()
            return
        stripes = {move.stripe.id: table.by_id[move.stripe.id] for move in plan.moves}
        self._batch, self._copied, self._problem = Batch(), [], None
        self._sources = self._new_sources()
        self.done, self.total = 0, sum(len(stripe.segments) for stripe in stripes.values())
        self.done_bytes, self.total_bytes = 0, sum(map(_payload_bytes, stripes.values()))
        what = f"settling {count_text(self.total, 'segment')}: {plan.reason}"
        self._array.power.note("settle", what)
        with self._array.awake(self.disks_needed(plan.width), f"settling: {plan.reason}"):
            try:
                self.is_running = True
                self._widths.set(plan.width)
                yield from self._move(plan, stripes)
            except Exception:
                self._bookkeeper.record()
                raise
            finally:
                self._batch, table.emptying = Batch(), []
                self.is_running = False
            self._bookkeeper.checkpoint()
        if self._problem:
            # A fresh one: raised from here, this would keep the batches alive.
            raise type(self._problem)(str(self._problem))

    def _move(self, plan: Plan, stripes: dict[int, Stripe]) -> Steps:
        catalog, table = self._catalog, self._catalog.stripes
        self._writer.open_stripes.close(stripes)
        # Empty ones first: that costs nothing, and deletions that they make needless never move.
        self._retire_if_empty(stripes)
        order = Order(plan.moves, self._room())
        while turn := order.take(self._room(), self._going_bytes, self._live_bytes):
            stripe = stripes[turn.stripe.id]
            if turn.is_due and stripe.id in table.by_id and self._can_finish(stripe):
                yield from self._copy_stripe(stripe, turn.stripe)
            self.done += len(stripe.segments)
            self.done_bytes += _payload_bytes(stripe)
            yield
        yield from self._write_batch()
        with catalog.lock:
            stripe_ids = list(table.by_id)
        self._retire_if_empty(stripe_ids)
        self.has_tried_all = True
        while self._sealer.step():
            yield

    def _can_finish(self, stripe: Stripe) -> bool:
        """Whether the file system has room for its copy. Half a copy would free nothing."""
        catalog, code = self._catalog, self._catalog.placement.code
        columns, reserve = columns_of_copy(self._room()), self._array.environment.space_reserve
        size = catalog.live_bytes(stripe) * (columns + code.n - code.k) // columns
        if reserve.lacks(size) and any(catalog.stripes.retired):
            self._bookkeeper.checkpoint()
        if lacking := reserve.lacks(size):
            self._problem = ArrayFullError(
                f"the file system is full: compaction needs {-(-lacking >> 20)} MiB more; "
                "free that, or delete more blocks"
            )
        return not lacking

    def _copy_stripe(self, stripe: Stripe, facts: StripeFacts) -> Steps:
        table = self._catalog.stripes
        emptying = [each for each in table.emptying if each.id in table.by_id]
        table.emptying = emptying if stripe.landing else [*emptying, stripe]
        # A copy that adds to a disk must leave it the room that deletes and compaction need.
        purpose = Purpose.SETTLE if may_crowd(facts, self._room()) else Purpose.COMPACT
        for segment in stripe.segments:
            yield from self._copy_extents(segment.id, facts, purpose)
            yield from self._copy_records(segment.id)
        self._copied.append(facts)

    def _copy_extents(self, segment_id: int, facts: StripeFacts, purpose: Purpose) -> Steps:
        last = None
        while True:
            with self._catalog.index() as index:
                extents = index.extents_in(segment_id, last, 8 * ENTRIES_PER_TURN)
            if not extents:
                return
            for group in _neighbours(extents):
                for extent, data in (yield from self._read(group, facts, follows=bool(last))):
                    yield from self._append(extent, data, purpose)
                # Resume after this extent's last byte. Writing a batch can split the extent, and
                # its second half would be copied twice.
                last = group[-1]._replace(offset=group[-1].offset + group[-1].length - 1)
            yield

    def _copy_records(self, segment_id: int) -> Steps:
        catalog, last = self._catalog, None
        while True:
            with catalog.index() as index:
                records = index.records_in(segment_id, last, 4 * ENTRIES_PER_TURN)
            if not records:
                return
            for last in records:
                placement = catalog.placement
                is_full = placement.appends_at_home and self._room_in_batch() < record_weight(last)
                if is_full or self._batch.records_weight >= records_limit(placement):
                    yield from self._write_batch()
                self._batch.add_record(last)

    def _read(
        self, group: Sequence[Location], facts: StripeFacts, *, follows: bool
    ) -> Generator[None, None, Found]:
        """Those of the extents that can be read."""
        try:
            return (yield from self._sources.read(group, follows=follows))
        except UnavailableError as error:
            if len(group) == 1:
                # The health already tells of a home stripe that is beyond repair.
                if facts.is_log or not facts.is_unrecoverable:
                    self._problem = UnavailableError(str(error))
                return []
        found = []
        for extent in group:
            found += yield from self._read([extent], facts, follows=False)
        return found

    def _append(self, extent: Location, data: memoryview, purpose: Purpose) -> Steps:
        start = extent.start
        while data:
            room = self._room_in_batch()
            if room > 0 and len(self._batch.contents.extents) < _MAX_EXTENTS_PER_ROW:
                if purpose is Purpose.SETTLE:
                    self._batch.purpose = purpose
                self._batch.add_bytes(extent.blob, start, data[:room])
                start, data = start + room, data[room:]
            if data:
                yield from self._write_batch()

    def _room_in_batch(self) -> int:
        batch, placement = self._batch, self._catalog.placement
        batch.capacity = batch.capacity or placement.row_bytes_on(columns_of_copy(self._room()))
        in_row = placement.appends_at_home * batch.contents_bytes()
        return batch.capacity - len(batch.payload) - in_row

    def _write_batch(self) -> Steps:
        batch, self._batch = self._batch, Batch()
        if batch.payload or batch.contents.records:
            if not self._try_write(batch):
                self._write_after_making_room(batch)
            self._rows_since_ledger += 1
        self._retire_copied()
        if self._rows_since_ledger >= _ROWS_PER_LEDGER and any(self._catalog.stripes.retired):
            self._rows_since_ledger = 0
            self._bookkeeper.checkpoint()
        yield

    def _write_after_making_room(self, batch: Batch) -> None:
        self._retire_copied()
        self._bookkeeper.checkpoint()
        if self._try_write(batch):
            return
        # Logs of deletions may have taken the last room. They go once their records are copied.
        records = Contents(list(batch.contents.records), [])
        if records.records:
            with suppress(ArrayFullError):
                self._writer.write([], records, Purpose.COMPACT, is_last_resort=True)
                batch.contents.records.clear()
                self._retire_copied()
                self._bookkeeper.checkpoint()
        if not self._try_write(batch):
            raise ArrayFullError(
                "the array is full: there is no room to settle; delete some blocks"
            )

    def _try_write(self, batch: Batch) -> bool:
        # Invariant 4: the deletion of an outdated record may be dropped with its source.
        batch.contents.records[:] = self._catalog.still_current(batch.contents.records)
        if not (batch.payload or batch.contents.records):
            return True
        batch.check()
        try:
            self._writer.write([memoryview(batch.payload)], batch.contents, batch.purpose)
        except ArrayFullError:
            return False
        return True

    def _retire_copied(self) -> None:
        self._retire_if_empty([stripe.id for stripe in self._copied])
        self._copied = [each for each in self._copied if each.id in self._catalog.stripes.by_id]

    def _retire_if_empty(self, stripe_ids: Iterable[int]) -> None:
        catalog, table = self._catalog, self._catalog.stripes
        for stripe in filter(None, map(table.by_id.get, stripe_ids)):
            if stripe.id not in table.open and not catalog.live_bytes(stripe):
                catalog.retire(stripe)

    def _room(self) -> Room:
        return room_for_moves(self._array, self._catalog)

    def _going_bytes(self, disk: int) -> int:
        """With the stripes that only wait for their last row to be written."""
        with self._catalog.lock:
            retired_bytes = self._catalog.stripes.going_bytes(disk)
        return retired_bytes + sum(each.length for each in self._copied if disk in each.disks)

    def _live_bytes(self, stripe_id: int) -> int:
        stripe = self._catalog.stripes.by_id.get(stripe_id)
        return self._catalog.live_bytes(stripe) if stripe else 0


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
