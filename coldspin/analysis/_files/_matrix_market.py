"""Matrix Market: a banner, the shape, then every entry column by column, or a list of them."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from coldspin.analysis._files._text import Row
from coldspin.analysis._files._written import ABSENT, MAX_LABEL, Written
from coldspin.analysis._matrix import MAX_SIDE

BANNER = re.compile(r"%(?: (?=\w+ matrix (?:coordinate|array)))?MatrixMarket\b(.*)", re.IGNORECASE)

_BANNER_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("integer", "unsigned-integer", "real", "double", "pattern"),
    ("general", "symmetric"),
)
_CELL = re.compile(r"[^\s,;|\"]+")
# A line's content, or a run of comments. Blank lines are passed over within the search.
_CONTENT = re.compile(r"(?:(?:[%#]|```).*+\s*+)++|([^\s,;|\"][^%#\n]*)")


def parse_matrix_market(text: str, banner: re.Match[str]) -> Written:
    first = Row(1 + text.count("\n", 0, banner.start()), _cells(banner[1].lower()))
    is_sparse, is_pattern, is_symmetric = _kind(first)
    lines = _lines(text, banner.end(), first.line)
    last = shape = next(lines, first)
    if shape is first or len(shape.cells) != 2 + is_sparse:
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
    in_order = ((r, c) for c in range(columns) for r in range(c if is_symmetric else 0, rows))
    labels: dict[tuple[int, int], int] = {}
    sign_of_powers = None
    for last in islice(lines, count):
        *position, label = _entry(last, is_sparse, is_pattern)
        row, column = (position[0] - 1, position[1] - 1) if is_sparse else next(in_order)
        if not (0 <= row < rows and 0 <= column < columns):
            raise last.error(
                f"row {row + 1}, column {column + 1} is outside {rows} x {columns}, counted from 1"
            )
        if (row, column) in labels or (is_symmetric and (column, row) in labels):
            raise last.error(f"row {row + 1}, column {column + 1} is listed twice")
        if label == ABSENT:
            sign_of_powers = sign_of_powers or f"line {last.line}: an entry is -1"
        labels[row, column] = label
    if len(labels) < count:
        raise last.error(f"the file ends here, after {len(labels)} of {count} entries")
    for extra in lines:
        raise extra.error(f"there is more after the {count} entries")
    entries = np.full((rows, columns), ABSENT, dtype=np.int16)
    for place, label in labels.items():
        entries[place] = label
    return Written(
        np.maximum(entries, entries.T) if is_symmetric else entries,
        labels="polynomial" if is_pattern else None,
        sign_of_powers=sign_of_powers,
    )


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


def _lines(text: str, start: int, line: int) -> Iterator[Row]:
    for content in _CONTENT.finditer(text, start):
        if content[1]:
            line, start = line + text.count("\n", start, content.start()), content.start()
            yield Row(line, _cells(content[1]))


def _cells(line: str) -> list[str]:
    """One cell more than the longest line has is enough to refuse it."""
    return [cell[0] for cell in islice(_CELL.finditer(line), len(_BANNER_WORDS) + 1)]


def _entry(line: Row, is_sparse: bool, is_pattern: bool) -> list[int]:
    """Its row and column if it has them, then its label."""
    if len(line.cells) != 2 * is_sparse + (not is_pattern):
        parts = ["a row", "a column"] * is_sparse + ["a value"] * (not is_pattern)
        raise line.error(f"expected only {', '.join(parts)}")
    numbers = line.numbers(ABSENT) + [1] * is_pattern
    if numbers[-1] > MAX_LABEL:
        raise line.error(f"entry {numbers[-1]} is outside GF(256), the largest field")
    return numbers
