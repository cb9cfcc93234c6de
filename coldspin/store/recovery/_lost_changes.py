"""Keeping old versions hidden when the disks have lost the changes that replaced them.

Two witnesses tell of such changes: the index that is being replaced, and the ledger's list of what
each segment overwrote. What they know is added as records in no segment, which cannot be read.
"""

from collections.abc import Iterator, Set
from itertools import islice

from msgspec.structs import replace

from coldspin.store.catalog import ENTRIES_PER_TURN, Catalog, key_hashes
from coldspin.store.format import Ledger, Part, Record
from coldspin.store.recovery._old_index import OldIndex


class LostChanges:
    """`lost` are the segments that could not be read to their end."""

    def __init__(
        self, catalog: Catalog, ledger: Ledger | None, old_index: OldIndex | None, lost: Set[int]
    ) -> None:
        self._catalog = catalog
        self._ledger = ledger
        self._old_index = old_index
        self._lost = lost
        self._generation = ledger.generation if ledger else 0
        self._is_index_current = bool(old_index and old_index.generation >= self._generation)

    def hide_old_versions(self, *, is_salvage: bool) -> bool:
        """True if the old index knew of a change that the disks do not."""
        catalog, count = self._catalog, 0
        if old_index := self._old_index:
            count = self._add(self._newer_in(old_index))
            count += self._add(self._deleted_in(old_index, is_salvage))
        catalog.add_lost(self._stand_ins())
        if is_salvage:
            with catalog.index() as index:
                # A block whose part a later one took over was deleted then.
                superseded = index.superseded()
            catalog.add_lost(list(map(_deletion_of, superseded)))
        catalog.may_be_outdated = self._lacks_witness()
        return count > 0

    def _add(self, records: Iterator[Record]) -> int:
        count = 0
        while page := list(islice(records, ENTRIES_PER_TURN)):
            self._catalog.add_lost(page)
            count += len(page)
        return count

    def _newer_in(self, old_index: OldIndex) -> Iterator[Record]:
        ledger = self._ledger

        def may_lack_rows(segment_id: int) -> bool:
            is_growing = not ledger or segment_id in ledger.open or ledger.undecided(segment_id)
            return is_growing or segment_id in self._lost

        for record in old_index.records_in(may_lack_rows):
            with self._catalog.index() as index:
                latest = index.latest(record.namespace, record.key)
            if not latest or latest[0].sequence < record.sequence:
                yield record

    def _deleted_in(self, old_index: OldIndex, is_salvage: bool) -> Iterator[Record]:
        """It has forgotten the deletions that only a segment which it has retired required."""
        segment_ids = set(self._catalog.stripes.by_segment if self._is_index_current else ())
        if self._ledger and not (is_salvage or old_index.has_seen_later(self._generation)):
            # An unlisted one may hold a write that was refused while no ledger could say so.
            segment_ids.intersection_update(self._ledger.segments)
        for segment_id in old_index.retired_among(sorted(segment_ids)):
            page: list[Record] = []
            while True:
                with self._catalog.index() as index:
                    page = index.records_in(segment_id, next(reversed(page), None), 1024)
                if not page:
                    break
                yield from (_deletion_of(r) for r in page if r.parts and old_index.lacks(r))

    def _stand_ins(self) -> list[Record]:
        """Unreadable blocks, in the place of those that a lost segment overwrote or deleted."""
        overwrites = self._ledger.overwrites if self._ledger else {}
        changed_at = dict(sorted(pair for each in self._lost for pair in overwrites.get(each, ())))
        if not changed_at:
            return []
        with self._catalog.index() as index:
            return [
                replace(record, sequence=sequence, parts=(Part(0, max(1, record.size), b""),))
                for record in index.blocks()
                if record.sequence
                < (sequence := max(changed_at.get(h, 0) for h in key_hashes(record)))
            ]

    def _lacks_witness(self) -> bool:
        """Whether a lost segment may have overwritten keys that neither witness names."""
        knows_all = self._old_index and self._is_index_current and not self._old_index.is_damaged
        if not (ledger := self._ledger) or knows_all:
            return False
        return any(
            each < ledger.overwrites_listed_from
            and not (each in ledger.unsealed or each in ledger.overwrites)
            for each in self._lost
        )


def _deletion_of(record: Record) -> Record:
    return replace(record, sequence=record.sequence + 1, parts=(), metadata={})
