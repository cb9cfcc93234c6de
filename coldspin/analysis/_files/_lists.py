"""Tells a plain matrix from a list of positions, or from lists of indexes.

Every such list is also a valid matrix. So a table is refused only if neither chance nor a formula
would give a matrix its shape. One that merely could be a list is read, with a note.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from math import comb, lgamma, log

from coldspin.analysis._files._text import Row

Table = list[list[int]]
Positions = list[tuple[int, ...]]

# The odds against a random matrix from which a table is taken for a list.
_SURE_LOG_ODDS = log(100_000)

POSITIONS = (
    "this looks like a list of rows and columns, not a matrix; "
    "save it as Matrix Market, with its banner and its shape"
)
_INDEXES = (
    "these look like lists of indexes, not rows of a matrix; "
    "save them as an alist, or save a matrix as Matrix Market or .npy"
)
_PERHAPS_POSITIONS = (
    "the numbers are read as entries; if they are a list of rows and columns, "
    "save it as Matrix Market, with its banner and its shape"
)
_PERHAPS_INDEXES = "the numbers are read as entries; if they are lists of indexes, save an alist"


def check_for_lists(first: Row, table: Table) -> tuple[str, ...]:
    """Refuse a table that is surely a list, and give a note for each kind that it may be."""
    notes = []
    if _may_be_positions(table):
        if _are_surely_positions(table):
            raise first.error(POSITIONS)
        notes.append(_PERHAPS_POSITIONS)
    if lists := _as_lists(table):
        if _are_surely_lists(table, lists):
            raise first.error(_INDEXES)
        is_spread = len(set().union(*lists)) >= 2 * len(table[0])
        if is_spread or _all_rise(lists) or _is_regular(lists):
            notes.append(_PERHAPS_INDEXES)
    return tuple(notes)


def _may_be_positions(table: Table) -> bool:
    """Does the first line give their shape and number, are they in order, or do they fill one?"""
    if len(table[0]) not in (2, 3) or len(table) < 4:
        return False
    first, *rest = _positions(table)
    if max(map(max, rest)) <= 1:
        return False
    if _starts_with_shape(table):
        return True
    if len(rest) == 3 or min(map(len, _sides(rest))) in (1, len(rest)):
        return False
    # The first line may be a shape, or one of them.
    if _fill_a_matrix(rest) or _fill_a_matrix([first, *rest]):
        return True
    return any(
        all(before[::step] < after[::step] for before, after in pairwise(rest)) for step in (1, -1)
    )


def _are_surely_positions(table: Table) -> bool:
    """Their order is no evidence, since the rows of any matrix may have been sorted."""
    positions = _positions(table)
    if _starts_with_shape(table):
        return _are_a_check_matrix(positions[1:], table[0][:2])
    return any(
        _fill_a_matrix(listed) and _are_a_check_matrix(listed, [*map(len, _sides(listed))])
        for listed in (positions, positions[1:])
    )


def _are_a_check_matrix(positions: Positions, shape: list[int]) -> bool:
    """Is the shape that of a sparse check matrix, which random pairs would hardly keep to?"""
    (checks, length), count = sorted(shape), len(positions)
    # A table that counts through all pairs of elements would have a check on every column.
    weight = max(max(Counter(side).values()) for side in zip(*positions, strict=True))
    if not (2 < checks < length - 1 and weight < length < count <= checks * length):
        return False
    log_of_lists = lgamma(checks * length + 1) - lgamma(checks * length - count + 1)
    return 2 * count * log(length) - log_of_lists >= _SURE_LOG_ODDS


def _positions(table: Table) -> Positions:
    return [tuple(row[:2]) for row in table]


def _sides(positions: Positions) -> list[set[int]]:
    return [set(side) for side in zip(*positions, strict=True)]


def _starts_with_shape(table: Table) -> bool:
    first, positions = table[0], _positions(table[1:])
    return first[2:] == [len(positions)] == [len(set(positions))] and all(
        row <= first[0] and column <= first[1] for row, column in positions
    )


def _fill_a_matrix(positions: Positions) -> bool:
    sides = _sides(positions)
    # Entries of GF(4) would often do so by chance.
    return (
        max(map(len, sides)) > 4
        and len(set(positions)) == len(positions)
        and all(map(_has_no_gap, sides))
    )


def _as_lists(table: Table) -> Table:
    """The rows without their padding, if each could list some of a set of rows or columns."""
    if len(table) < 2 or len(table[0]) < 2:
        return []
    for lists in (table, [_without_padding(row) for row in table]):
        indexes = set().union(*lists)
        if (
            len(indexes) > len(table[0])
            and _has_no_gap(indexes)
            and all(1 < len(row) == len(set(row)) for row in lists)
        ):
            return lists
    return []


def _are_surely_lists(table: Table, lists: Table) -> bool:
    """Do they rise, or use each index equally often, beyond what random entries would?"""
    columns = zip(*set(map(tuple, table)), strict=True)
    if len(lists) < 3 or all(map(_fits_a_formula, columns)):
        return False
    indexes, log_odds = len(set().union(*lists)), 0.0
    if _all_rise(lists):
        log_of_rows = len(table[0]) * log(len(set().union(*table)))
        distinct = set(map(tuple, lists))
        log_odds = sum(log_of_rows - log(comb(indexes, len(row))) for row in distinct)
    if _is_regular(lists):
        cells = sum(map(len, lists))
        log_of_regular = lgamma(cells + 1) - indexes * lgamma(cells // indexes + 1)
        log_odds = max(log_odds, cells * log(indexes) - log_of_regular)
    return log_odds >= _SURE_LOG_ODDS


def _fits_a_formula(column: Sequence[int]) -> bool:
    """In a Vandermonde, Cauchy or circulant matrix, a column is constant or never repeats."""
    return len(set(column)) in (1, len(column))


def _without_padding(row: list[int]) -> list[int]:
    return row[: max((at for at, number in enumerate(row, 1) if number), default=0)]


def _has_no_gap(numbers: set[int]) -> bool:
    return min(numbers) in (0, 1) and max(numbers) - min(numbers) + 1 == len(numbers)


def _all_rise(lists: Table) -> bool:
    return all(row == sorted(row) for row in lists)


def _is_regular(lists: Table) -> bool:
    weights = set(Counter(index for row in lists for index in row).values())
    return len(weights) == 1 and weights != {1}
