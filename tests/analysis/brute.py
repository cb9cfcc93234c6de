"""The definitions, applied literally, with galois for the arithmetic."""

from functools import cache
from itertools import combinations, permutations

import numpy as np

from coldspin.codecs._field import DEFAULT_POLYNOMIALS
from tests.codecs.reference import galois_field


@cache
def products(bits):
    field = galois_field(bits, DEFAULT_POLYNOMIALS[bits])
    return np.asarray(field.elements[:, None] * field.elements[None, :]).tolist()


def is_dependent(matrix, columns, bits):
    times = products(bits)
    vectors = matrix.T[list(columns)].tolist()
    while vectors:
        first = vectors.pop()
        if not any(first):
            return True
        at = next(index for index, entry in enumerate(first) if entry)
        vectors = [
            [times[first[at]][a] ^ times[other[at]][b] for a, b in zip(other, first, strict=True)]
            for other in vectors
        ]
    return False


def is_stopping(matrix, columns):
    return 1 not in np.count_nonzero(matrix[:, list(columns)], axis=1)


def defeats_peeling(matrix, columns):
    left = list(columns)
    while left and not is_stopping(matrix, left):
        row = next(row for row in matrix if np.count_nonzero(row[left]) == 1)
        left = [column for column in left if not row[column]]
    return bool(left)


def can_match(matrix, columns):
    nonzero = matrix.tolist()
    return any(
        all(nonzero[row][column] for row, column in zip(rows, columns, strict=True))
        for rows in permutations(range(len(matrix)), len(columns))
    )


def sets_where(matrix, size, condition):
    return [cols for cols in combinations(range(matrix.shape[1]), size) if condition(matrix, cols)]


def smallest(matrix, condition):
    sizes = range(1, matrix.shape[1] + 1)
    return next((size for size in sizes if sets_where(matrix, size, condition)), None)


def distance(matrix, bits):
    return smallest(matrix, lambda matrix, columns: is_dependent(matrix, columns, bits))


def random_matrix(seed, bits=1):
    """Any shape and density; most have no zero column, which would settle every distance."""
    rng = np.random.default_rng(seed)
    rows, n = rng.integers(2, 7), rng.integers(3, 11)
    base = rng.random((rows, n)) < rng.uniform(0.2, 0.8)
    if seed % 8:
        for column in base.T:
            column[rng.choice(rows, 2, replace=False)] = True
    return (base * rng.integers(1, 1 << bits, size=base.shape)).astype(np.uint8)
