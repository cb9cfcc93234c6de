"""Refuses what has rows of numbers and yet is no plain matrix."""

import re
from collections import Counter
from itertools import islice, pairwise

from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files._text import Row

_NAMED_MATRIX = re.compile(r"=(?:\s*+[\w.]*+\(?\s*+\[[\s\[]*+|(?<!==)[^\S\n]*+\n\s*+)-?\d")
_END_OF_NESTED = re.compile(r"\][\s,]*+\]")
_END_OF_MATLABS = re.compile(r";\s*+-?\d[^\[\];]*+[;\s]*+\]")
# As in a title's "entries in [0, 256)".
_HALF_OPEN = re.compile(r"\[\d++, ?\w++\)")
_OCTAVE_TYPE = re.compile(r"# type: (sparse )?(?:\w++ )?matrix")
_SEVERAL = "holds more than one matrix; keep only H"
_POSITIONS = (
    "this looks like a list of rows and columns, not a matrix; "
    "save it as Matrix Market, with its banner and its shape"
)
_INDEXES = (
    "these look like lists of indexes, not rows of a matrix; "
    "save them as an alist, or save a matrix as Matrix Market or .npy"
)


def check_octave_comments(text: str) -> None:
    """Octave's `save` tells only in comments what its rows of numbers are."""
    matrices = list(islice(_OCTAVE_TYPE.finditer(text), 2))
    if len(matrices) > 1:
        raise AnalysisError(_SEVERAL)
    if matrices and matrices[0][1]:
        raise AnalysisError("is a sparse matrix of Octave's; save full(H)")


def check_one_matrix(text: str) -> None:
    end = _END_OF_NESTED.search(text) or _END_OF_MATLABS.search(text)
    names = list(islice(_NAMED_MATRIX.finditer(text), 2))
    if len(names) > 1 or (end and text.rfind("[") >= end.end()):
        raise AnalysisError(_SEVERAL)


def check_entries(rows: list[Row], matrix: list[list[int]], lines: list[str]) -> None:
    """For rows that are all of one width."""
    if _lists_positions(matrix):
        raise rows[0].error(_POSITIONS)
    if len(lists := _as_lists(matrix)) > 2 and (_all_rise(lists) or _is_regular(lists)):
        raise rows[0].error(_INDEXES)
    text = _HALF_OPEN.sub("", "".join(lines))
    if text.count("[") > text.count("]"):
        raise rows[-1].error("the file ends here, before the closing bracket")
    _check_bit_groups(rows)
    _check_tabs(rows, lines)


def doubts_of_lists(matrix: list[list[int]]) -> tuple[str, ...]:
    """For lists that are too few, or too unordered, to be sure of."""
    lists = _as_lists(matrix)
    if lists and (_all_rise(lists) or len(set().union(*lists)) >= 2 * len(matrix[0])):
        return ("the numbers are read as entries; if they are lists of indexes, save an alist",)
    return ()


def _as_lists(matrix: list[list[int]]) -> list[list[int]]:
    """The rows without their padding, if each could list some of a set of rows or columns."""
    if len(matrix) < 2 or len(matrix[0]) < 2:
        return []
    for lists in (matrix, [_without_padding(row) for row in matrix]):
        indexes = set().union(*lists)
        if (
            len(indexes) > len(matrix[0])
            and _has_no_gap(indexes)
            and all(1 < len(row) == len(set(row)) for row in lists)
        ):
            return lists
    return []


def _without_padding(row: list[int]) -> list[int]:
    return row[: max((at for at, number in enumerate(row, 1) if number), default=0)]


def _has_no_gap(numbers: set[int]) -> bool:
    return min(numbers) in (0, 1) and max(numbers) - min(numbers) + 1 == len(numbers)


def _all_rise(lists: list[list[int]]) -> bool:
    return all(row == sorted(row) for row in lists)


def _is_regular(lists: list[list[int]]) -> bool:
    weights = set(Counter(index for row in lists for index in row).values())
    return len(weights) == 1 and weights != {1}


def _lists_positions(matrix: list[list[int]]) -> bool:
    """Does the first line give their shape and number, are they in order, or do they fill one?"""
    first, positions = matrix[0], [tuple(row[:2]) for row in matrix[1:]]
    if len(first) not in (2, 3) or len(positions) < 3 or max(map(max, positions)) <= 1:
        return False
    if first[2:] == [len(positions)] == [len(set(positions))] and all(
        row <= first[0] and column <= first[1] for row, column in positions
    ):
        return True
    # A tall Vandermonde matrix would put them all in one line, or each in a line of its own.
    lines = min(len(set(side)) for side in zip(*positions, strict=True))
    if len(positions) == 3 or lines in (1, len(positions)):
        return False
    # The first line may be a shape, or one of them.
    if _fill_a_matrix(positions) or _fill_a_matrix([tuple(first[:2]), *positions]):
        return True
    return any(
        all(before[::step] < after[::step] for before, after in pairwise(positions))
        for step in (1, -1)
    )


def _fill_a_matrix(positions: list[tuple[int, ...]]) -> bool:
    sides = [set(side) for side in zip(*positions, strict=True)]
    # Entries of GF(4) would often do so by chance.
    return (
        max(map(len, sides)) > 4
        and len(set(positions)) == len(positions)
        and all(map(_has_no_gap, sides))
    )


def _check_bit_groups(rows: list[Row]) -> None:
    if any("".join(row.cells).strip("01") for row in rows):
        return
    for row in rows:
        for cell in row.cells:
            if cell[0] == "0" and int(cell) > 1:
                raise row.error(
                    f"{cell!r} may be several entries, or one in binary; "
                    "separate all entries, and write them in decimal"
                )


def _check_tabs(rows: list[Row], lines: list[str]) -> None:
    """Blank cells for zeros leave rows of one width if the checks are of one weight."""
    if len({lines[row.line - 1].count("\t") for row in rows}) > 1:
        return
    filled = [[bool(cell.strip()) for cell in lines[row.line - 1].split("\t")] for row in rows]
    if (
        all(sum(cells) == len(rows[0].cells) for cells in filled)
        and len(set(map(tuple, filled))) > 1
    ):
        raise rows[0].error(f"entry {filled[0].index(False) + 1} is empty; write 0 for zero")
