"""Working on several stripes at once, so that a rebuild of the index keeps all disks busy."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from coldspin.store.members import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADS = 16
_ITEMS_PER_ROUND = 64


def in_parallel(
    array: Array, work: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    """As `map`. Results come in rounds, which bounds the memory that they take."""
    for first in range(0, len(items), _ITEMS_PER_ROUND):
        yield from _round(array, work, items[first : first + _ITEMS_PER_ROUND])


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
