"""What the store knows without touching a disk: the stripes, the index, and what is live."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._invariants import Invariant
from coldspin.store.catalog._database import Database, Position, Totals, Usage
from coldspin.store.catalog._flaws import Flaws
from coldspin.store.catalog._ids import Ids
from coldspin.store.catalog._index import Index, record_weight
from coldspin.store.catalog._pins import Pins
from coldspin.store.catalog._stripes import StripeTable
from coldspin.store.catalog._witnesses import MAX_SEALED_WITNESSES, Witnesses
from coldspin.store.format import Contents, Ledger, Record, Row, Stripe
from coldspin.store.layout import Placement
from coldspin.store.members import Array, Roster

# Holds, in salvage mode, the records that are known of but cannot be read.
NO_SEGMENT = 0
# Work on many entries takes the lock for this many at a time.
ENTRIES_PER_TURN = 128

# Moved rows that the database lacks are read again after a crash. These bound that work.
_MAX_UNSAVED_ENTRIES = 256
_MAX_UNSAVED_BYTES = 64 << 20
_MAX_UNSYNCED_ENTRIES = 4096
_MAX_LOG_PAGES = 8192
_MAX_ENTRIES_WHEN_SHORT = 32


def _placement_for(array: Array, roster: Roster) -> Placement:
    placement = array.placement_for(roster, array.sizes.by_disk)
    array.environment.space_reserve.plan_for(roster.count * placement.stripe_chunk_bytes)
    return placement


class Catalog:
    """`lock` guards all of it. Use `index()` to get at the index."""

    def __init__(self, array: Array, database: Database, ledger: Ledger | None) -> None:
        # The one that writes go by. The array's is ahead of it until a ledger has recorded that.
        self.roster = array.roster
        placement = _placement_for(array, array.roster)
        widths = placement.widths
        width = ledger.width if ledger and ledger.width in widths else widths[0]
        self.stripes = StripeTable(array, placement, width, Flaws(ledger))
        # What is live in outdated stripes.
        self.outdated_bytes = 0
        self.lock = array.threads.lock()
        self.pins = Pins()
        self.ids = Ids(array)
        self.usage: dict[int, Usage] = {NO_SEGMENT: Usage()}
        self.totals = Totals()
        self.witnesses = Witnesses()
        # Whether some block may lack bytes that were in a segment that was given up.
        self.may_have_gaps = False
        # In salvage mode: any block may be an old version, since no witness names what is lost.
        self.may_be_outdated = False
        self.confirmed_generation = 0
        # Counts changes, so that work which found nothing to do is not repeated in vain.
        self.version = 0
        self.closed_because: str | None = None
        # Set when the database has failed, so that it is not opened again.
        self.is_corrupt = False
        self._array = array
        self._index = Index(database)
        self._half_moved: tuple[int, int] | None = None
        self._unpurged: list[int] = []
        # What a start has found is saved only together with the ledger that says so.
        self._may_save = False
        self._is_position_unsaved = False
        self._unsaved_entries = self._unsaved_bytes = self._unsynced_entries = 0

    @property
    def database(self) -> Database:
        return self._index.database

    @property
    def placement(self) -> Placement:
        return self.stripes.placement

    @property
    def piece_bytes(self) -> int:
        placement, table = self.placement, self.stripes
        if not placement.space.small_disks:
            return placement.piece_bytes(table.width)
        columns = placement.columns(table.width, placement.space.disks, table.filled())
        return placement.piece_bytes(max(1, columns))

    def follow(self, roster: Roster) -> None:
        """Place new stripes by this roster and the array's present sizes. One call at a time."""
        table, placement = self.stripes, _placement_for(self._array, roster)
        with self.lock:
            for disk in self.roster.members - roster.members:
                table.forget(disk)
            table.placement, stripe_ids = placement, list(table.by_id)
            needed = placement.width_for(self.totals.live, table.overhead_bytes)
            is_new_shape = (
                roster.code != self.roster.code or placement.layout != self.roster.label.layout
            )
            table.width = (
                needed if is_new_shape else min(max(needed, table.width), placement.widths[-1])
            )
            self.version += 1
            table.publish()
        for first in range(0, len(stripe_ids), 4 * ENTRIES_PER_TURN):
            with self.turn():
                for stripe_id in stripe_ids[first : first + 4 * ENTRIES_PER_TURN]:
                    self._review(stripe_id)
        self.roster = roster

    @contextmanager
    def index(self) -> Iterator[Index]:
        with self.lock:
            if self.closed_because:
                raise UnavailableError(self.closed_because)
            try:
                yield self._index
            except sqlite3.Error as error:
                raise self._failed(error) from error

    @contextmanager
    def turn(self) -> Iterator[None]:
        """The lock, for one of many steps. Whoever waits for it gets it in between."""
        with self.lock:
            yield
        self.let_others_in()

    def let_others_in(self) -> None:
        self._array.threads.sleep(0.0001)

    def close(self, reason: str) -> None:
        with self.lock:
            self.closed_because = reason
        self.database.close()

    def use(self, database: Database) -> None:
        self._index = Index(database)

    def load(self, position: Position) -> None:
        """Take over what the database has saved."""
        with self.index():
            for stripe, usage in self.database.stripes():
                if not self._array.can_read(stripe):
                    raise sqlite3.DatabaseError("it is of a later shape of the array")
                self.stripes.put(stripe)
                self.usage.update(zip((each.id for each in stripe.segments), usage, strict=True))
                if stripe.id in self.stripes.outdated:
                    self.outdated_bytes += self.live_bytes(stripe)
            if len(self.stripes.by_id) != position.stripe_count:
                raise sqlite3.DatabaseError("stripes are lacking")
        self.stripes.unsaved.clear()
        self.totals = position.totals
        self.confirmed_generation = position.confirmed_generation
        self._unpurged = position.unpurged
        self.may_have_gaps = position.may_have_gaps

    def save(self, packed_ledger: bytes | None = None, *, is_stopped: bool = False) -> None:
        """End the database's transaction. That outlasts the process, but not yet a power cut."""
        with self.index():
            table, database = self.stripes, self.database
            is_changed = table.unsaved or self._is_position_unsaved or is_stopped
            if not (packed_ledger or (self._may_save and is_changed)):
                return
            database.begin()
            if packed_ledger:
                database.put_ledger(packed_ledger)
            for stripe_id in table.unsaved:
                if stripe := table.by_id.get(stripe_id):
                    database.put_stripe(stripe, [self.usage[each.id] for each in stripe.segments])
                else:
                    database.drop_stripe(stripe_id)
            database.put_position(self._position(is_stopped))
            database.commit()
            table.unsaved.clear()
            self._may_save, self._is_position_unsaved = True, False
            self._unsynced_entries += self._unsaved_entries
            self._unsaved_entries = self._unsaved_bytes = 0

    def confirm(self, generation: int) -> None:
        """Note that a ledger has reached the disks, so that a start sees it if they lose it."""
        with self.index():
            self.confirmed_generation = generation
            self._is_position_unsaved = True
            self.save()

    def sync(self, *, only_if_due: bool = False) -> None:
        """Make what is saved durable."""
        if only_if_due and self._unsynced_entries < _MAX_UNSYNCED_ENTRIES:
            return
        self._unsynced_entries = 0
        try:
            # The log restarts only if nothing was added meanwhile. By now little is left to move.
            if self.database.sync() > _MAX_LOG_PAGES:
                self.database.sync()
                with self.index():
                    self.save()
                    self.database.sync(is_locked=True)
        except sqlite3.Error as error:
            raise self._failed(error) from error

    def keep_log_short(self) -> None:
        """For a file system with little room, at the price of a sync under the lock."""
        with self.index():
            if self._unsynced_entries >= _MAX_ENTRIES_WHEN_SHORT:
                self.save()
                self.sync()

    def add_written(self, stripe: Stripe, row: Row, contents: Contents) -> None:
        """Make a durable row of client writes visible, all at once."""
        with self._changing(len(contents.records) + len(contents.extents)) as index:
            for extent in contents.extents:
                index.add_extent(extent, stripe.id, row, only_if_live=False)
            changes = self._add_records(index, stripe.id, contents.records)
            owned = {part.blob for record, _ in changes for part in record.parts}
            self.pins.own(owned)
            self.pins.disown({p.blob for _, old in changes if old for p in old.parts} - owned)
            index.drop_needless_deletions(contents.records)
            self._add_row(stripe, contents)
            self.witnesses.add(stripe.id, (record for record, old in changes if old))
        # At once: should every disk of this row be lost, the index alone can tell of it.
        self.save()

    def live_bytes(self, stripe: Stripe) -> int:
        """0 for a stripe that has been retired."""
        return sum(usage.live for each in stripe.segments if (usage := self.usage.get(each.id)))

    def find_witnesses(self, segment_ids: Iterable[int]) -> None:
        """List anew what these segments hide. Sealed ones stop at the limit, the newest first."""
        witnesses, room = self.witnesses, MAX_SEALED_WITNESSES
        with self.index() as index:
            for segment_id in sorted(segment_ids, reverse=True):
                is_sealed = segment_id not in self.stripes.unsealed
                witnesses.drop(segment_id)
                if is_sealed and room < 0:
                    witnesses.listed_from = max(witnesses.listed_from, segment_id + 1)
                else:
                    witnesses.add(segment_id, index.hiding_in(segment_id))
                    room -= is_sealed * witnesses.count_in([segment_id])

    def still_current(self, records: Sequence[Record]) -> list[Record]:
        """Those that nothing has overwritten or deleted since they were read."""
        current = []
        for first in range(0, len(records), ENTRIES_PER_TURN):
            with self.turn(), self.index() as index:
                for record in records[first : first + ENTRIES_PER_TURN]:
                    latest = index.latest(record.namespace, record.key)
                    if latest and latest[0].sequence == record.sequence:
                        current.append(record)
        return current

    def add_moved(self, stripe: Stripe, row: Row, contents: Contents) -> None:
        """The caller goes on with `point_to`, once it has let go of the lock."""
        with self._changing(0):
            self._add_row(stripe, contents)
            self._half_moved = stripe.id, row.start

    def point_to(self, segment_id: int, row: Row, contents: Contents) -> None:
        """Use the copies in a moved row. Clients get a turn in between; any copy will do."""
        for first in range(0, max(len(contents.extents), len(contents.records)), ENTRIES_PER_TURN):
            turn = slice(first, first + ENTRIES_PER_TURN)
            extents, records = contents.extents[turn], contents.records[turn]
            with self.turn(), self._changing(len(extents) + len(records)) as index:
                for extent in extents:
                    index.add_extent(extent, segment_id, row, only_if_live=True)
                self.witnesses.add(segment_id, filter(index.hides_elsewhere, records))
                changes = self._add_records(index, segment_id, records)
                is_revived = any(record.parts and not old for record, old in changes)
                Invariant.DELETIONS_STAY.require(not is_revived, "a copy brings a key back")
                index.drop_needless_deletions(records)
        with self.lock:
            self._half_moved = None
            self.stripes.unsaved.add(self.stripes.by_segment[segment_id].id)

    def add_recovered(self, segment_id: int, row: Row, contents: Contents) -> None:
        """Add a row while the index is rebuilt. Of two copies, the later one is used."""
        with self._changing(0) as index:
            self._weigh(segment_id, contents)
            for extent in contents.extents:
                index.add_extent(extent, segment_id, row, only_if_live=False)
            self._add_records(index, segment_id, contents.records)

    def add_lost(self, records: Sequence[Record]) -> None:
        with self._changing(0) as index:
            self._add_records(index, NO_SEGMENT, records)

    def finish_rebuilding(self) -> None:
        with self._changing(0) as index:
            index.sweep()
        self.may_have_gaps = True

    def retire(self, stripe: Stripe) -> None:
        """Drop an empty stripe. Its files go once a ledger has dropped it too."""
        with self._changing(1):
            live_bytes = self.live_bytes(stripe)
            Invariant.RETIRE_EMPTY.require(not live_bytes, f"{live_bytes} live bytes would go")
            self.stripes.remove(stripe)
            for segment in stripe.segments:
                self._drop_segment(segment.id)
            self.stripes.publish()
        self.purge()

    def forget_lost_records(self) -> None:
        """They have been written again, as the loss was accepted."""
        self._unpurged.append(NO_SEGMENT)
        self.purge()

    def purge(self) -> None:
        """Forget the old records of segments that have gone."""
        while self._unpurged:
            with self.turn(), self._changing(ENTRIES_PER_TURN // 2) as index:
                if not index.purge(self._unpurged[-1], ENTRIES_PER_TURN):
                    self._unpurged.pop()

    def collect(self) -> None:
        """Free the blobs that readers and uploads have let go of."""
        if self.pins.has_garbage:
            with self._changing(1):
                pass

    def verify_index(self) -> Iterator[None]:
        """If it is damaged this raises, and the index is rebuilt."""
        steps = self._index.verify(4 * ENTRIES_PER_TURN)
        while True:
            with self.turn(), self.index():
                if next(steps, True):
                    return
            yield

    def refusal(self, record: Record) -> str | None:
        """Why a block must not be served, though the disks may give bytes for it."""
        if self.may_be_outdated:
            return "this block may have been overwritten or deleted in a stripe that is lost"
        corrupt = self.stripes.flaws.corrupt_blobs
        if corrupt and any(part.blob in corrupt for part in record.parts):
            return "the block's bytes do not match its checksum"
        return None

    def report_damage(self, stripe: Stripe, disk: int) -> bool:
        """False if this was known, or if the stripe is gone and the reader was merely late."""
        with self.lock:
            if stripe.id not in self.stripes.by_id or stripe.id in self.stripes.missing[disk]:
                return False
            self.stripes.mark_missing(stripe.id, [disk])
            self.stripes.publish()
            return True

    @contextmanager
    def _changing(self, entries: int) -> Iterator[Index]:
        with self.index() as index:
            try:
                index.database.begin()
                yield index
                for blob in self.pins.take_garbage():
                    index.free_blob(blob)
                for segment_id, change in index.live_changes.items():
                    self.usage[segment_id].live += change
                    self.totals.live += change
                    if stripe := self.stripes.by_segment.get(segment_id):
                        self.stripes.unsaved.add(stripe.id)
                        self.outdated_bytes += change * (stripe.id in self.stripes.outdated)
            except Exception as error:
                # Half a change must never be saved, or seen.
                self._failed(error)
                raise
            index.live_changes.clear()
            self.version += 1
            self._unsaved_entries += entries
            if (
                self._unsaved_entries >= _MAX_UNSAVED_ENTRIES
                or self._unsaved_bytes >= _MAX_UNSAVED_BYTES
            ):
                self.save()

    def _review(self, stripe_id: int) -> None:
        table = self.stripes
        stripe = table.by_id.get(stripe_id)
        if stripe and self.placement.is_outdated(stripe) != (stripe_id in table.outdated):
            table.outdated ^= {stripe_id}
            self.outdated_bytes += self.live_bytes(stripe) * (
                1 if stripe_id in table.outdated else -1
            )

    def _failed(self, error: Exception) -> Exception:
        self.closed_because = f"the index failed ({error}) and is being rebuilt"
        is_full = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
        self.is_corrupt = not is_full
        return (ArrayFullError if is_full else UnavailableError)(self.closed_because)

    def _position(self, is_stopped: bool) -> Position:
        table = self.stripes
        return Position(
            array_id=self._array.id,
            totals=self.totals,
            stripe_count=len(table.by_id),
            confirmed_generation=self.confirmed_generation,
            next_stripe=self.ids.next_stripe,
            writing=list(table.writing),
            open=list(table.open),
            unowned_blobs=self.pins.unowned(),
            half_moved=self._half_moved,
            unpurged=self._unpurged,
            is_stopped=is_stopped and not (table.writing or table.open),
            may_have_gaps=self.may_have_gaps,
        )

    def _add_row(self, stripe: Stripe, contents: Contents) -> None:
        self._unsaved_bytes += self._weigh(stripe.id, contents)
        self.stripes.put(stripe)
        self.stripes.publish()

    def _weigh(self, segment_id: int, contents: Contents) -> int:
        weight = sum(extent.length for extent in contents.extents)
        weight += sum(map(record_weight, contents.records))
        self.usage.setdefault(segment_id, Usage()).weight += weight
        self.totals.weight += weight
        return weight

    def _drop_segment(self, segment_id: int) -> None:
        self.totals.weight -= self.usage.pop(segment_id).weight
        self.witnesses.drop(segment_id)
        self._unpurged.append(segment_id)

    def _add_records(
        self, index: Index, segment_id: int, records: Sequence[Record]
    ) -> list[tuple[Record, Record | None]]:
        """Those that are now their key's newest, each with the record that was before."""
        changes = []
        for record in records:
            is_newest, previous = index.add_record(record, segment_id)
            if not is_newest:
                continue
            replaced = previous if previous and previous.parts else None
            self.totals.blocks += bool(record.parts) - bool(replaced)
            self.totals.block_bytes += record.size - (replaced.size if replaced else 0)
            changes.append((record, previous))
        return changes
