"""Starting from the index, after a clean stop or a crash alike.

Only what may have changed since it was saved is looked at: the ends of the open stripes, the few
ids that the next stripes got, and the files written since each disk's ledger.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from itertools import islice

from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store._invariants import BrokenInvariantError
from coldspin.store.catalog import Catalog, Database, Listing, Position, list_chunks, take_inventory
from coldspin.store.format import MAX_UNLISTED_STRIPES, Contents, Ledger, Stripe, files_of, unpack
from coldspin.store.members import Array
from coldspin.store.reading import read_rows
from coldspin.store.recovery._cases import Entry
from coldspin.store.recovery._survey import FoundStripe, Growth, Survey


class UnusableIndexError(Exception):
    """Says why the index must be rebuilt."""


def resume(array: Array, database: Database, newest: Ledger | None) -> tuple[Catalog, Ledger]:
    """The catalog, and the ledger that was saved with it: the newest, or one that was to follow."""
    try:
        position, ledger = database.position(), unpack(database.packed_ledger(), Ledger)
        generation = newest.generation if newest else -1
        is_in_step = position.confirmed_generation <= generation <= ledger.generation
        if position.array_id != array.id or not is_in_step:
            raise UnusableIndexError("it does not match the disks")
        catalog = Catalog(array, database, ledger)
        catalog.load(position)
        if not position.is_stopped or position.open or generation != ledger.generation:
            array.dormant.clear()
        with array.awake(array.healthy() - array.dormant, "the array is starting"):
            _Resumption(array, catalog, position, ledger).run()
    except (sqlite3.Error, BrokenInvariantError, CorruptError, UnavailableError) as error:
        raise UnusableIndexError(str(error)) from None
    return catalog, ledger


class _Resumption:
    def __init__(self, array: Array, catalog: Catalog, position: Position, ledger: Ledger) -> None:
        self._array = array
        self._catalog = catalog
        self._position = position
        self._ledger = ledger

    def run(self) -> None:
        array, catalog, table = self._array, self._catalog, self._catalog.stripes
        changed, undecided = self._changed_since_ledger(), self._undecided()
        looked_for = self._files_to_look_for(changed | undecided)
        failed, listings = array.power.failed(), self._list(looked_for)
        survey = Survey(array, catalog, listings, is_salvage=False)
        if not self._position.is_stopped and survey.salvage_reason():
            raise UnusableIndexError("too many disks are out to tell what it lacks")
        for disk, stripe_ids in self._ledger.missing.items():
            table.mark_all_missing(disk, stripe_ids)
        found = [survey.follow(table.by_id[each]) for each in self._position.open]
        found += (FoundStripe(survey, s, Entry.UNDECIDED).new_rows() for s in sorted(undecided))
        growths = [each for each in found if each and each.rows]
        self._finish_moved_row(survey)
        self._replay(growths)
        self._restore_witnesses()
        self._compare(listings, looked_for, changed)
        for growth in growths:
            survey.complete(growth)
        if failed != array.power.failed():
            raise UnusableIndexError("a disk failed while it was brought up to date")
        table.publish()

    def _undecided(self) -> set[int]:
        position = self._position
        if position.is_stopped:
            return set()
        following = range(position.next_stripe, position.next_stripe + MAX_UNLISTED_STRIPES)
        return {*position.writing, *following}

    def _changed_since_ledger(self) -> set[int]:
        """The files that were created, lengthened, sealed or retired after it, or just before."""
        ledger, table = self._ledger, self._catalog.stripes
        listed, known = {*ledger.segments, *ledger.merges}, {*table.by_segment, *table.by_id}
        return (listed ^ known) | {*ledger.unsealed, *ledger.dead, *ledger.writing} | table.unsealed

    def _files_to_look_for(self, everywhere: set[int]) -> dict[int, set[int] | None]:
        """None for a disk that is not as the ledger left it, and so is listed in full."""
        wanted: dict[int, set[int] | None] = {}
        # Stripes that came and went between the ledger and the index leave files behind too.
        between = range(self._ledger.next_stripe, self._position.next_stripe)
        everywhere = everywhere.union(between[: 2 * MAX_UNLISTED_STRIPES])
        for disk, copy in enumerate(self._array.ledgers):
            generation, recent = self._ledger.held.get(disk, (0, []))
            if copy and copy.generation == self._ledger.generation:
                wanted[disk] = everywhere
            elif copy and generation and copy.generation >= generation:
                wanted[disk] = everywhere.union(recent)
            else:
                wanted[disk] = None
        return wanted

    def _list(self, looked_for: dict[int, set[int] | None]) -> dict[int, Listing]:
        """A disk that lacks an old chunk may have lost many, and is listed in full after all."""
        samples = self._oldest_chunks()
        for disk in self._array.dormant:
            del looked_for[disk]
            samples.pop(disk, None)
        found = list_chunks(self._array, {disk: [each] for disk, each in samples.items()})
        looked_for.update((disk, None) for disk, listing in found.items() if not listing)
        return list_chunks(self._array, looked_for)

    def _oldest_chunks(self) -> dict[int, int]:
        samples: dict[int, int] = {}
        seen = set()
        for stripe in self._catalog.stripes.by_id.values():
            if stripe.disks not in seen:
                seen.add(stripe.disks)
                samples = {d: at for at, _, disks in files_of(stripe) for d in disks} | samples
        return samples

    def _finish_moved_row(self, survey: Survey) -> None:
        if self._position.half_moved:
            segment_id, start = self._position.half_moved
            stripe = self._catalog.stripes.by_segment[segment_id]
            rows = read_rows(survey.reader, stripe, stripe.segment(segment_id), survey.tally)
            row = next(row for row in rows if row.start == start)
            self._catalog.point_to(segment_id, row, unpack(row.packed_contents, Contents))

    def _replay(self, growths: Sequence[Growth]) -> None:
        """In the order of writing. An upload that no record comes to own is dropped at the end."""
        catalog, uploads = self._catalog, list(self._position.unowned_blobs)
        catalog.pins.pin(uploads)
        catalog.pins.disown(uploads)
        rows = [(row, growth.stripe) for growth in growths for row in growth.rows]
        for row, found in sorted(rows, key=lambda pair: pair[0].id):
            contents = unpack(row.packed_contents, Contents)
            stripe = self._with_row(found, row.start + row.height, contents)
            if stripe.segments[0].moved:
                catalog.add_moved(stripe, row, contents)
                catalog.point_to(stripe.id, row, contents)
                continue
            blobs = [extent.blob for extent in contents.extents]
            catalog.pins.pin(blobs)
            catalog.pins.disown(blobs)
            uploads += blobs
            catalog.add_written(stripe, row, contents)
        catalog.pins.release(uploads)
        catalog.collect()
        catalog.purge()

    def _with_row(self, found: Stripe, end: int, contents: Contents) -> Stripe:
        if found.is_sealed:
            return found
        before = self._catalog.stripes.by_id.get(found.id)
        payload_bytes = before.segments[0].payload_bytes if before else 0
        payload_bytes += sum(extent.length for extent in contents.extents)
        return found.changed(chunk_bytes=end, payload_bytes=payload_bytes)

    def _restore_witnesses(self) -> None:
        """From the ledger, and from the index for the segments that have got rows since."""
        catalog, ledger, live = self._catalog, self._ledger, self._catalog.stripes.by_segment
        catalog.witnesses.by_segment = {s: w for s, w in ledger.overwrites.items() if s in live}
        catalog.witnesses.listed_from = ledger.overwrites_listed_from
        grown = (live.keys() - ledger.segments) | (live.keys() & ledger.open)
        if not self._position.is_stopped:
            # The ledger may have come between a moved row and its witnesses.
            moved = (s for s in reversed(ledger.segments) if s in live and live[s].segment(s).moved)
            grown.update(islice(moved, 1))
        catalog.find_witnesses(grown)

    def _compare(
        self,
        listings: Mapping[int, Listing],
        looked_for: Mapping[int, set[int] | None],
        changed: set[int],
    ) -> None:
        array, catalog, table = self._array, self._catalog, self._catalog.stripes
        take_inventory(catalog, {d: each for d, each in listings.items() if looked_for[d] is None})
        for disk, listing in listings.items():
            if (ids := looked_for[disk]) is not None:
                take_inventory(catalog, {disk: listing}, ids)
        for stripe_id in changed & table.by_id.keys():
            stripe = table.by_id[stripe_id]
            lacking = table.missing_from(stripe).difference(
                disk for disk, ids in self._ledger.missing.items() if stripe_id in ids
            )
            if lacking and not array.can_recover(stripe, lacking | array.power.failed()):
                raise UnusableIndexError("it knows of writes that the disks do not have")
