"""galois as the independent reference, and codes and data to test with."""

from functools import cache

import numpy as np

from coldspin.codecs import Code, InvalidCodeError


@cache
def galois_field(bits, polynomial):
    import galois

    if bits == 1:
        return galois.GF(2)
    # Compiling a field takes seconds, which only the largest earns back.
    mode = "jit-lookup" if polynomial == 0x11D else "python-calculate"
    return galois.GF(2**bits, irreducible_poly=polynomial, compile=mode)


def over_field(code, array):
    return galois_field(code.field_bits, code.polynomial)(array)


def rank(code, positions):
    columns = code.H[:, sorted(positions)]
    return int(np.linalg.matrix_rank(over_field(code, columns))) if columns.size else 0


def galois_product(code, matrix, shards):
    return np.add.reduce(over_field(code, matrix)[:, :, None] * over_field(code, shards), axis=1)


def galois_parity(code, data):
    reduced = over_field(code, np.roll(code.H, -code.k, axis=1)).row_reduce()
    return np.asarray(galois_product(code, reduced[:, code.n - code.k :], data))


def random_data(code, length, seed=0):
    shape = (code.k, length)
    return np.random.default_rng(seed).integers(1 << code.field_bits, size=shape, dtype=np.uint8)


def codeword(code, data):
    return np.vstack([data, code.encode(data)])


def random_code(n, k, bits, density, seed):
    """Over a small field, sparse random columns are often dependent, in ways no design has."""
    rng = np.random.default_rng(seed)
    while True:
        labels = rng.integers(1, 1 << bits, size=(n - k, n))
        try:
            return Code(labels * (rng.random((n - k, n)) < density), field_bits=bits)
        except InvalidCodeError:
            continue


def fresh(code):
    """An equal code with no plans cached."""
    return Code.from_dict(code.to_dict())
