"""The `lrc-K-L-G` matrix. Stored data depends on it, so it must never change."""

import numpy as np

from coldspin.codecs._field import Symbols, get_field


def pyramid_checks(k: int, groups: int, global_parities: int) -> Symbols:
    """H = [P | I]: the XOR of each group of data, then the Cauchy rows 1 / (2^(k + i) + 2^j).

    The local rows add up to a row of ones, which extends the Cauchy matrix to an MDS code with
    G + 1 parities. No word is lighter than its image there, so the distance is G + 2.
    """
    local = np.zeros((groups, k), dtype=np.uint8)
    for row, members in zip(local, np.array_split(np.arange(k), groups), strict=True):
        row[members] = 1
    field = get_field()
    # Consecutive integers, as in `rs-N-K`, share sums and would lose more patterns of G + 2.
    points = field.exp[: k + global_parities]
    sums = np.vstack([local, field.inverse[points[k:, None] ^ points[:k]]])
    return np.hstack([sums, np.eye(len(sums), dtype=np.uint8)])
