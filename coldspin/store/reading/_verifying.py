"""Checking every byte of chunk files, a window at a time."""

from collections.abc import Generator, Iterable, Iterator
from functools import partial
from typing import TypeVar, cast

from coldspin.disk_sim import Files
from coldspin.store.format import Chunk, Stripe, run_bytes
from coldspin.store.reading._stripe_reader import StripeReader, read_runs
from coldspin.store.reading._tally import Tally

T = TypeVar("T")

# Long beside a seek, and short enough for a client to wait behind.
_WINDOW_BYTES = 1 << 20


def windows(stripe: Stripe, start: int = 0) -> Iterator[tuple[int, int]]:
    """The ranges in which background work goes through a stripe's chunks."""
    step = _WINDOW_BYTES // run_bytes(stripe) * run_bytes(stripe)
    return ((at, at + step) for at in range(start, stripe.length, step))


def verify(
    reader: StripeReader, stripe: Stripe, disks: Iterable[int], tally: Tally, start: int = 0
) -> Generator[None, None, set[int]]:
    """Returns the disks whose chunk is right from `start` on. The caller holds them."""

    def check(first: int, last: int, files: Files) -> int:
        chunk = Chunk.of(reader.array.id, stripe, files.number)
        if not first and (head_bytes := chunk.offset_of(0)):
            chunk.check_head(files.read(chunk.path, [(0, head_bytes)], seeks=False)[0])
        size = len(read_runs(files, chunk, first, last, tally, follows=first > start))
        if first < chunk.length <= last and stripe.is_sealed:
            (tail,) = files.read(chunk.path, [chunk.tail_span()], seeks=False)
            chunk.check_tail(tail)
            size += len(tail)
        return size

    intact = set(disks)
    for window in windows(stripe, start):
        if window[0] > start:
            yield
        actions = dict.fromkeys(sorted(intact), partial(check, *window))
        sizes = reader.gather(stripe, actions, tally)
        tally.read_bytes += sum(sizes.values())
        if not (intact := set(sizes)):
            break
    return intact


def run_to_end(steps: Generator[None, None, T]) -> T:
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return cast(T, end.value)
