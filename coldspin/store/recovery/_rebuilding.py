"""Rebuilding the catalog from the disks alone, after the loss of the index.

The newest ledger says which stripes count, and how far. Rows beyond that count if they can be
decoded, and are then verified and completed.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from msgspec.structs import replace

from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store.catalog import (
    Catalog,
    Usage,
    list_chunks,
    take_inventory,
)
from coldspin.store.format import Contents, Ledger, Row, Segment, Stripe, unpack
from coldspin.store.members import Array
from coldspin.store.reading import read_rows
from coldspin.store.recovery._in_parallel import in_parallel
from coldspin.store.recovery._lost_changes import LostChanges
from coldspin.store.recovery._old_index import OldIndex
from coldspin.store.recovery._survey import Growth, Survey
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
        self._lost: set[int] = set()
        self._growths: list[Growth] = []
        self._listings = list_chunks(array, dict.fromkeys(array.healthy()))
        self._survey = Survey(array, catalog, self._listings)

    def run(self, old_index: OldIndex | None) -> str | None:
        """Fill the catalog, and return any reason for salvage mode. The old index is a witness."""
        catalog, table, survey = self._catalog, self._catalog.stripes, self._survey
        if not self._salvage_reason and (salvage_reason := survey.salvage_reason()):
            return salvage_reason
        for find in (self._unlisted_merges, self._listed_stripes, self._unlisted_stripes):
            for stripe in find():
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

    def _unlisted_merges(self) -> Iterator[Stripe]:
        """With the ledger that listed them lost, they may be the only parity that is left."""
        survey = self._survey
        undecided = list(filter(self._is_undecided, survey.holders)) if self._salvage_reason else []
        described = in_parallel(self._array, survey.describe_sealed, undecided)

        def rank(stripe: Stripe) -> tuple[int, int]:
            return len(survey.holders[stripe.id]) - len(stripe.parity_disks), stripe.id

        for stripe in sorted((s for s in described if s and s.merged), key=rank, reverse=True):
            if not any(self._is_taken(each.id) for each in stripe.segments) and all(
                survey.is_readable(stripe, segment) for segment in stripe.segments
            ):
                yield stripe

    def _listed_stripes(self) -> Iterator[Stripe]:
        if not (ledger := self._ledger):
            return
        unmerged = {each for each in ledger.segments if not self._is_taken(each)}
        merges = [each for each, members in ledger.merges.items() if unmerged.issuperset(members)]
        for stripe in filter(None, in_parallel(self._array, partial(self._merge, ledger), merges)):
            unmerged.difference_update(segment.id for segment in stripe.segments)
            yield stripe
        ids = sorted(unmerged)
        found = in_parallel(self._array, partial(self._listed, ledger), ids)
        for segment_id, each in zip(ids, found, strict=True):
            if each:
                yield each
            else:
                self._lost.add(segment_id)

    def _merge(self, ledger: Ledger, stripe_id: int) -> Stripe | None:
        if stripe := self._survey.describe_sealed(stripe_id):
            return stripe
        # All its parity is gone, but the data chunks describe their own segments.
        alone = list(filter(None, map(self._survey.describe_sealed, ledger.merges[stripe_id])))
        if len(alone) < len(ledger.merges[stripe_id]):
            return None
        return replace(alone[0], id=stripe_id, segments=tuple(s.segments[0] for s in alone))

    def _listed(self, ledger: Ledger, segment_id: int) -> Stripe | None:
        survey = self._survey
        if segment_id not in ledger.unsealed:
            return survey.describe_sealed(segment_id)
        if not (empty := survey.describe_empty(segment_id)):
            return None
        stripe = empty.changed(chunk_bytes=min(ledger.unsealed[segment_id], 1 << 30))
        if segment_id not in ledger.open:
            return stripe
        return self._grown(survey.follow(stripe, keeps_broken=self._keeps_broken(stripe))) or stripe

    def _unlisted_stripes(self) -> Iterator[Stripe]:
        ids = [i for i in sorted(self._survey.holders) if self._is_undecided(i)]
        untaken = [i for i in ids if not self._is_taken(i) and i not in self._catalog.stripes.by_id]
        return filter(None, in_parallel(self._array, self._unlisted, untaken))

    def _unlisted(self, stripe_id: int) -> Stripe | None:
        survey = self._survey
        if sealed := survey.describe_sealed(stripe_id):
            # A merge counts once a ledger lists it; until then the stripes it was made from do.
            if sealed.merged:
                return None
            # Only a stripe that a ledger has listed is ever sealed after its rows were written.
            keeps_broken = self._keeps_broken(sealed) or sealed.segments[0].appended
            return self._grown(survey.whole(sealed, keeps_broken=keeps_broken))
        if empty := survey.describe_empty(stripe_id):
            return self._grown(survey.follow(empty, keeps_broken=self._keeps_broken(empty)))
        return None

    def _grown(self, growth: Growth | None) -> Stripe | None:
        if growth is None or growth.stripe.length == growth.start:
            return None
        if not self._salvage_reason and self._survey.is_weak_copy(growth):
            return None
        self._growths.append(Growth(growth.stripe, growth.start, [], growth.is_broken))
        return growth.stripe

    def _keeps_broken(self, stripe: Stripe) -> bool:
        """Whether an unreadable last row counts. With disks out, a client's may be the newest."""
        return bool(self._salvage_reason) and not stripe.segments[0].moved

    def _is_undecided(self, stripe_id: int) -> bool:
        return self._ledger is None or self._ledger.undecided(stripe_id)

    def _is_taken(self, segment_id: int) -> bool:
        return segment_id in self._catalog.stripes.by_segment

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
