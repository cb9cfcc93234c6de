"""What the files say of stripes: their descriptions, and the rows that no ledger vouches for.

Such a row counts if it can be decoded, as every acknowledged one can.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from coldspin import ColdspinError
from coldspin.disk_sim import Span
from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import Catalog, Listing
from coldspin.store.format import (
    PAGE_BYTES,
    TRAILER_BYTES,
    Chunk,
    Row,
    Segment,
    Stripe,
    appended_length,
    chunk_path,
    read_trailer,
)
from coldspin.store.members import Array, raise_shortage
from coldspin.store.reading import (
    StripeReader,
    Tally,
    Want,
    drop_cached,
    read_rows,
    run_to_end,
    scan_rows,
    verify,
    windows,
)
from coldspin.store.upkeep import mend

log = logging.getLogger("coldspin")


@dataclass(frozen=True)
class Growth:
    """A stripe with the rows that were found in it, which begin at `start`."""

    stripe: Stripe
    start: int
    rows: list[Row]
    # Its last row cannot be decoded, and was kept all the same.
    is_broken: bool = False


class Survey:
    def __init__(self, array: Array, catalog: Catalog, listings: Mapping[int, Listing]) -> None:
        self.reader = StripeReader(array, catalog)
        self.tally = Tally(reports_damage=False)
        self.holders: dict[int, list[int]] = defaultdict(list)
        for disk, sizes in listings.items():
            for chunk_id in sizes:
                self.holders[chunk_id].append(disk)
        self._array = array
        self._catalog = catalog
        self._listings = listings

    def salvage_reason(self) -> str | None:
        """The newest ledger and each acknowledged write are on d disks, so fewer may be silent."""
        array = self._array

        def is_silent(disk: int) -> bool:
            copy = array.ledgers[disk]
            # A bare claim of an epoch says nothing of the chunks.
            is_bare = not copy or (bool(self.holders) and not copy.generation)
            return is_bare or disk not in self._listings

        silent = sum(map(is_silent, array.roster.members))
        if silent < array.roster.least_distance or (array.is_new and not self.holders):
            return None
        return f"{silent} disks are out or have no ledger, and the index is unusable"

    def describe_sealed(self, chunk_id: int) -> Stripe | None:
        found = self._descriptions(chunk_id, (-TRAILER_BYTES, TRAILER_BYTES))
        return next((stripe for stripe in found if stripe.is_sealed), None)

    def describe_empty(self, chunk_id: int) -> Stripe | None:
        """An appended stripe, as it was before its first row."""
        found = self._descriptions(chunk_id, (0, PAGE_BYTES))
        return next((stripe for stripe in found if not stripe.is_sealed), None)

    def longest(self, empty: Stripe) -> int:
        sizes = [self._listings[disk][empty.id] for disk in self.holders.get(empty.id, ())]
        return min(1 << 30, appended_length(max(sizes, default=0)))

    def follow(self, known: Stripe, *, keeps_broken: bool = False) -> Growth:
        """The rows past an unsealed stripe's known end. Only the last of them can be torn."""
        start = known.length
        widest = known.changed(chunk_bytes=max(start, self.longest(known)))
        if widest.length > start:
            self._drop_cached(widest)
        rows = list(scan_rows(self.reader, widest, widest.segments[0], start, self.tally))
        end = rows[-1].start + rows[-1].height if rows else start
        last = rows[-1].start if rows else end
        if last == end or self._is_decodable(widest, widest.segments[0], last, end):
            return Growth(known.changed(chunk_bytes=end), start, rows)
        if keeps_broken:
            return Growth(known.changed(chunk_bytes=end), start, rows, is_broken=True)
        log.info("a row of stripe %x was cut short before it was acknowledged", known.id)
        return Growth(known.changed(chunk_bytes=last), start, rows[:-1])

    def whole(self, sealed: Stripe, *, keeps_broken: bool = False) -> Growth | None:
        """A stripe that no ledger knows, and that has its tail."""
        self._drop_cached(sealed)
        is_broken = not self.is_readable(sealed, sealed.segments[0])
        if is_broken and not keeps_broken:
            log.info("stripe %x was cut short before it was acknowledged", sealed.id)
            return None
        rows: list[Row] = []
        with suppress(UnavailableError):
            rows += read_rows(self.reader, sealed, sealed.segments[0], self.tally)
        return Growth(sealed, 0, rows, is_broken)

    def is_readable(self, stripe: Stripe, segment: Segment) -> bool:
        try:
            list(read_rows(self.reader, stripe, segment, self.tally))
        except UnavailableError:
            return False
        return self._is_decodable(stripe, segment, 0, segment.chunk_bytes)

    def is_weak_copy(self, growth: Growth) -> bool:
        """Whether settling wrote these rows and some disk lacks them. Their sources are safer."""
        stripe = growth.stripe
        if not stripe.segments[0].moved or (stripe.is_sealed and stripe.segments[0].appended):
            return False
        if not self._array.healthy().issuperset(stripe.disks):
            return True
        intact = run_to_end(verify(self.reader, stripe, stripe.disks, self.tally, growth.start))
        return len(intact) < len(stripe.disks)

    def complete(self, growth: Growth) -> None:
        """Verify and sync the new rows, and rewrite what they lack, before they are relied on."""
        array, table = self._array, self._catalog.stripes
        stripe = table.by_id[growth.stripe.id]
        disks = array.healthy().intersection(stripe.disks)
        intact = run_to_end(verify(self.reader, stripe, disks, self.tally, growth.start))
        table.mark_missing(stripe.id, set(stripe.disks) - intact)
        if array.options.read_only:
            return
        errors = array.change_each(
            intact, lambda files: files.sync(Chunk.of(array.id, stripe, files.number).path)
        )
        raise_shortage(errors)
        table.mark_missing(stripe.id, errors)
        if torn := (disks - intact) & array.writable():
            with suppress(UnavailableError):
                mended, errors = run_to_end(mend(self.reader, stripe, set(torn), Tally()))
                raise_shortage(errors)
                for disk in mended:
                    table.note_mended(stripe, disk)

    def _drop_cached(self, stripe: Stripe) -> None:
        drop_cached(self.reader, stripe, self._listings.keys() & stripe.disks, self.tally)

    def _is_decodable(self, stripe: Stripe, segment: Segment, start: int, end: int) -> bool:
        try:
            for first, last in windows(stripe, start):
                if first < end:
                    wants = [Want(disk, first, min(last, end)) for disk in segment.data_disks]
                    self.reader.read(stripe, wants, self.tally)
        except UnavailableError:
            return False
        return True

    def _descriptions(self, chunk_id: int, span: Span) -> Iterator[Stripe]:
        array, path = self._array, chunk_path(chunk_id)
        holders = self.holders.get(chunk_id, [])
        # From a different disk each time, so that all of them share a rebuild of the index.
        turn = chunk_id % max(1, len(holders))
        for disk in holders[turn:] + holders[:turn]:
            with suppress(ColdspinError):
                job = array.disks[disk].read(lambda files: bytes(files.read(path, [span])[0]))
                chunk = read_trailer(job.result())
                stripe = chunk.described
                if (chunk.array_id, stripe.id) == (array.id, chunk_id) and array.can_read(stripe):
                    yield stripe
