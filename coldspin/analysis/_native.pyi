from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

# Entries row by row, the number of rows, products then inverses padded to 256, the field's order.
_Packed: TypeAlias = tuple[bytes, int, bytes, int]
# Called many times a second; an exception from it ends the search.
_Tick: TypeAlias = Callable[[], None]

def stopping_sets(
    matrix: _Packed,
    size: int,
    max_active: int,
    only_dependent: bool,
    stop_after: int,
    keep: int,
    tick: _Tick,
    /,
) -> tuple[int, bytes, int]:
    """How many sets were found, the columns of the first `keep`, and the steps taken."""

def count_correctable(matrix: _Packed, peel_only: bool, max_size: int, tick: _Tick, /) -> list[int]:
    """The number of correctable patterns of each size from 0 to `max_size`."""

def first_failures(
    matrix: _Packed, peel_only: bool, samples: int, seed: int, tick: _Tick, /
) -> list[int]:
    """For each size to rows + 1, how many random erasure orders first fail there."""

def dependent(matrix: _Packed, sets: NDArray[Any], size: int, /) -> bytes:
    """One flag for each set of columns."""

def tally(
    matrix: _Packed,
    sets: NDArray[Any],
    size: int,
    weights: NDArray[Any],
    move: tuple[int, int, int],
    cost: NDArray[Any],
    /,
) -> None:
    """Add each set's weight to cost[x, y] where labels x, y at (column, row, row) break it."""
