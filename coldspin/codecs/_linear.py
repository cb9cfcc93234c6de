"""Gaussian elimination on short vectors.

A vector is `bytes`, or the same bytes as a little-endian integer. `bytes.translate` then scales it
and `^` adds it, each in one call: for vectors this short, several times faster than numpy.
"""

from collections.abc import Iterable, Sequence

from coldspin.codecs._field import Field

_as_int = int.from_bytes


def independent(field: Field, vectors: Sequence[bytes], order: Iterable[int]) -> list[int]:
    """The indices in `order` whose vector lies outside the span of those before it."""
    width = len(vectors[0])
    times = field.times
    basis: list[tuple[int, bytes]] = []
    chosen = []
    for index in order:
        vector = _as_int(vectors[index], "little")
        for shift, unit in basis:
            if factor := vector >> shift & 255:
                vector ^= _as_int(unit.translate(times[factor]), "little")
        if vector:
            shift = (vector.bit_length() - 1) & ~7
            scale = times[field.reciprocals[vector >> shift]]
            basis.append((shift, vector.to_bytes(width, "little").translate(scale)))
            chosen.append(index)
            if len(chosen) == width:
                break
    return chosen


class Echelon:
    """Some rows of a matrix under Gauss-Jordan elimination, one chosen column at a time."""

    def __init__(self, field: Field, matrix: Sequence[bytes], rows: Iterable[int]) -> None:
        self._field = field
        self._width = len(matrix[0])
        self._rows = {row: _as_int(matrix[row], "little") for row in rows}
        self.spare_rows = list(self._rows)
        self.pivot_rows: dict[int, int] = {}
        self.inversions = 0

    def pivot(self, column: int) -> None:
        """Clear `column` from all rows but one. Does nothing if no spare row holds it."""
        rows, times, shift = self._rows, self._field.times, 8 * column
        for chosen in self.spare_rows:
            if lead := rows[chosen] >> shift & 255:
                break
        else:
            return
        scale = times[self._field.reciprocals[lead]]
        unit = rows[chosen].to_bytes(self._width, "little").translate(scale)
        for row, vector in rows.items():
            if factor := vector >> shift & 255:
                rows[row] = vector ^ _as_int(unit.translate(times[factor]), "little")
        rows[chosen] = _as_int(unit, "little")
        self.inversions += lead != 1
        self.spare_rows.remove(chosen)
        self.pivot_rows[column] = chosen

    def equation(self, column: int) -> bytes:
        """The row that holds a 1 in this pivot column, and 0 in every other pivot column."""
        return self._rows[self.pivot_rows[column]].to_bytes(self._width, "little")

    def undetermined(self, wanted: Iterable[int], unknown: Iterable[int]) -> list[int]:
        """The wanted columns that no row isolates, once every unknown column was tried."""
        free = sum(255 << 8 * column for column in unknown if column not in self.pivot_rows)
        return [
            column
            for column in wanted
            if column not in self.pivot_rows or self._rows[self.pivot_rows[column]] & free
        ]
