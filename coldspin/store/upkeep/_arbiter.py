"""Finding the chunks at fault where data and parity disagree, though each passes its checksum.

A bit that flips in memory before its checksum is made leaves such a chunk. The equations narrow
down which it can be, and the blobs' digests decide. The chunks at fault join the repair queue.
Nothing is repaired on a guess, since that would overwrite the bytes that could still decide.
"""

import logging
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice, product
from operator import ne

from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store.catalog import Flaw
from coldspin.store.format import Contents, Part, Stripe, run_bytes, unpack, whole_runs
from coldspin.store.layout import disagreements
from coldspin.store.reading import (
    Columns,
    Digest,
    StripeReader,
    Tally,
    extents_of,
    locate,
    read_columns,
    read_rows,
    wants_of,
    windows,
)
from coldspin.store.upkeep._context import Context, Steps

log = logging.getLogger("coldspin")

# Enough for any three of 36 disks.
_MAX_SETS = 8000
# Each is a read of the blobs concerned.
_MAX_VERDICTS = 256
# Neighbouring runs may be wrong on different disks. A longer stretch is taken to have one cause.
_MAX_RUNS_APART = 8

Verdict = tuple[tuple[int, ...], ...]
"""The disks that are blamed in each of some disputes."""

Evidence = Part | Stripe
"""A blob, which must match its digest, or an unsealed stripe, whose rows must be readable."""


@dataclass(eq=False)
class Dispute:
    """Whole runs of a stripe, within one window, where the equations do not hold."""

    stripe: Stripe
    start: int
    end: int
    blamed: tuple[int, ...] = ()
    evidence: set[Evidence] = field(default_factory=set)
    # Some of it belongs to an upload, which has no digest yet.
    must_wait: bool = False

    def flaws(self) -> list[Flaw]:
        return [Flaw(disk, self.start, self.end) for disk in self.blamed]


class Arbiter:
    def __init__(self, context: Context, tally: Tally) -> None:
        self._context = context
        self._array = context.array
        self._catalog = context.catalog
        self._flaws = context.catalog.stripes.flaws
        self._tally = tally

    def disputes_in(self, stripe: Stripe, start: int, columns: Columns) -> list[Dispute]:
        shape, run, disputes = self._array.shape_of(stripe), run_bytes(stripe), []
        for first, last in disagreements(shape, stripe.parity_disks, columns, run):
            step = run if last - first <= _MAX_RUNS_APART * run else last - first
            starts = range(start + first, start + last, step)
            disputes += [Dispute(stripe, at, at + step) for at in starts]
        return disputes

    def judge(self, disputes: Iterable[Dispute] = (), suspects: Iterable[Part] = ()) -> Steps:
        """Decide the disputes, and those that the suspects lie in.

        A blob that then still fails its digest is noted as corrupt, and is no longer served.
        """
        disputes, blobs, version = list(disputes), set(suspects), self._flaws.version
        yield from self._gather_evidence(disputes)
        blobs.update(each for d in disputes for each in d.evidence if isinstance(each, Part))
        # A digest can speak for one dispute only if the blob's other ones are decided with it.
        for part in sorted(blobs, key=_order):
            found = yield from self._disputes_over(part, disputes)
            yield from self._gather_evidence(found)
            disputes += found
        while not (yield from self._decide(disputes)):
            pass
        for part in sorted(blobs, key=_order):
            yield from self._review(part)
        # After the repair is known, so that no read can put the wrong bytes back.
        evidence = set[Evidence](blobs).union(*(dispute.evidence for dispute in disputes))
        for each in sorted(evidence, key=_order):
            if isinstance(each, Part) and (cache := self._context.cache):
                cache.forget(cache.find(each, 0, each.size))
        if self._flaws.version != version and self._context.bookkeeper.is_started:
            self._context.bookkeeper.record()

    def condemn(self, stripe: Stripe, flaws: Sequence[Flaw]) -> None:
        """Keep reads away from these ranges, and have their chunks rewritten."""
        damage = f"its chunk of stripe {stripe.id:x} disagrees with the other disks"
        with self._catalog.lock:
            for flaw in flaws if stripe.id in self._catalog.stripes.by_id else ():
                self._flaws.note_wrong(stripe.id, flaw)
                self._context.reader.report(stripe, flaw.disk, damage, self._tally)

    def _gather_evidence(self, disputes: Sequence[Dispute]) -> Steps:
        for stripe in dict.fromkeys(dispute.stripe for dispute in disputes):
            own = [dispute for dispute in disputes if dispute.stripe == stripe]
            self._catalog.collect()
            for count, (extent, part) in enumerate(extents_of(self._catalog, stripe)):
                for want, dispute in product(wants_of(stripe, extent), own):
                    if want.start < dispute.end and dispute.start < want.end:
                        dispute.evidence.update([part] if part else [])
                        dispute.must_wait |= not part
                if not count % 1024:
                    yield
            for dispute in own if not stripe.is_sealed else ():
                dispute.evidence.add(stripe)

    def _disputes_over(
        self, part: Part, known: Sequence[Dispute]
    ) -> Generator[None, None, list[Dispute]]:
        """Those that are not known yet."""
        try:
            with self._catalog.index() as index:
                places = locate(self._catalog, index, part, 0, part.size)
        except UnavailableError:
            return []
        found: list[Dispute] = []
        for stripe, wants, _ in places:
            span = min(want.start for want in wants), max(want.end for want in wants)
            start, end = whole_runs(stripe, *span)
            for first, last in windows(stripe, start):
                if first >= end:
                    break
                columns = self._columns(stripe, first, min(last, end))
                found += [
                    new
                    for new in self.disputes_in(stripe, first, columns)
                    if not any(_overlap(new, old) for old in (*known, *found))
                ]
                yield
        return found

    def _decide(self, disputes: Sequence[Dispute]) -> Generator[None, None, bool]:
        """Condemn what all the evidence agrees on. False if other work has judged meanwhile."""
        condemnations = self._flaws.condemnations
        for dispute in disputes:
            for blamed in self._explanations(dispute):
                dispute.blamed = blamed
                if blamed:
                    break
                yield
        evidence = set[Evidence]().union(*(dispute.evidence for dispute in disputes))
        failing = yield from self._failing(evidence, disputes)
        groups = (
            [d for d in disputes if each in d.evidence] for each in sorted(failing, key=_order)
        )
        for group in dict.fromkeys(map(tuple, groups)):
            if any(failing & dispute.evidence for dispute in group):
                failing = yield from self._try_others(group, disputes, failing)
        unreadable, mended = yield from self._without_verdict(evidence, failing)
        with self._catalog.lock:
            if condemnations != self._flaws.condemnations:
                return False
            for dispute in disputes:
                # A blob that is lost anyway has no say against one that the verdict mends.
                against = failing - unreadable if mended & dispute.evidence else failing
                if not (dispute.must_wait or against & dispute.evidence):
                    self.condemn(dispute.stripe, dispute.flaws())
        return True

    def _without_verdict(
        self, evidence: set[Evidence], failing: set[Evidence]
    ) -> Generator[None, None, tuple[set[Evidence], set[Evidence]]]:
        """If anything fails: the blobs that cannot be read as it is, and those that are mended."""
        unreadable, wrong = set[Evidence](), set[Evidence]()
        for each in sorted(evidence, key=_order) if failing else ():
            if isinstance(each, Part):
                matches = yield from Digest.of(each).finish(self._context.reader, self._tally)
                if not matches:
                    (unreadable if matches is None else wrong).add(each)
        return unreadable, wrong - failing

    def _explanations(self, dispute: Dispute) -> Iterator[tuple[int, ...]]:
        """The sets of disks without which the others agree, smallest first. Empty marks a step.

        The last is the parity, which leaves the data as it is.
        """
        stripe = dispute.stripe
        columns = self._columns(stripe, dispute.start, dispute.end)
        out = set(stripe.disks) - columns.keys()
        disks = [disk for disk in reversed(stripe.disks) if disk in columns]
        sizes = range(1, len(stripe.parity_disks) + 1)
        sets = islice((each for size in sizes for each in combinations(disks, size)), _MAX_SETS)
        parity = tuple(disk for disk in disks if disk in stripe.parity_disks)
        fitting: list[set[int]] = []
        yield ()
        for blamed in (*sets, parity) if self.disputes_in(stripe, 0, columns) else ():
            others = {disk: data for disk, data in columns.items() if disk not in blamed}
            # With more disks than one that fits already, it would decode to the same bytes.
            fits = (
                not any(each.issubset(blamed) for each in fitting)
                and self._array.can_recover(stripe, out.union(blamed), blamed)
                and not self.disputes_in(stripe, 0, others)
            )
            fitting += [set(blamed)] * fits
            yield blamed if fits else ()

    def _try_others(
        self, group: Sequence[Dispute], disputes: Sequence[Dispute], failing: set[Evidence]
    ) -> Generator[None, None, set[Evidence]]:
        """For some disputes, blame the disks that leave the least failing. Returns what does."""
        choices = []
        for dispute in group:
            found = []
            for blamed in self._explanations(dispute):
                found += [blamed] if blamed else []
                yield
            choices.append(found or [()])
        evidence = set[Evidence]().union(*(dispute.evidence for dispute in group))
        best, least = tuple(dispute.blamed for dispute in group), failing & evidence
        for verdict in islice(_other_verdicts(best, choices), _MAX_VERDICTS):
            _blame(group, verdict)
            still_failing = yield from self._failing(evidence, disputes)
            if len(still_failing) < len(least):
                best, least = verdict, still_failing
            if not least:
                break
        _blame(group, best)
        return failing - evidence | least

    def _failing(
        self, evidence: Iterable[Evidence], disputes: Sequence[Dispute]
    ) -> Generator[None, None, set[Evidence]]:
        """What is wrong, or cannot be read, if the blamed disks are decoded instead of read."""
        assumed: dict[int, list[Flaw]] = {}
        for dispute in disputes:
            assumed.setdefault(dispute.stripe.id, []).extend(dispute.flaws())
        reader, failing = StripeReader(self._array, self._catalog, assumed), set[Evidence]()
        for each in sorted(evidence, key=_order):
            if isinstance(each, Part):
                is_right = yield from Digest.of(each).finish(reader, self._tally)
            else:
                is_right = self._has_readable_rows(reader, each)
            if not is_right:
                failing.add(each)
        return failing

    def _has_readable_rows(self, reader: StripeReader, stripe: Stripe) -> bool:
        try:
            for row in read_rows(reader, stripe, stripe.segments[0], self._tally):
                unpack(row.packed_contents, Contents)
        except (UnavailableError, CorruptError):
            return False
        return True

    def _review(self, part: Part) -> Steps:
        """Note whether the blob matches its digest, as clients would now read it."""
        while True:
            condemnations = self._flaws.condemnations
            matches = yield from Digest.of(part).finish(self._context.reader, self._tally)
            with self._catalog.lock:
                if matches or condemnations == self._flaws.condemnations:
                    if matches is not None:
                        self._flaws.note_digest(part.blob, matches=matches)
                    break
        if matches is False:
            log.error("blob %x fails its digest, and no repair is known to mend it", part.blob)

    def _columns(self, stripe: Stripe, start: int, end: int) -> Columns:
        disks = self._array.healthy().intersection(stripe.disks)
        with self._array.awake(disks, "data and parity are compared"):
            return read_columns(self._context.reader, stripe, disks, (start, end), self._tally)


def _other_verdicts(first: Verdict, choices: Sequence[list[tuple[int, ...]]]) -> Iterator[Verdict]:
    """The likeliest first: the same disks throughout, then a change in one dispute, then any."""
    if len(choices) > 1:
        common = [each for each in choices[0] if all(each in sets for sets in choices)]
        yield from ((each,) * len(choices) for each in common)
    for at, sets in enumerate(choices):
        yield from ((*first[:at], each, *first[at + 1 :]) for each in sets if each != first[at])
    yield from (each for each in product(*choices) if sum(map(ne, each, first)) > 1)


def _blame(disputes: Sequence[Dispute], verdict: Verdict) -> None:
    for dispute, blamed in zip(disputes, verdict, strict=True):
        dispute.blamed = blamed


def _overlap(one: Dispute, other: Dispute) -> bool:
    return one.stripe.id == other.stripe.id and one.start < other.end and other.start < one.end


def _order(evidence: Evidence) -> tuple[int, int]:
    return (0, evidence.blob) if isinstance(evidence, Part) else (1, evidence.id)
