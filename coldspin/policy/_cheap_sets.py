"""Sets of n - k disks whose data an LDPC code decodes from unusually few of the others.

With n - k disks asleep each has exactly one decoding equation: its row of H, once H is solved for
the sleepers. Trading a sleeper for a spinning disk is one pivot, so a short annealing walk over
such trades finds sets with sparse rows. The walk is seeded: a code always gets the same sets.
"""

import math
import random
from functools import lru_cache

import numpy as np

from coldspin.codecs import Code
from coldspin.codecs._field import Field, Symbols, get_field

_WALKS = 8
_TRADES_PER_WALK = 400


@lru_cache(maxsize=16)
def cheap_sets(code: Code) -> list[dict[int, int]]:
    """Each set maps a sleeping position to the number of others that decode it."""
    if code.is_mds:
        return []
    field = get_field(code.field_bits, code.polynomial)
    solved, sleepers = code.H, list(range(code.k, code.n))
    rows = list(range(len(sleepers)))
    for sleeper in range(code.k, code.n):
        row = next(row for row in rows if solved[row, sleeper])
        rows.remove(row)
        solved, sleepers[row] = _pivot(field, solved, row, sleeper), sleeper
    return [_walk(field, solved, sleepers, random.Random(seed)) for seed in range(_WALKS)]


def _walk(
    field: Field, solved: Symbols, sleepers: list[int], chance: random.Random
) -> dict[int, int]:
    sleepers = list(sleepers)
    weight = np.count_nonzero(solved)
    best = (weight, solved, list(sleepers))
    for trade in range(_TRADES_PER_WALK):
        row = chance.randrange(len(sleepers))
        disk = int(chance.choice(solved[row].nonzero()[0]))
        traded = _pivot(field, solved, row, disk)
        traded_weight = np.count_nonzero(traded)
        temperature = len(sleepers) * (1 - trade / _TRADES_PER_WALK)
        if traded_weight - weight <= -temperature * math.log(1 - chance.random()):
            solved, weight, sleepers[row] = traded, traded_weight, disk
            if weight < best[0]:
                best = (weight, solved, list(sleepers))
    return dict(zip(best[2], (np.count_nonzero(best[1], axis=1) - 1).tolist(), strict=True))


def _pivot(field: Field, checks: Symbols, row: int, column: int) -> Symbols:
    """Make `column` 1 in `row` and 0 in the other rows."""
    scaled = field.mul[field.inverse[checks[row, column]]].take(checks[row])
    result: Symbols = checks ^ field.mul[checks[:, column]].take(scaled, axis=1)
    result[row] = scaled
    return result
