import random
from collections.abc import Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

Item = TypeVar("Item")


class Dice:
    """Random choices that a seed repeats for good.

    Python promises a stable stream for `random()` alone, and numpy for no method of `Generator`.
    """

    def __init__(self, seed: int) -> None:
        self._fraction = random.Random(seed).random

    def below(self, bound: int) -> int:
        return int(self._fraction() * bound)

    def pick(self, options: Sequence[int] | NDArray[Any]) -> int:
        return int(options[self.below(len(options))])

    def shuffled(self, items: Sequence[Item]) -> list[Item]:
        return sorted(items, key=lambda _: self._fraction())
