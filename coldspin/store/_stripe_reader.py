"""Reading verified bytes from a stripe. Whatever fails its checksum is one more erasure."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple, TypeVar

from coldspin.codecs import Plan, UnrecoverableError, named_code
from coldspin.disk_sim._disk import Files, UnreadableFileError
from coldspin.disk_sim._power import DiskUnavailableError
from coldspin.disk_sim._volume import Bytes
from coldspin.policy._controller import Route
from coldspin.policy._shapes import Shape
from coldspin.store._array import Array, errors_of, raise_shortage
from coldspin.store._catalog import Catalog
from coldspin.store._chunk import RUN_BYTES, Chunk, whole_runs
from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store._format import Segment, Stripe
from coldspin.store._stripes import shape_of

log = logging.getLogger("coldspin")

T = TypeVar("T")

Way = Literal["direct", "decoded", "woke"]
WAYS: tuple[Way, ...] = ("direct", "decoded", "woke")


class Want(NamedTuple):
    """A range of the chunk that `disk` holds."""

    disk: int
    start: int
    end: int


@dataclass
class Tally:
    """The work done for one kind of reader. Operations are per symbol, summed over decodes."""

    background: bool = True
    read_bytes: int = 0
    helper_bytes: int = 0
    damaged_chunks: int = 0
    written_chunks: int = 0
    written_bytes: int = 0
    decodes: Counter[str] = field(default_factory=Counter)
    operations: Counter[str] = field(default_factory=Counter)
    reed_solomon_operations: int = 0


class _ErasureError(Exception):
    def __init__(self, disks: Iterable[int]) -> None:
        self.disks = disks


def slowest(*ways: Way) -> Way:
    return max(ways, key=WAYS.index, default="direct")


def wants_for(segment: Segment, offset: int, length: int) -> list[Want]:
    """Where a range of a segment's payload lies."""
    size, end = segment.chunk_bytes, offset + length
    return [
        Want(segment.data_disks[at], max(offset - at * size, 0), min(end - at * size, size))
        for at in range(offset // size, -(-end // size))
    ]


class StripeReader:
    def __init__(self, array: Array, catalog: Catalog) -> None:
        self._array = array
        self._catalog = catalog

    def read(self, stripe: Stripe, wants: Sequence[Want], tally: Tally) -> tuple[list[Bytes], Way]:
        damaged = self._catalog.stripes.missing_from(stripe)
        with suppress(UnrecoverableError):
            return self._read(stripe, wants, damaged, tally, demand=not tally.background)
        try:
            return [self._read_by_runs(stripe, want, tally) for want in wants], "decoded"
        except UnrecoverableError:
            lost = self._catalog.stripes.missing_from(stripe) | self._array.power.failed()
            disks = ", ".join(map(str, sorted(lost.intersection(stripe.disks))))
            raise UnavailableError(
                f"stripe {stripe.id:x} cannot be decoded: disks {disks} have failed or are damaged"
            ) from None

    def read_cached(self, stripe: Stripe, want: Want, tally: Tally) -> Bytes | None:
        """A direct read that never waits; None if it would have to."""
        power, chunk = self._array.power, Chunk.of(self._array.id, stripe, want.disk)
        start, end = whole_runs(want.start, want.end)
        hold = power.hold_spinning((want.disk,))
        if hold is None:
            return None
        with hold:
            try:
                parts = self._array.disks[want.disk].read_cached(
                    chunk.path, chunk.run_spans(start, end)
                )
                if parts is None:
                    return None
                data = chunk.check_runs(start, end, *parts)
            except (CorruptError, DiskUnavailableError):
                return None
        power.demand(want.disk, want.end - want.start)
        tally.read_bytes += len(data)
        return data[want.start - start : want.end - start]

    def read_contents(self, stripe: Stripe, segment: Segment, tally: Tally) -> bytes:
        """The packed contents list, from any `shards_needed` disks; spinning ones first."""
        holders = segment.data_disks + stripe.parity_disks
        spinning, missing = self._array.power.spinning(), self._catalog.stripes.missing_from(stripe)
        shards: dict[int, bytes] = {}
        untried = sorted(holders, key=lambda disk: (disk in missing, disk not in spinning))

        def read_shard(files: Files) -> bytes:
            chunk = Chunk.of(self._array.id, stripe, files.number)
            (stored,) = files.read(chunk.path, [chunk.shard_span(segment)])
            tally.read_bytes += len(stored)
            return chunk.check_shard(segment, stored)

        while lacking := segment.shards_needed - len(shards):
            disks, untried = untried[:lacking], untried[lacking:]
            if not disks:
                raise UnavailableError(
                    f"the contents list of segment {segment.id:x} cannot be read"
                )
            with self._array.awake(disks, "a contents list is read"):
                found = self._gather(stripe, dict.fromkeys(disks, read_shard), tally)
            shards.update((holders.index(disk), shard) for disk, shard in found.items())
        code = named_code(f"rs-{len(holders)}-{segment.shards_needed}")
        data = code.decode(shards, want=range(code.k))
        return b"".join(data[at].data for at in range(code.k))[: segment.contents_bytes]

    def intact(self, stripe: Stripe, disks: Iterable[int], tally: Tally) -> set[int]:
        """Those of the disks whose chunk is right in every byte. The caller holds them."""

        def check(files: Files) -> None:
            chunk = Chunk.of(self._array.id, stripe, files.number)
            (stored,) = files.read(chunk.path, [(0, chunk.file_bytes + 1)])
            tally.read_bytes += len(stored)
            chunk.check_file(stored)

        return set(self._gather(stripe, dict.fromkeys(sorted(disks), check), tally))

    def _read_by_runs(self, stripe: Stripe, want: Want, tally: Tally) -> bytes:
        """Damage on more disks than the code bears is still borne if it is in different runs."""
        pieces = []
        for start in range(*whole_runs(want.start, want.end), RUN_BYTES):
            run = Want(want.disk, max(start, want.start), min(start + RUN_BYTES, want.end))
            pieces += self._read(stripe, [run], set(), tally, demand=False)[0]
        return b"".join(pieces)

    def _read(
        self, stripe: Stripe, wants: Sequence[Want], damaged: set[int], tally: Tally, demand: bool
    ) -> tuple[list[Bytes], Way]:
        power, shape = self._array.power, shape_of(self._array.code, stripe)
        way: Way = "direct"
        while True:
            with ExitStack() as holds:
                routes = []
                for disk, start, end in wants:
                    route = power.route_read(
                        shape, disk, end - start, damaged=frozenset(damaged), background=not demand
                    )
                    if route is None:
                        raise RuntimeError("a read that may wake disks got no route")
                    holds.enter_context(route.hold)
                    routes.append(route)
                for route in routes:
                    power.wait(route.hold)
                way = slowest(way, *(route.way for route in routes))
                try:
                    return self._follow(stripe, shape, wants, routes, tally), way
                except _ErasureError as erasure:
                    damaged.update(erasure.disks)
                    demand = False

    def _follow(
        self,
        stripe: Stripe,
        shape: Shape,
        wants: Sequence[Want],
        routes: Sequence[Route],
        tally: Tally,
    ) -> list[Bytes]:
        lost = [want for want, route in zip(wants, routes, strict=True) if route.plan]
        known: dict[int, Bytes] = {}
        first = last = 0
        if lost:
            first, last = whole_runs(min(w.start for w in lost), max(w.end for w in lost))
            plan = _joint_plan(shape, lost, routes)
            known = self._decode(stripe, shape, plan, first, last, tally)
        direct = {
            disk: whole_runs(start, end)
            for disk, start, end in wants
            if not (disk in known and first <= start and end <= last)
        }
        fetched = self._fetch(stripe, direct, tally)
        pieces: list[Bytes] = []
        for disk, start, end in wants:
            data, base = (
                (fetched[disk], direct[disk][0]) if disk in direct else (known[disk], first)
            )
            pieces.append(data[start - base : end - base])
        return pieces

    def _decode(
        self, stripe: Stripe, shape: Shape, plan: Plan, start: int, end: int, tally: Tally
    ) -> dict[int, Bytes]:
        """The sources and the targets of a plan over a range, by disk."""
        length = min(end, max(segment.chunk_bytes for segment in stripe.segments)) - start
        shards: dict[int, Bytes] = {}
        sources = [disk for at in plan.sources if (disk := shape.disks[at]) is not None]
        for disk, data in self._fetch(stripe, dict.fromkeys(sources, (start, end)), tally).items():
            tally.helper_bytes += len(data)
            # In a merged stripe, a shorter chunk counts as padded with zeros.
            padded = data if len(data) == length else bytes(data).ljust(length, b"\0")
            shards[shape.disks.index(disk)] = padded
        rows = plan.run(shards, length=length)
        shards.update((target, row.data) for target, row in zip(plan.targets, rows, strict=True))
        tally.decodes[plan.stage] += 1
        tally.operations["addition"] += plan.operations.additions
        tally.operations["multiplication"] += plan.operations.multiplications
        tally.operations["inversion"] += plan.operations.inversions
        # Reed-Solomon of the same shape sums one product for each data disk, for each target.
        tally.reed_solomon_operations += len(plan.targets) * (2 * len(stripe.data_disks) - 1)
        return {d: shards[at] for at, d in enumerate(shape.disks) if d is not None and at in shards}

    def _fetch(
        self, stripe: Stripe, spans: Mapping[int, tuple[int, int]], tally: Tally
    ) -> dict[int, memoryview]:
        """Whole runs from each disk, all at once."""

        def read(start: int, end: int, files: Files) -> memoryview:
            chunk = Chunk.of(self._array.id, stripe, files.number)
            if start >= chunk.length:
                return memoryview(b"")
            data, checksums = files.read(
                chunk.path, chunk.run_spans(start, end), baseline=tally.background
            )
            tally.read_bytes += len(data) + len(checksums)
            return chunk.check_runs(start, end, data, checksums)

        found = self._gather(stripe, {d: partial(read, *span) for d, span in spans.items()}, tally)
        if len(found) < len(spans):
            raise _ErasureError(spans.keys() - found.keys())
        return found

    def _gather(
        self, stripe: Stripe, actions: Mapping[int, Callable[[Files], T]], tally: Tally
    ) -> dict[int, T]:
        """What each disk gives. One that fails or is damaged is left out."""
        missing, news = self._catalog.stripes.missing, set()

        def run(files: Files) -> T:
            # Asked now: by the time that the error is seen, a rebuild may have filled the gap.
            if stripe.id not in missing[files.number]:
                news.add(files.number)
            return actions[files.number](files)

        disks, urgent = self._array.disks, not tally.background
        jobs = {disk: disks[disk].read(run, urgent=urgent) for disk in actions}
        errors = errors_of(jobs)
        for disk, error in errors.items():
            is_damage = isinstance(error, CorruptError | UnreadableFileError) and disk in news
            if is_damage and self._catalog.report_damage(stripe, disk):
                tally.damaged_chunks += 1
                log.warning("disk %d is damaged: %s", disk, error)
                self._array.power.note("damage", str(error), disk)
        raise_shortage(errors)
        return {disk: job.result() for disk, job in jobs.items() if disk not in errors}


def _joint_plan(shape: Shape, lost: Sequence[Want], routes: Sequence[Route]) -> Plan:
    """One plan for all the lost chunks, so that each helper is read once."""
    if len(lost) == 1:
        return next(route.plan for route in routes if route.plan)
    targets = {want.disk for want in lost}
    held = {disk for route in routes for disk in route.disks} - targets
    erased = [position for position, disk in enumerate(shape.disks) if disk not in held]
    return shape.code.plan(erased, map(shape.disks.index, targets), shape.absent())
