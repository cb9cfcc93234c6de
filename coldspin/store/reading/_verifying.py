"""Checking every byte of chunk files as the device has it, a window at a time."""

from collections.abc import Generator, Iterable, Iterator
from functools import partial
from typing import TypeVar, cast

from coldspin.disk_sim import Files
from coldspin.store.catalog import TAIL, Flaw
from coldspin.store.format import FOLDER, Chunk, Stripe, chunk_name, run_bytes
from coldspin.store.reading._stripe_reader import StripeReader, read_runs
from coldspin.store.reading._tally import Tally

T = TypeVar("T")

Columns = dict[int, memoryview]
"""The same range of a stripe's chunks, by disk."""

# Long beside a seek, and short enough for a client to wait behind.
_WINDOW_BYTES = 1 << 20


def windows(stripe: Stripe, start: int = 0) -> Iterator[tuple[int, int]]:
    """The ranges in which background work goes through a stripe's chunks."""
    step = _WINDOW_BYTES // run_bytes(stripe) * run_bytes(stripe)
    return ((at, at + step) for at in range(start, stripe.length, step))


def drop_cached(reader: StripeReader, stripe: Stripe, disks: Iterable[int], tally: Tally) -> None:
    """The page cache hides rot, and keeps what a failed sync never wrote."""

    def drop(files: Files) -> None:
        files.drop_cached(Chunk.of(reader.array.id, stripe, files.number).path)

    reader.gather(stripe, dict.fromkeys(sorted(disks), drop), tally)


def read_columns(
    reader: StripeReader,
    stripe: Stripe,
    disks: Iterable[int],
    span: tuple[int, int],
    tally: Tally,
    *,
    follows: bool = False,
) -> Columns:
    """Whole runs, from those of the disks that have them right. The caller holds the disks."""

    def read(files: Files) -> memoryview:
        chunk = Chunk.of(reader.array.id, stripe, files.number)
        return read_runs(files, chunk, *span, tally, follows)

    usable = sorted(set(disks) - reader.wrong_disks(stripe, *span))
    columns = reader.gather(stripe, dict.fromkeys(usable, read), tally)
    tally.read_bytes += sum(map(len, columns.values()))
    return columns


def verified_windows(
    reader: StripeReader, stripe: Stripe, disks: Iterable[int], tally: Tally, start: int = 0
) -> Iterator[tuple[int, Columns]]:
    """Each window's start, and the chunks that are right so far. The caller holds the disks."""

    def check(first: int, last: int, files: Files) -> memoryview:
        chunk = Chunk.of(reader.array.id, stripe, files.number)
        if first == start:
            files.drop_cached(chunk.path)
        if not first and (head_bytes := chunk.offset_of(0)):
            chunk.check_head(files.read(chunk.path, [(0, head_bytes)], seeks=False)[0])
        data = read_runs(files, chunk, first, last, tally, follows=first > start)
        if first < chunk.length <= last and stripe.is_sealed:
            chunk.check_tail(files.read(chunk.path, [chunk.tail_span()], seeks=False)[0])
        return data

    intact = set(disks)
    for window in windows(stripe, start):
        intact -= reader.wrong_disks(stripe, 0, TAIL + 1)
        actions = dict.fromkeys(sorted(intact), partial(check, *window))
        columns = reader.gather(stripe, actions, tally)
        tally.read_bytes += sum(map(len, columns.values()))
        intact = set(columns)
        yield window[0], columns
        if not intact:
            return


def verify(
    reader: StripeReader, stripe: Stripe, disks: Iterable[int], tally: Tally, start: int = 0
) -> Generator[None, None, set[int]]:
    """Returns the disks whose chunk is right from `start` on. The caller holds them."""
    intact = set(disks)
    for first, columns in verified_windows(reader, stripe, intact, tally, start):
        intact = set(columns)
        if intact and first + _WINDOW_BYTES < stripe.length:
            yield
    return intact


def find_holes(reader: StripeReader, stripe: Stripe, tally: Tally) -> Iterator[None]:
    """If a stripe has too many damaged chunks, note what is unreadable of each."""
    array, catalog, table = reader.array, reader.catalog, reader.catalog.stripes
    with catalog.lock:
        damaged, inventories = table.missing_from(stripe), list(table.inventories)
    if array.can_recover(stripe, damaged | array.power.failed()):
        return

    def size(files: Files) -> int:
        name = chunk_name(Chunk.of(array.id, stripe, files.number).described.id)
        return dict(files.sizes(FOLDER, [name])).get(name, -1)

    def unreadable(disk: int, start: int, end: int) -> Iterator[Flaw | None]:
        """None marks a step."""
        chunk, run = Chunk.of(array.id, stripe, disk), run_bytes(stripe)
        end = min(end, -(-chunk.length // run) * run)
        if start >= end or disk not in array.healthy():
            return
        is_cut = chunk.run_spans(start, end)[0][0] >= sizes[disk]
        # A last run gets a second try, since one error may pass.
        tries = range(0 if is_cut else 1 + (end - start == run))
        if any(read_columns(reader, stripe, [disk], (start, end), tally) for _ in tries):
            yield None
        elif is_cut or end - start == run:
            yield Flaw(disk, start, end)
        else:
            middle = start + (end - start) // run // 2 * run
            yield from unreadable(disk, start, middle)
            yield from unreadable(disk, middle, end)

    holes: list[Flaw] = []
    with array.awake(disks := sorted(damaged & array.healthy()), "its damage is measured"):
        sizes = reader.gather(stripe, dict.fromkeys(disks, size), tally)
        for disk in (disk for disk, found in sizes.items() if found >= 0):
            for flaw in (each for span in windows(stripe) for each in unreadable(disk, *span)):
                if flaw and holes and holes[-1][::2] == flaw[:2]:
                    holes[-1] = holes[-1]._replace(end=flaw.end)
                elif flaw:
                    holes.append(flaw)
                yield
    with catalog.lock:
        # A chunk may have been mended meanwhile, or its disk replaced.
        same = {d for d in table.missing_from(stripe) if table.inventories[d] == inventories[d]}
        for disk in same.intersection(d for d, found in sizes.items() if found < 0):
            table.flaws.note_gone(stripe.id, disk)
        if holes := [flaw for flaw in holes if flaw.disk in same]:
            table.flaws.note_holes(stripe.id, holes)


def run_to_end(steps: Generator[None, None, T]) -> T:
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return cast(T, end.value)
