"""Verified bytes from the page cache, for clients. What is not there is read from the disks."""

from collections.abc import Generator, Iterator, Mapping, Sequence

from coldspin.disk_sim import DiskUnavailableError, Peek
from coldspin.store._errors import CorruptError
from coldspin.store.format import Chunk, Stripe
from coldspin.store.members import Array

# What a reader hands on at once.
WINDOW_BYTES = 2 << 20

Runs = tuple[Chunk, int, int]

_WINDOW_SECONDS = 0.02


def peek(array: Array, runs: Sequence[Runs], seconds: float) -> list[memoryview | None]:
    """Whole runs of some chunks. The caller holds their disks."""
    return _verified(array, runs, _begin(array, runs).result(seconds), follows=False)


def peek_windows(
    array: Array, stripe: Stripe, spans: Mapping[int, tuple[int, int]], follows: bool
) -> Generator[dict[int, memoryview], None, None]:
    """A stripe's spans in their order, by disk. It ends with the first window that lacks one."""
    windows = _windows(array, stripe, dict(spans))
    runs = next(windows, [])
    ahead = _begin(array, runs)
    try:
        while runs:
            found, current = ahead.result(_WINDOW_SECONDS), runs
            runs = next(windows, []) if all(found) else []
            ahead = _begin(array, runs)
            pairs = zip(current, _verified(array, current, found, follows), strict=True)
            window = {chunk.disk: data for (chunk, _, _), data in pairs if data}
            del found, pairs
            runs = runs if len(window) == len(current) else []
            yield window
    finally:
        ahead.is_dropped = True


def _windows(
    array: Array, stripe: Stripe, spans: Mapping[int, tuple[int, int]]
) -> Iterator[list[Runs]]:
    runs, size = [], 0
    for disk, (start, end) in spans.items():
        chunk = Chunk.of(array.id, stripe, disk)
        if start >= chunk.length:
            break
        runs.append((chunk, start, end))
        if (size := size + end - start) >= WINDOW_BYTES:
            yield runs
            runs, size = [], 0
    yield runs


def _begin(array: Array, runs: Sequence[Runs]) -> Peek:
    disks = array.disks
    return array.peeker.begin(
        [(disks[c.disk].bay.volume, c.path, c.run_spans(start, end)) for c, start, end in runs]
    )


def _verified(
    array: Array, runs: Sequence[Runs], found: Sequence[list[memoryview]], follows: bool
) -> list[memoryview | None]:
    verified = []
    for (chunk, start, end), parts in zip(runs, found, strict=True):
        try:
            data = chunk.check_runs(start, end, parts) if parts else None
            if data:
                array.disks[chunk.disk].count_read(len(data), baseline=False, seeks=not follows)
        except (CorruptError, DiskUnavailableError):
            data = None
        verified.append(data)
    return verified
