"""Whether a block is lost, by what is known of the damage. Touches no disk."""

from collections.abc import Sequence

from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import Catalog, Index
from coldspin.store.format import Record
from coldspin.store.members import Array
from coldspin.store.reading._places import Place, locate

# The extents of a large block take a while to go through.
_BYTES_PER_TURN = 1 << 30


class KnownLosses:
    """Make and use it under the catalog's lock. It errs only for damage that nothing has met."""

    def __init__(self, array: Array, catalog: Catalog) -> None:
        self._array = array
        self._catalog = catalog
        self._flaws = flaws = catalog.stripes.flaws
        self._failed = array.power.failed()
        out = self._failed.union(disk for disk, stripe_ids in flaws.gone.items() if stripe_ids)
        self.are_possible = bool(
            len(out) >= array.roster.least_distance
            or flaws.holes
            or flaws.corrupt_blobs
            or catalog.may_have_gaps
            or catalog.may_be_outdated
        )

    def among(self, index: Index, records: Sequence[Record]) -> list[bool]:
        """Whether each has bytes that cannot be read, for as many as suit one turn at the lock."""
        if not self.are_possible:
            return [False] * len(records)
        found, size = [], 0
        for record in records:
            # An overwrite since it was listed has freed the old bytes, which is no loss.
            is_lost = self._lack_some_of(index, record)
            found.append(is_lost and index.get(record.namespace, record.key) == record)
            if (size := size + record.size) >= _BYTES_PER_TURN:
                break
        return found

    def _lack_some_of(self, index: Index, record: Record) -> bool:
        catalog = self._catalog
        if catalog.refusal(record):
            return True
        try:
            places = [each for p in record.parts for each in locate(catalog, index, p, 0, p.size)]
        except UnavailableError:
            return True
        return not all(map(self._is_readable, places))

    def _is_readable(self, place: Place) -> bool:
        stripe, known = place.stripe, self._flaws
        out = self._failed.union(disk for disk, ids in known.gone.items() if stripe.id in ids)
        flaws = [*known.holes.get(stripe.id, ()), *known.wrong.get(stripe.id, ())]
        for disk, start, end in place.wants:
            # What is erased can grow only where a flaw begins.
            for at in {start, *(flaw.start for flaw in flaws if start < flaw.start < end)}:
                erased = out.union(flaw.disk for flaw in flaws if flaw.start <= at < flaw.end)
                if disk in erased and not self._array.can_recover(stripe, erased, [disk]):
                    return False
        return True
