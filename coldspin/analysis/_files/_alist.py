"""MacKay's alist, and the labelled forms that share its header.

The header is n, m and perhaps the field's size; the largest weights, which may be left out; the
column weights; and the row weights. Then come, with a line for each column or row:

- an alist: the rows of each column and the columns of each row, from 1, each with its label;
- KN: only the columns of each row, with their labels;
- UBS and BeiDou: the columns of each row, from 0, and then the labels of each row.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files._text import Row, as_number
from coldspin.analysis._files._written import ABSENT, FIELD_BITS, Labels, Written
from coldspin.analysis._matrix import MAX_SIDE

Entries = NDArray[np.int16]


def looks_like_alist(rows: list[Row]) -> bool:
    """Is the header an alist's, so that a fault is better reported as an alist's too?"""
    if len(rows) < 3 or rows[0].cells[0] == "0":
        return False
    header, second, third = (row.cells for row in rows[:3])
    if len(header) in (2, 3) and len(second) == 2 and len(third) > 2:
        return True
    return len(header) == 3 and as_number(header[2]) in FIELD_BITS and len(second) > 3


def parse_alist(rows: list[Row]) -> Written:
    """A matrix with more rows than columns was saved transposed."""
    has_largest = len(rows) < 2 or len(rows[1].cells) <= 2
    if has_largest and rows[0].cells[0] == "2":
        # Two column weights look like the two largest weights.
        with suppress(AnalysisError):
            return _parse(rows, has_largest=False)
    return _parse(rows, has_largest)


def _parse(rows: list[Row], has_largest: bool) -> Written:
    """If no form fits, the error is that of the form whose number of lines comes nearest."""
    errors = []
    for form in _Reader(rows, has_largest).likely_forms():
        try:
            written = form(_Reader(rows, has_largest))
        except AnalysisError as error:
            errors.append(error)
        else:
            height, width = written.entries.shape
            return replace(written, entries=written.entries.T) if height > width else written
    raise errors[0]


class _Reader:
    def __init__(self, rows: list[Row], has_largest: bool) -> None:
        self._left = deque(rows)
        self._last = rows[0]
        self._sign_of_powers: str | None = None
        header = self._next("the header").numbers()
        if len(header) not in (2, 3):
            raise self._last.error("an alist starts with its numbers of columns and rows")
        self._columns, self._rows, self._size = [*header, 2][:3]
        if not 1 <= min(header[:2]) <= max(header[:2]) <= MAX_SIDE:
            raise self._last.error(
                f"the matrix is {self._rows} x {self._columns}; a side must be from 1 to {MAX_SIDE}"
            )
        if self._size not in FIELD_BITS:
            raise self._last.error(
                f"the field size must be a power of 2 up to 256, not {self._size}"
            )
        self._is_labelled = len(header) == 3
        largest = self._next("the largest weights").numbers() if has_largest else [MAX_SIDE] * 2
        if len(largest) != 2:
            raise self._last.error("expected the largest column weight and the largest row weight")
        self._column_weights = self._weights(self._columns, "column", largest[0])
        self._column_weights_line = self._last
        self._row_weights = self._weights(self._rows, "row", largest[1])

    def likely_forms(self) -> list[Callable[["_Reader"], Written]]:
        lines: dict[Callable[[_Reader], Written], int] = {
            _Reader.columns_and_rows: self._columns + self._rows,
            _Reader.rows_only: self._rows,
            _Reader.indices_then_labels: 2 * self._rows,
        }
        if not self._is_labelled:
            return [_Reader.columns_and_rows]
        return sorted(lines, key=lambda form: abs(lines[form] - len(self._left)))

    def columns_and_rows(self) -> Written:
        by_column, _ = self._lists(self._column_weights, "column", "row", self._rows)
        by_row, lines = self._lists(self._row_weights, "row", "column", self._columns)
        for row, column in np.argwhere(by_row != by_column.T)[:1]:
            raise lines[row].error(
                f"the lists of row {row + 1} and column {column + 1} disagree about their entry"
            )
        return self._finish(by_row, "polynomial")

    def rows_only(self) -> Written:
        by_row, _ = self._lists(self._row_weights, "row", "column", self._columns)
        return self._finish(by_row, "power")

    def indices_then_labels(self) -> Written:
        entries = np.full((self._rows, self._columns), ABSENT, dtype=np.int16)
        listed = {}
        for row in np.flatnonzero(self._row_weights).tolist():
            listed[row] = self._row_of(row, "columns")
            self._check_indices(listed[row], f"row {row + 1}", "column", range(self._columns))
        for row, columns in listed.items():
            labels = self._row_of(row, "labels")
            self._check_labels(labels, lowest=1)
            entries[row, columns] = labels
        return replace(self._finish(entries, "power"), first_power=1)

    def _finish(self, entries: Entries, usual_labels: Labels) -> Written:
        if self._left:
            raise self._left[0].error("there is more after the last row's list")
        counts = (entries != ABSENT).sum(axis=0)
        for column in np.flatnonzero(counts != self._column_weights)[:1]:
            raise self._column_weights_line.error(
                f"column {column + 1} has the weight {self._column_weights[column]}, "
                f"but {counts[column]} rows list it"
            )
        if self._size == 2:
            # A pattern, which serves in any field.
            return Written((entries != ABSENT).astype(np.int16), labels="polynomial")
        return Written(
            entries,
            field_bits=FIELD_BITS[self._size],
            usual_labels=usual_labels,
            sign_of_powers=self._sign_of_powers,
        )

    def _weights(self, count: int, kind: str, largest: int) -> list[int]:
        """They may be wrapped over several lines."""
        first = self._next(f"the {kind} weights")
        weights = first.numbers()
        while len(weights) < count and self._left and len(self._left[0].cells) <= len(first.cells):
            weights += self._next(f"the {kind} weights").numbers()
        if len(weights) != count:
            raise first.error(f"expected {count} {kind} weights, found {len(first.cells)}")
        if max(weights) > largest:
            raise first.error(f"a {kind} weight is {max(weights)}, above the stated {largest}")
        return weights

    def _lists(
        self, weights: list[int], kind: str, other: str, length: int
    ) -> tuple[Entries, list[Row]]:
        entries = np.full((len(weights), length), ABSENT, dtype=np.int16)
        lines = []
        for index, weight in enumerate(weights):
            name = f"{kind} {index + 1}"
            # Without padding, an empty list is a blank line, and those are gone by now.
            if weight or (self._left and max(self._left[0].numbers(ABSENT)) <= 0):
                indices, labels = self._pairs(self._next(f"the list of {name}"))
                if len(indices) != weight:
                    raise self._last.error(
                        f"{name} lists {len(indices)} {other}s, but its weight is {weight} "
                        "(indices count from 1; 0 is padding)"
                    )
                self._check_indices(indices, name, other, range(1, length + 1))
                entries[index, [at - 1 for at in indices]] = labels
            lines.append(self._last)
        return entries, lines

    def _pairs(self, row: Row) -> tuple[list[int], list[int]]:
        numbers = row.numbers(ABSENT)
        if not self._is_labelled:
            indices = [at for at in numbers if at]
            return indices, [1] * len(indices)
        if len(numbers) % 2:
            raise row.error("expected pairs of an index and a label")
        labels = [label for at, label in zip(numbers[::2], numbers[1::2], strict=True) if at]
        self._check_labels(labels, lowest=0)
        if 0 in labels:
            self._sign_of_powers = self._sign_of_powers or f"line {row.line}: a label is 0"
        return [at for at in numbers[::2] if at], labels

    def _row_of(self, row: int, kind: str) -> list[int]:
        numbers = self._next(f"the {kind} of row {row + 1}").numbers()
        if len(numbers) != self._row_weights[row]:
            raise self._last.error(
                f"row {row + 1} lists {len(numbers)} {kind}, "
                f"but its weight is {self._row_weights[row]}"
            )
        return numbers

    def _check_indices(self, indices: list[int], name: str, other: str, valid: range) -> None:
        seen = set()
        for at in indices:
            if at not in valid:
                raise self._last.error(
                    f"{name} lists {other} {at} of {len(valid)}, counted from {valid[0]}"
                )
            if at in seen:
                raise self._last.error(f"{name} lists {other} {at} twice")
            seen.add(at)

    def _check_labels(self, labels: list[int], lowest: int) -> None:
        for label in labels:
            if not lowest <= label < self._size:
                raise self._last.error(f"label {label} is not from {lowest} to {self._size - 1}")

    def _next(self, expected: str) -> Row:
        if not self._left:
            raise AnalysisError(f"line {self._last.line}: the file ends here, before {expected}")
        self._last = self._left.popleft()
        return self._last
