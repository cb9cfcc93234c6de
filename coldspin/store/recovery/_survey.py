"""Gathering the facts that the tables of `_cases` ask for, and carrying out what they decide."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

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
from coldspin.store.recovery._cases import ROWS_CASES, STRIPE_CASES, Action, Entry, Fate, case_for
from coldspin.store.upkeep import mend

log = logging.getLogger("coldspin")


@dataclass(frozen=True)
class Growth:
    """A stripe with the rows that were found in it, which begin at `start`."""

    stripe: Stripe
    start: int
    rows: list[Row]
    # Its last row cannot be decoded.
    is_broken: bool = False


class FoundStripe:
    """The facts for the first table. Each description is read when it is first asked for."""

    def __init__(self, survey: "Survey", stripe_id: int, entry: Entry, length: int = 0) -> None:
        """`length` is what the ledger gives for an unsealed one."""
        self.entry = entry
        self._length = min(length, 1 << 30)
        self._survey = survey
        self._id = stripe_id

    @cached_property
    def tail(self) -> Stripe | None:
        sealed = self._survey.describe_sealed(self._id)
        # A merge counts once a ledger lists it. Until then the stripes that it was made from do.
        return None if sealed and sealed.merged and self.entry is Entry.UNDECIDED else sealed

    @cached_property
    def head(self) -> Stripe | None:
        empty = self._survey.describe_empty(self._id)
        return empty.changed(chunk_bytes=self._length) if empty else None

    @property
    def has_tail(self) -> bool:
        return self.tail is not None

    @property
    def has_head(self) -> bool:
        return self.head is not None

    @cached_property
    def action(self) -> Action:
        return case_for(STRIPE_CASES, self).action

    def as_listed(self) -> Stripe | None:
        """As far as the ledger vouches for it."""
        if self.entry in (Entry.UNDECIDED, Entry.DROPPED):
            return None
        return self.tail if self.entry is Entry.SEALED else self.head

    def new_rows(self) -> Growth | None:
        """What counts beyond that."""
        if self.action is Action.FOLLOW and self.head:
            return self._survey.follow(self.head)
        if self.action is Action.VERIFY and self.tail:
            return self._survey.verify_whole(self.tail)
        return None


class _FoundRows:
    """The facts for the second table."""

    def __init__(self, survey: "Survey", growth: Growth) -> None:
        stripe, (segment, *_) = growth.stripe, growth.stripe.segments
        self.was_listed = stripe.is_sealed and segment.appended
        self.is_copy = segment.moved
        self.is_last_decodable = not growth.is_broken
        self.is_salvage = survey.is_salvage
        self._survey = survey
        self._growth = growth

    @cached_property
    def is_on_all_disks(self) -> bool:
        reader, stripe, start = self._survey.reader, self._growth.stripe, self._growth.start
        if not reader.array.healthy().issuperset(stripe.disks):
            return False
        intact = run_to_end(verify(reader, stripe, stripe.disks, self._survey.tally, start))
        return len(intact) == len(stripe.disks)


class Survey:
    def __init__(
        self, array: Array, catalog: Catalog, listings: Mapping[int, Listing], is_salvage: bool
    ) -> None:
        self.is_salvage = is_salvage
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

    def follow(self, known: Stripe) -> Growth | None:
        """The rows that count past an unsealed stripe's known end, if any do."""
        start = known.length
        widest = known.changed(chunk_bytes=max(start, self.longest(known)))
        if widest.length > start:
            self._drop_cached(widest)
        if not (
            rows := list(scan_rows(self.reader, widest, widest.segments[0], start, self.tally))
        ):
            return None
        end = rows[-1].start + rows[-1].height
        is_broken = not self._is_decodable(widest, widest.segments[0], rows[-1].start, end)
        return self._judged(Growth(known.changed(chunk_bytes=end), start, rows, is_broken))

    def verify_whole(self, sealed: Stripe) -> Growth | None:
        """A stripe that no ledger knows and that has its tail, if it counts."""
        self._drop_cached(sealed)
        is_broken = not self.is_readable(sealed, sealed.segments[0])
        rows: list[Row] = []
        with suppress(UnavailableError):
            rows += read_rows(self.reader, sealed, sealed.segments[0], self.tally)
        return self._judged(Growth(sealed, 0, rows, is_broken))

    def is_readable(self, stripe: Stripe, segment: Segment) -> bool:
        try:
            list(read_rows(self.reader, stripe, segment, self.tally))
        except UnavailableError:
            return False
        return self._is_decodable(stripe, segment, 0, segment.chunk_bytes)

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

    def _judged(self, growth: Growth) -> Growth | None:
        fate, stripe = case_for(ROWS_CASES, _FoundRows(self, growth)).fate, growth.stripe
        if fate is not Fate.DROP_LAST:
            return growth if fate is Fate.KEEP else None
        log.info("a row of stripe %x was cut short before it was acknowledged", stripe.id)
        if len(growth.rows) < 2:
            return None
        shorter = stripe.changed(chunk_bytes=growth.rows[-1].start)
        return self._judged(Growth(shorter, growth.start, growth.rows[:-1]))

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
