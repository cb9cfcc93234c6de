"""Matrix Market: a banner, the shape, then every entry column by column, or a list of them."""

import re
from itertools import islice
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files._text import Row, as_number
from coldspin.analysis._files._written import ABSENT, MAX_LABEL, Written
from coldspin.analysis._matrix import MAX_SIDE

BANNER = re.compile(r"%(?: (?=\w+ matrix (?:coordinate|array)))?MatrixMarket\b(.*)", re.IGNORECASE)

_BANNER_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("integer", "unsigned-integer", "real", "double", "pattern"),
    ("general", "symmetric"),
)
_SEPARATORS = ',;|"'
_CELL = re.compile(rf"[^\s{_SEPARATORS}]+")
_SPACES = str.maketrans(dict.fromkeys(_SEPARATORS, " "))
# A line's content, or a run of comments. Blank lines are passed over within the search.
_CONTENT = re.compile(r"(?:(?:[%#]|```).*+\s*+)++|([^\s,;|\"][^%#\n]*)")
_BATCH_LINES = 16_384
# Marks the end of a line among cells. It starts a comment, so no line's content holds it.
_END = "%"
_NO_NUMBER, _END_VALUE = -2, -3

# A match whose first group is a line's content.
Line = re.Match[str]


def parse_matrix_market(text: str, banner: re.Match[str]) -> Written:
    first = _row(banner)
    first = Row(first.line, [word.lower() for word in first.cells])
    is_sparse, is_pattern, is_symmetric = _kind(first)
    lines = filter(itemgetter(1), _CONTENT.finditer(text, banner.end()))
    last = next(lines, banner)
    shape = _row(last)
    if last is banner or len(shape.cells) != 2 + is_sparse:
        expected = "rows, columns and entries" if is_sparse else "rows and columns"
        raise shape.error(f"the numbers of {expected} must follow the banner")
    rows, columns, *stated = shape.numbers()
    if not 1 <= min(rows, columns) <= max(rows, columns) <= MAX_SIDE:
        raise shape.error(f"the matrix is {rows} x {columns}; a side must be from 1 to {MAX_SIDE}")
    if is_symmetric and rows != columns:
        raise shape.error(f"a symmetric matrix cannot be {rows} x {columns}")
    room = rows * (rows + 1) // 2 if is_symmetric else rows * columns
    count = stated[0] if is_sparse else room
    if count > room:
        raise shape.error(f"{count} entries do not fit in a matrix of {rows} x {columns}")
    matrix = _Matrix(rows, columns, is_sparse, is_pattern, is_symmetric)
    while batch := list(islice(lines, min(_BATCH_LINES, count - matrix.count))):
        matrix.add(batch)
        last = batch[-1]
    if matrix.count < count:
        raise _row(last).error(f"the file ends here, after {matrix.count} of {count} entries")
    for extra in lines:
        raise _row(extra).error(f"there is more after the {count} entries")
    entries = matrix.entries
    return Written(
        np.maximum(entries, entries.T) if is_symmetric else entries,
        labels="polynomial" if is_pattern else None,
        sign_of_powers=matrix.sign_of_powers,
    )


class _Matrix:
    """Takes in entries a batch of lines at a time, since a file may list a million."""

    def __init__(
        self, rows: int, columns: int, is_sparse: bool, is_pattern: bool, is_symmetric: bool
    ) -> None:
        self.entries = np.full((rows, columns), ABSENT, dtype=np.int16)
        self.count = 0
        self.sign_of_powers: str | None = None
        self._is_pattern, self._is_symmetric = is_pattern, is_symmetric
        self._parts = ["a row", "a column"] * is_sparse + ["a value"] * (not is_pattern)
        self._is_listed = np.zeros(rows * columns, dtype=bool)
        # An array goes down each column, from the diagonal if it is symmetric.
        stored = np.tri(rows, columns, 0 if is_symmetric else columns, dtype=bool)
        self._array_order = None if is_sparse else np.argwhere(stored.T)[:, ::-1]

    def add(self, lines: list[Line]) -> None:
        """Refuses the first line that has a fault."""
        numbers = _leading_numbers(lines, len(self._parts))
        labels = np.ones(len(numbers), dtype=np.int64) if self._is_pattern else numbers[:, -1]
        if self._array_order is None:
            positions = numbers[:, :2] - 1
        else:
            positions = self._array_order[self.count : self.count + len(numbers)]
        places = np.ravel_multi_index(
            tuple((np.sort(positions) if self._is_symmetric else positions).T),
            self.entries.shape,
            mode="clip",
        )
        is_repeat = np.ones(len(places), dtype=bool)
        is_repeat[np.unique(places, return_index=True)[1]] = False
        is_too_large = labels > MAX_LABEL
        is_outside = (positions.min(axis=1) < 0) | (
            (positions - self.entries.shape).max(axis=1) >= 0
        )
        for at in np.flatnonzero(is_too_large | is_outside | is_repeat | self._is_listed[places]):
            raise self._misplaced(_row(lines[at]), is_too_large[at], is_outside[at])
        if len(numbers) < len(lines):
            malformed = _row(lines[len(numbers)])
            if len(malformed.cells) == len(self._parts):
                malformed.numbers(ABSENT)  # raises, and names the cell
            raise malformed.error(f"expected only {', '.join(self._parts)}")
        if not self.sign_of_powers and ABSENT in labels:
            self.sign_of_powers = f"line {_row(lines[labels.argmin()]).line}: an entry is -1"
        self.entries[tuple(positions.T)] = labels
        self._is_listed[places] = True
        self.count += len(lines)

    def _misplaced(self, line: Row, is_too_large: bool, is_outside: bool) -> AnalysisError:
        numbers = line.numbers(ABSENT)
        if is_too_large:
            return line.error(f"entry {numbers[-1]} is outside GF(256), the largest field")
        place, (rows, columns) = f"row {numbers[0]}, column {numbers[1]}", self.entries.shape
        if is_outside:
            return line.error(f"{place} is outside {rows} x {columns}, counted from 1")
        return line.error(f"{place} is listed twice")


def _kind(banner: Row) -> tuple[bool, bool, bool]:
    """Whether the matrix is sparse, whether it has no values, and whether it is symmetric."""
    if len(banner.cells) != len(_BANNER_WORDS):
        raise banner.error("the banner must go on like this: matrix coordinate integer general")
    for word, known in zip(banner.cells, _BANNER_WORDS, strict=True):
        if word not in known:
            raise banner.error(f"the banner has {word!r:.40} where {' or '.join(known)} is read")
    _, layout, values, symmetry = banner.cells
    if (layout, values) == ("array", "pattern"):
        raise banner.error("an array cannot be a pattern")
    return layout == "coordinate", values == "pattern", symmetry == "symmetric"


def _row(line: Line) -> Row:
    """One cell more than the longest line has is enough to refuse it."""
    cells = [cell[0] for cell in islice(_CELL.finditer(line[1]), len(_BANNER_WORDS) + 1)]
    return Row(1 + line.string.count("\n", 0, line.start()), cells)


def _leading_numbers(lines: list[Line], width: int) -> NDArray[np.int64]:
    """A row for each line, up to the first that is not `width` numbers from -1 up."""
    text = f" {_END} ".join(map(itemgetter(1), lines)) + f" {_END}"
    room = len(lines) * (width + 1)
    cells = text.translate(_SPACES).split(maxsplit=room)[:room]
    # Few cells differ, so each spelling is parsed once.
    values = {cell: _value(cell) for cell in set(cells)} | {_END: _END_VALUE}
    table = np.full(room, _NO_NUMBER)
    table[: len(cells)] = np.fromiter(map(values.__getitem__, cells), np.int64, len(cells))
    numbers, ends = table.reshape(-1, width + 1)[:, :-1], table[width :: width + 1]
    is_whole = (numbers >= ABSENT).all(axis=1) & (ends == _END_VALUE)
    return numbers[: len(lines) if is_whole.all() else is_whole.argmin()]


def _value(cell: str) -> int:
    """A number above every limit is cut down, to fit an array."""
    number = as_number(cell)
    return _NO_NUMBER if number is None or number < ABSENT else min(number, MAX_SIDE + 1)
