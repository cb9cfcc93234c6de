"""Reading verified bytes from a stripe, on all its disks at once.

Whatever fails its checksum is one more erasure.
"""

import logging
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Generic, Literal, NamedTuple, TypeVar

from coldspin.codecs import Plan, UnrecoverableError
from coldspin.disk_sim import Bytes, Files, UnreadableFileError
from coldspin.policy import Route, Shape
from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store.catalog import Catalog, Flaw
from coldspin.store.format import Chunk, Segment, Stripe, run_bytes, whole_runs
from coldspin.store.members import Array, errors_of, raise_shortage
from coldspin.store.reading._peeking import peek_windows
from coldspin.store.reading._tally import Tally

log = logging.getLogger("coldspin")

T = TypeVar("T")

Way = Literal["cached", "direct", "decoded", "woke"]
WAYS: tuple[Way, ...] = ("cached", "direct", "decoded", "woke")


class Want(NamedTuple):
    """A range of the chunk that `disk` holds."""

    disk: int
    start: int
    end: int


class _ErasureError(Exception):
    def __init__(self, disks: Iterable[int]) -> None:
        self.disks = disks


def slowest(*ways: Way) -> Way:
    return max(ways, key=WAYS.index, default="direct")


def wants_for(segment: Segment, row: int, height: int, offset: int, length: int) -> list[Want]:
    """Where a range lies of the row that begins at `row`."""
    end, disks = offset + length, segment.data_disks
    if end > height * len(disks) or row + height > segment.chunk_bytes:
        raise UnavailableError(f"a block lies outside its segment, {segment.id:x}")
    return [
        Want(disks[at], row + max(offset - at * height, 0), row + min(end - at * height, height))
        for at in range(offset // height, -(-end // height))
    ]


class StripeReader:
    """`follows` says that a read goes on where the caller's last one ended, so it needs no seek."""

    def __init__(
        self, array: Array, catalog: Catalog, assumed: Mapping[int, list[Flaw]] | None = None
    ) -> None:
        """`assumed` is taken to be wrong, besides what the catalog knows to be. By stripe."""
        self.array = array
        self.catalog = catalog
        self._assumed = assumed or {}

    def out_of(self, stripe: Stripe) -> set[int]:
        """Its disks that have failed, or whose chunk awaits repair."""
        failed = self.array.power.failed().intersection(stripe.disks)
        return self.catalog.stripes.missing_from(stripe) | failed

    def wrong_disks(self, stripe: Stripe, start: int, end: int) -> set[int]:
        """Those on which some of the range passes its checksum, and must not be used."""
        known = self.catalog.stripes.flaws.wrong.get(stripe.id, ())
        flaws = (*known, *self._assumed.get(stripe.id, ()))
        return {flaw.disk for flaw in flaws if flaw.start < end and start < flaw.end}

    def report(self, stripe: Stripe, disk: int, damage: str, tally: Tally) -> None:
        if tally.reports_damage and self.catalog.report_damage(stripe, disk):
            tally.damaged_chunks += 1
            log.warning("disk %d is damaged: %s", disk, damage)
            self.array.power.note("damage", damage, disk)

    def read(
        self, stripe: Stripe, wants: Sequence[Want], tally: Tally, *, follows: bool = False
    ) -> tuple[list[Bytes], Way]:
        damaged = self.catalog.stripes.missing_from(stripe)
        with suppress(UnrecoverableError):
            return self._read(stripe, wants, damaged, tally, not tally.background, follows)
        try:
            return [self._read_by_halves(stripe, want, tally) for want in wants], "decoded"
        except UnrecoverableError:
            disks = ", ".join(map(str, sorted(self.out_of(stripe))))
            raise UnavailableError(
                f"stripe {stripe.id:x} cannot be decoded: disks {disks} have failed or are damaged"
            ) from None

    def stream(
        self, stripe: Stripe, wants: Sequence[Want], tally: Tally, *, follows: bool = False
    ) -> Generator[tuple[Bytes, Way], None, None]:
        """As `read`, but where nothing needs decoding each piece comes as soon as it is there."""
        power, disks = self.array.power, [want.disk for want in wants]
        is_whole = self.catalog.stripes.missing_from(stripe).isdisjoint(disks)
        hold = power.hold_spinning(disks) if is_whole else None
        if hold is None:
            pieces, way = self.read(stripe, wants, tally, follows=follows)
            pieces.reverse()
            while pieces:
                yield pieces.pop(), way
            return
        spans = {disk: whole_runs(stripe, start, end) for disk, start, end in wants}
        with hold, closing(peek_windows(self.array, stripe, spans, follows)) as windows:
            for disk, start, end in wants:
                power.demand(disk, end - start, seeks=not follows)
            cached: dict[int, memoryview] = {}
            fetch = None
            for disk, start, end in wants:
                if not (cached or fetch):
                    cached = next(windows, {})
                if not (disk in cached or fetch):
                    lacking = {each: span for each, span in spans.items() if each not in cached}
                    fetch = self._begin_fetch(stripe, lacking, tally, follows)
                if fetch and disk not in cached:
                    cached |= fetch.take([disk])
                data = cached.pop(disk, None)
                base, _ = spans.pop(disk)
                # A slow client must not keep disks up that have done their part.
                if fetch.is_done() if fetch else len(cached) == len(spans):
                    hold.release()
                if data is None:
                    (piece,), way = self.read(stripe, [Want(disk, start, end)], tally)
                    yield piece, way
                else:
                    tally.read_bytes += len(data)
                    yield data[start - base : end - base], "direct"

    def gather(
        self, stripe: Stripe, actions: Mapping[int, Callable[[Files], T]], tally: Tally
    ) -> dict[int, T]:
        """What each disk gives. One that fails or is damaged is left out. The caller holds them."""
        return _Gathering(self, stripe, actions, tally).take(actions)

    def _read_by_halves(self, stripe: Stripe, want: Want, tally: Tally) -> Bytes:
        """Damage on more disks than the code bears is still borne if it is in different runs."""
        run, (first, last) = run_bytes(stripe), whole_runs(stripe, want.start, want.end)
        try:
            return self._read(stripe, [want], set(), tally, demand=False, follows=False)[0][0]
        except UnrecoverableError:
            if last - first <= run:
                raise
        middle = first + (last - first) // run // 2 * run
        halves = want._replace(end=middle), want._replace(start=middle)
        return b"".join([self._read_by_halves(stripe, half, tally) for half in halves])

    def _read(
        self,
        stripe: Stripe,
        wants: Sequence[Want],
        damaged: set[int],
        tally: Tally,
        demand: bool,
        follows: bool,
    ) -> tuple[list[Bytes], Way]:
        power, shape = self.array.power, self.array.shape_of(stripe)
        way: Way = "direct"
        damaged |= self.wrong_disks(stripe, min(w.start for w in wants), max(w.end for w in wants))
        while True:
            with ExitStack() as holds:
                routes, erased = [], frozenset(damaged)
                for disk, start, end in wants:
                    route = power.route_read(
                        shape,
                        disk,
                        end - start,
                        damaged=erased,
                        background=not demand,
                        seeks=not follows,
                    )
                    if route is None:
                        raise RuntimeError("a read that may wake disks got no route")
                    holds.enter_context(route.hold)
                    routes.append(route)
                for route in routes:
                    power.wait(route.hold)
                way = slowest(way, *(route.way for route in routes))
                try:
                    return self._follow(stripe, wants, routes, tally, follows), way
                except _ErasureError as erasure:
                    damaged.update(erasure.disks)
                    demand = False

    def _follow(
        self,
        stripe: Stripe,
        wants: Sequence[Want],
        routes: Sequence[Route],
        tally: Tally,
        follows: bool,
    ) -> list[Bytes]:
        """Each disk is read once, for its own bytes and as a helper."""
        shape = self.array.shape_of(stripe)
        lost = [want for want, route in zip(wants, routes, strict=True) if route.plan]
        spans = {disk: whole_runs(stripe, start, end) for disk, start, end in wants}
        if not lost:
            known = self._fetch(stripe, spans, tally, follows)
        else:
            first, last = whole_runs(stripe, min(w.start for w in lost), max(w.end for w in lost))
            plan = _joint_plan(shape, lost, routes)
            targets = {disk for at in plan.targets if (disk := shape.disks[at]) is not None}
            sources = {at: disk for at in plan.sources if (disk := shape.disks[at]) is not None}
            spans = {disk: span for disk, span in spans.items() if disk not in targets}
            for disk in sources.values():
                start, end = spans.get(disk, (first, last))
                spans[disk] = min(start, first), max(end, last)
            known = self._fetch(stripe, spans, tally, follows)
            shards = {
                at: known[disk][first - spans[disk][0] : last - spans[disk][0]]
                for at, disk in sources.items()
            }
            rows = _decode(plan, shards, min(last, stripe.length) - first)
            tally.count_decode(plan, sum(map(len, shards.values())), len(stripe.data_disks))
            known.update((d, rows[at]) for at, d in enumerate(shape.disks) if d in targets)
            spans.update(dict.fromkeys(targets, (first, last)))
        return [known[d][start - spans[d][0] : end - spans[d][0]] for d, start, end in wants]

    def _fetch(
        self, stripe: Stripe, spans: Mapping[int, tuple[int, int]], tally: Tally, follows: bool
    ) -> dict[int, memoryview]:
        found: dict[int, memoryview] = {}
        for window in () if tally.background else peek_windows(self.array, stripe, spans, follows):
            found |= window
        rest = {disk: span for disk, span in spans.items() if disk not in found}
        found |= self._begin_fetch(stripe, rest, tally, follows).take(rest)
        tally.read_bytes += sum(map(len, found.values()))
        if len(found) < len(spans):
            raise _ErasureError(spans.keys() - found.keys())
        return found

    def _begin_fetch(
        self, stripe: Stripe, spans: Mapping[int, tuple[int, int]], tally: Tally, follows: bool
    ) -> "_Gathering[memoryview]":
        def read(start: int, end: int, files: Files) -> memoryview:
            chunk = Chunk.of(self.array.id, stripe, files.number)
            return read_runs(files, chunk, start, end, tally, follows)

        return _Gathering(self, stripe, {d: partial(read, *at) for d, at in spans.items()}, tally)


def read_runs(
    files: Files, chunk: Chunk, start: int, end: int, tally: Tally, follows: bool
) -> memoryview:
    """Whole runs of one chunk, as far as it goes."""
    if start >= chunk.length:
        return memoryview(b"")
    spans = chunk.run_spans(start, end)
    parts = files.read(chunk.path, spans, baseline=tally.background, seeks=not follows)
    return chunk.check_runs(start, end, parts)


class _Gathering(Generic[T]):
    """A read on each of several disks, all under way."""

    def __init__(
        self,
        reader: StripeReader,
        stripe: Stripe,
        actions: Mapping[int, Callable[[Files], T]],
        tally: Tally,
    ) -> None:
        missing, disks = reader.catalog.stripes.missing, reader.array.disks
        expected: set[int] = set()

        def run(files: Files) -> T:
            # Asked now: by the time that an error is seen, a rebuild may have filled the gap.
            if stripe.id not in missing[files.number]:
                expected.add(files.number)
            return actions[files.number](files)

        self._reader = reader
        self._stripe = stripe
        self._tally = tally
        self._expected = expected
        self._jobs = {disk: disks[disk].read(run, urgent=not tally.background) for disk in actions}

    def is_done(self) -> bool:
        return all(job.is_done for job in self._jobs.values())

    def take(self, disks: Iterable[int]) -> dict[int, T]:
        jobs = {disk: self._jobs.pop(disk) for disk in disks}
        for job in jobs.values() if self._jobs else ():
            job.wait([*jobs.values(), *self._jobs.values()])
        errors = errors_of(jobs)
        for disk, error in errors.items():
            if isinstance(error, CorruptError | UnreadableFileError) and disk in self._expected:
                self._reader.report(self._stripe, disk, str(error), self._tally)
        raise_shortage(errors)
        return {disk: job.result() for disk, job in jobs.items() if disk not in errors}


def _decode(plan: Plan, shards: Mapping[int, Bytes], length: int) -> dict[int, memoryview]:
    padded = {
        at: data if len(data) == length else bytes(data).ljust(length, b"\0")
        for at, data in shards.items()
    }
    rows = plan.run(padded, length=length)
    return {target: row.data for target, row in zip(plan.targets, rows, strict=True)}


def _joint_plan(shape: Shape, lost: Sequence[Want], routes: Sequence[Route]) -> Plan:
    """One plan for all the lost chunks, so that each helper is read once."""
    if len(lost) == 1:
        return next(route.plan for route in routes if route.plan)
    targets = {want.disk for want in lost}
    held = {disk for route in routes for disk in route.disks} - targets
    erased = [position for position, disk in enumerate(shape.disks) if disk not in held]
    return shape.code.plan(erased, map(shape.disks.index, targets), shape.absent())
