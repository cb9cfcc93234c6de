"""Working on several stripes at once, so that a rebuild of the index keeps all disks busy."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from coldspin.store.members import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADS = 16
_ITEMS_PER_ROUND = 64
_BYTES_PER_ROUND = 64 << 20


def in_parallel(
    array: Array,
    work: Callable[[Item], Result],
    items: Sequence[Item],
    result_bytes: Callable[[Item], int] = lambda _: 0,
) -> Iterator[Result]:
    """As `map`. Results come in rounds, which bounds the memory that they take."""
    batch, size = list[Item](), 0
    for item in items:
        batch.append(item)
        size += result_bytes(item)
        if len(batch) == _ITEMS_PER_ROUND or size >= _BYTES_PER_ROUND:
            yield from _round(array, work, batch)
            batch, size = [], 0
    yield from _round(array, work, batch)


def _round(array: Array, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    results: dict[int, Result] = {}
    errors: list[Exception] = []
    left, done = iter(list(enumerate(items))), array.threads.bell()

    def run() -> None:
        try:
            for place, item in left:
                results[place] = work(item)
        except Exception as error:
            errors.append(error)
        done.ring()

    count = min(_THREADS, len(items))
    for _ in range(count):
        array.threads.start("rebuilding the index", run)
    for _ in range(count):
        done.wait()
    if errors:
        raise errors.pop()
    return [results[place] for place in range(len(items))]
