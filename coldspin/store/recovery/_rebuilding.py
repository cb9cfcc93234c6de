"""Rebuilding the catalog from the disks alone, after the loss of the index.

Each stripe that the ledger lists or the disks hold is put to the tables of `_cases`.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store.catalog import (
    Catalog,
    Usage,
    list_chunks,
    take_inventory,
)
from coldspin.store.format import (
    Contents,
    Ledger,
    Row,
    Segment,
    Stripe,
    best_unlisted_merges,
    listed_merge,
    unpack,
)
from coldspin.store.members import Array
from coldspin.store.reading import read_rows
from coldspin.store.recovery._cases import Action, Entry
from coldspin.store.recovery._in_parallel import in_parallel
from coldspin.store.recovery._lost_changes import LostChanges
from coldspin.store.recovery._old_index import OldIndex
from coldspin.store.recovery._survey import FoundStripe, Growth, Survey
from coldspin.store.writing import MAX_CONTENTS_BYTES

log = logging.getLogger("coldspin")


class Rebuilding:
    """With `salvage_reason`, why the disks cannot be trusted to tell everything, more is kept."""

    def __init__(
        self, array: Array, catalog: Catalog, ledger: Ledger | None, salvage_reason: str | None
    ) -> None:
        self._array = array
        self._catalog = catalog
        self._ledger = ledger
        self._salvage_reason = salvage_reason
        self._listed = set(ledger.segments if ledger else ())
        self._lost: set[int] = set()
        self._growths: list[Growth] = []
        self._listings = list_chunks(array, dict.fromkeys(array.healthy()))
        self._survey = Survey(array, catalog, self._listings, bool(salvage_reason))

    def run(self, old_index: OldIndex | None) -> str | None:
        """Fill the catalog, and return any reason for salvage mode. The old index is a witness."""
        catalog, table, survey = self._catalog, self._catalog.stripes, self._survey
        if not self._salvage_reason and (salvage_reason := survey.salvage_reason()):
            return salvage_reason
        for stripe in chain(self._merges(), self._single_stripes()):
            table.put(stripe)
        for disk, stripe_ids in self._ledger.missing.items() if self._ledger else ():
            table.mark_all_missing(disk, stripe_ids)
        take_inventory(catalog, self._listings)
        self._add_segments()
        lost_changes = LostChanges(catalog, self._ledger, old_index, self._lost)
        has_lost_changes = lost_changes.hide_old_versions(is_salvage=bool(self._salvage_reason))
        catalog.find_witnesses(table.by_segment)
        catalog.finish_rebuilding()
        if not self._salvage_reason and (self._lost or has_lost_changes):
            return "some stripes are damaged beyond what the code bears"
        catalog.ids.stay_above(
            max(survey.holders, default=0), is_salvage=bool(self._salvage_reason)
        )
        for growth in self._growths:
            if self._salvage_reason:
                table.mark_missing(growth.stripe.id, growth.stripe.disks)
            else:
                survey.complete(growth)
        return self._salvage_reason

    def _merges(self) -> Iterator[Stripe]:
        """The stripes of several segments. Segments that none of them takes count alone."""
        survey, taken = self._survey, self._catalog.stripes.by_segment.keys()
        if self._salvage_reason:
            undecided = [each for each in survey.holders if self._entry(each) is Entry.UNDECIDED]
            described = in_parallel(self._array, survey.describe_sealed, undecided)
            yield from best_unlisted_merges(described, survey.holders, taken, survey.is_readable)
        listed = self._ledger.merges.items() if self._ledger else ()
        free = [merge for merge in listed if taken.isdisjoint(merge[1])]
        found = in_parallel(self._array, lambda m: listed_merge(*m, survey.describe_sealed), free)
        yield from filter(None, found)

    def _single_stripes(self) -> Iterator[Stripe]:
        table = self._catalog.stripes
        ids = (self._listed | self._survey.holders.keys()).difference(table.by_segment, table.by_id)
        yield from filter(None, in_parallel(self._array, self._recover, sorted(ids)))

    def _recover(self, stripe_id: int) -> Stripe | None:
        """The stripe as far as it counts."""
        length = self._ledger.unsealed.get(stripe_id, 0) if self._ledger else 0
        found = FoundStripe(self._survey, stripe_id, self._entry(stripe_id), length)
        if found.action is Action.GIVE_UP:
            self._lost.add(stripe_id)
        if growth := found.new_rows():
            # Without the rows, which are read again in their turn.
            self._growths.append(Growth(growth.stripe, growth.start, [], growth.is_broken))
            return growth.stripe
        return found.as_listed()

    def _entry(self, stripe_id: int) -> Entry:
        ledger = self._ledger
        if not ledger or stripe_id not in self._listed:
            return Entry.UNDECIDED if not ledger or ledger.undecided(stripe_id) else Entry.DROPPED
        if stripe_id not in ledger.unsealed:
            return Entry.SEALED
        return Entry.OPEN if stripe_id in ledger.open else Entry.CLOSED

    def _add_segments(self) -> None:
        """Copies come after what they were copied from, so that the index points to them."""
        catalog, table = self._catalog, self._catalog.stripes
        segments = [(stripe, each) for stripe in table.by_id.values() for each in stripe.segments]
        # What is left of a stripe that was being removed must not hide a whole copy.
        broken = {growth.stripe.id for growth in self._growths if growth.is_broken}
        segments.sort(key=lambda pair: (pair[1].id not in broken, pair[1].moved, pair[1].id))
        found = in_parallel(self._array, lambda pair: self._rows_of(*pair), segments, _listed_bytes)
        for (stripe, segment), rows in zip(segments, found, strict=True):
            catalog.usage[segment.id] = Usage()
            payload_bytes = self._add_rows(segment, rows)
            if not segment.is_sealed:
                most = stripe.length * len(segment.data_disks)
                table.put(stripe.changed(payload_bytes=min(payload_bytes, most)))

    def _rows_of(self, stripe: Stripe, segment: Segment) -> list[Row]:
        rows = []
        with self._noting_loss(segment):
            for row in read_rows(self._survey.reader, stripe, segment, self._survey.tally):
                rows.append(row)
        return rows

    def _add_rows(self, segment: Segment, rows: list[Row]) -> int:
        """Returns their payload. One is unpacked at a time, since that multiplies its size."""
        payload_bytes = 0
        for row in rows:
            contents = None
            with self._noting_loss(segment):
                contents = unpack(row.packed_contents, Contents)
            if contents:
                self._catalog.add_recovered(segment.id, row, contents)
                payload_bytes += sum(extent.length for extent in contents.extents)
        return payload_bytes

    @contextmanager
    def _noting_loss(self, segment: Segment) -> Iterator[None]:
        try:
            yield
        except (UnavailableError, CorruptError) as error:
            log.error("segment %x is lost, whole or in part: %s", segment.id, error)
            self._lost.add(segment.id)


def _listed_bytes(pair: tuple[Stripe, Segment]) -> int:
    """About the most that its rows take while they are packed."""
    _, segment = pair
    room = segment.chunk_bytes * len(segment.data_disks)
    return segment.contents_bytes or min(room, MAX_CONTENTS_BYTES)
