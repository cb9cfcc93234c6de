"""The Reed-Solomon matrix. Stored data depends on it, so it must never change."""

import numpy as np

from coldspin.codecs._field import Symbols, get_field

MAX_POSITIONS = 256


def cauchy_checks(n: int, k: int) -> Symbols:
    """H = [C | I] over GF(256)/0x11d, with C[i, j] = (k + i)(k ^ j) / (k ((k + i) ^ j)).

    That is the Cauchy matrix 1 / ((k + i) ^ j), scaled so that its first row and column are ones.
    """
    field = get_field()
    parity = np.arange(k, n)[:, None]
    data = np.arange(k)[None, :]
    numerator = field.mul[parity, k ^ data]
    denominator = field.mul[k, parity ^ data]
    cauchy = field.mul[numerator, field.inverse[denominator]]
    return np.hstack([cauchy, np.eye(n - k, dtype=np.uint8)])
