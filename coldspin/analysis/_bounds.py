"""Random-coding bounds on P_block for (J, K)-regular ensembles, in exact arithmetic."""

from dataclasses import dataclass
from fractions import Fraction
from math import comb

from coldspin.analysis._constructions import strip_height
from coldspin.analysis._engine import MAX_COLUMNS, MAX_ROWS
from coldspin.analysis._errors import check_range

Polynomial = list[int]


@dataclass(frozen=True, slots=True)
class Bounds:
    """Bounds on an ensemble's mean P_block, as the paper prints them: two of them may pass 1.

    `liva` is for independent entries, `spectral` for Gallager's ensemble. `stopping`, the paper's
    own, is for Gallager's ensemble over a large enough field, and does not depend on q.
    """

    erasures: int
    liva: Fraction
    spectral: Fraction
    stopping: Fraction


def ensemble_bounds(
    n: int, column_weight: int, row_weight: int, *, field_bits: int = 8
) -> list[Bounds]:
    """The three bounds for each number of erasures from 1 to the number of checks."""
    check_range("the length", n, 2, MAX_COLUMNS)
    check_range("field_bits", field_bits, 1, 16)
    ensemble = _Ensemble(n, column_weight, row_weight, 1 << field_bits)
    check_range("the number of checks", ensemble.rows, 1, MAX_ROWS)
    sizes = range(1, ensemble.rows + 1)
    words = [ensemble.independent_words(w) for w in sizes]
    gallager_words, deficient = ensemble.gallager_words(), ensemble.deficient_sets()
    return [
        Bounds(
            v,
            liva=_union(words, n, v) / (ensemble.q - 1),
            spectral=min(Fraction(1), _union(gallager_words, n, v) / (ensemble.q - 1)),
            stopping=_union(deficient, n, v),
        )
        for v in sizes
    ]


def _union(expected: list[Fraction], n: int, erasures: int) -> Fraction:
    """All three bounds have this form: `expected[w - 1]` things of size w, times the chance that
    each lies within the erasures."""
    terms = (expected[w - 1] * comb(erasures, w) / comb(n, w) for w in range(1, erasures + 1))
    return sum(terms, Fraction())


class _Ensemble:
    def __init__(self, n: int, column_weight: int, row_weight: int, q: int) -> None:
        self._height = strip_height(n, column_weight, row_weight)
        self._n = n
        self._strips = column_weight
        self._row_weight = row_weight
        self.q = q
        self.rows = self._height * column_weight

    def independent_words(self, weight: int) -> Fraction:
        """The mean number of words of this weight, when entries are nonzero independently."""
        q, density = self.q, Fraction(self._row_weight, self._n)
        satisfied = ((q - 1) * (1 - density * q / (q - 1)) ** weight + 1) / q
        return comb(self._n, weight) * Fraction(q - 1) ** weight * satisfied**self.rows

    def gallager_words(self) -> list[Fraction]:
        """The mean number of words of each weight from 1 up."""
        q, width = self.q, self._row_weight
        row = [comb(width, w) * ((q - 1) ** w + (q - 1) * (-1) ** w) // q for w in range(width + 1)]
        strip = _power(row, self._height, self.rows)
        return [
            Fraction(
                strip[w] ** self._strips, ((q - 1) ** w * comb(self._n, w)) ** (self._strips - 1)
            )
            for w in range(1, self.rows + 1)
        ]

    def deficient_sets(self) -> list[Fraction]:
        """The mean number of stopping sets of each size from 1 up that meet too few rows."""
        met_twice = [0, 0] + [comb(self._row_weight, w) for w in range(2, self._row_weight + 1)]
        # ways[a][w]: the sets of w columns that meet a rows of one strip, none of them once.
        ways = [_power(met_twice, 0, self.rows)]
        for _ in range(self._height):
            ways.append(_product(ways[-1], met_twice, self.rows))
        means = []
        for w in range(1, self.rows + 1):
            strip = [comb(self._height, active) * row[w] for active, row in enumerate(ways)]
            too_few = sum(_power(strip, self._strips, w - 1))
            means.append(Fraction(too_few, comb(self._n, w) ** (self._strips - 1)))
        return means


def _product(left: Polynomial, right: Polynomial, degree: int) -> Polynomial:
    """The coefficients up to `degree`."""
    product = [0] * (degree + 1)
    for i, a in enumerate(left):
        for j, b in enumerate(right[: degree + 1 - i] if a else ()):
            product[i + j] += a * b
    return product


def _power(base: Polynomial, exponent: int, degree: int) -> Polynomial:
    power = [1] + [0] * degree
    for _ in range(exponent):
        power = _product(power, base, degree)
    return power
