"""Sets of disks whose data a sparse code decodes from unusually few of the others.

With n - k disks asleep each has exactly one decoding equation: its row of H, once H is solved for
the sleepers. Trading a sleeper for a spinning disk is one pivot, so a short annealing walk over
such trades finds sets with sparse rows. Fewer sleepers can each have a row of H to themselves, so
some walks keep such a core. All is seeded: a code always gets the same sets.
"""

import math
import random
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from coldspin.codecs import Code
from coldspin.codecs._internal import Field, Symbols, get_field
from coldspin.disk_sim import mask_of, members

_FREE_WALKS = 8
_WALKS_WITH_A_CORE = 4
_TRADES_PER_WALK = 400
_CORES_TRIED = 100


class CheapSets:
    """`orders` are sets of n - k disks, each in an order whose every beginning is cheap too."""

    def __init__(self, orders: Sequence[tuple[int, ...]] = (), checks: Sequence[int] = ()) -> None:
        self.orders = orders
        self._lightest_first = sorted(set(checks), key=lambda check: (check.bit_count(), check))
        self.helpers = lru_cache(1024)(self._find_helpers)

    def _find_helpers(self, erased: int) -> dict[int, int]:
        """The helpers, as a mask, of each erased disk that a known check gives by itself."""
        found: dict[int, int] = {}
        for check in self._lightest_first:
            if (unknown := check & erased).bit_count() == 1:
                found.setdefault(unknown.bit_length() - 1, check & ~erased)
        return found


@lru_cache(maxsize=16)
def cheap_sets(code: Code) -> CheapSets:
    if code.is_mds:
        return CheapSets()
    field, checks = get_field(code.field_bits, code.polynomial), _supports(code.H)
    cores = sorted({_core(checks, random.Random(seed)) for seed in range(_CORES_TRIED)})
    cores.sort(key=len, reverse=True)
    orders = []
    for seed, core in enumerate([*[()] * _FREE_WALKS, *cores[:_WALKS_WITH_A_CORE]]):
        sleepers = code.independent([*core, *range(code.k, code.n)])
        rows = _walk(field, _solve(field, code.H, sleepers), sleepers, len(core), seed)
        orders.append((*core, *sorted(rows.keys() - core, key=lambda d: (rows[d].bit_count(), d))))
        checks = [*checks, *rows.values()]
    return CheapSets(list(dict.fromkeys(orders)), checks)


def _supports(checks: Symbols) -> list[int]:
    return [mask_of(row.nonzero()[0].tolist()) for row in checks]


def _core(checks: Sequence[int], chance: random.Random) -> tuple[int, ...]:
    """Disks that each lie in a check with none of the others, lightest check first."""
    core: list[int] = []
    covered = 0
    for check in sorted(checks, key=lambda check: (check.bit_count(), chance.random())):
        if check & ~covered and not check & mask_of(core):
            core.append(chance.choice(members(check & ~covered)))
            covered |= check
    return tuple(core)


def _solve(field: Field, checks: Symbols, sleepers: Sequence[int]) -> Symbols:
    """The checks, with row i the equation of sleeper i."""
    rows: list[int] = []
    for sleeper in sleepers:
        rows.append(min(set(checks[:, sleeper].nonzero()[0].tolist()).difference(rows)))
        checks = _pivot(field, checks, rows[-1], sleeper)
    return checks[rows]


def _walk(
    field: Field, solved: Symbols, start: Sequence[int], kept: int, seed: int
) -> dict[int, int]:
    """The best set met, as each sleeper's check. The first `kept` sleepers are never traded."""
    chance, sleepers = random.Random(seed), list(start)
    weight = np.count_nonzero(solved)
    best = (weight, solved, list(sleepers))
    for trade in range(_TRADES_PER_WALK if kept < len(sleepers) else 0):
        row = chance.randrange(kept, len(sleepers))
        disk = int(chance.choice(solved[row].nonzero()[0]))
        traded = _pivot(field, solved, row, disk)
        traded_weight = np.count_nonzero(traded)
        temperature = len(sleepers) * (1 - trade / _TRADES_PER_WALK)
        if traded_weight - weight <= -temperature * math.log(1 - chance.random()):
            solved, weight, sleepers[row] = traded, traded_weight, disk
            if weight < best[0]:
                best = (weight, solved, list(sleepers))
    return dict(zip(best[2], _supports(best[1]), strict=True))


def _pivot(field: Field, checks: Symbols, row: int, column: int) -> Symbols:
    """Make `column` 1 in `row` and 0 in the other rows."""
    scaled = field.mul[field.inverse[checks[row, column]]].take(checks[row])
    result: Symbols = checks ^ field.mul[checks[:, column]].take(scaled, axis=1)
    result[row] = scaled
    return result
