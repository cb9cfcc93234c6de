"""How many more erasures an LDPC shape bears, from what is left of its parity checks.

Each erased column uses up one check. In the checks that remain, any t more erasures are
correctable exactly when no t columns are dependent. That is searched up to t = 3; beyond it the
code's distance gives a lower bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from coldspin import ColdspinError
from coldspin.codecs import Code
from coldspin.codecs._internal import Field, Symbols, get_field
from coldspin.disk_sim import members
from coldspin.policy._shapes import Shape

_SEARCHED_UP_TO = 3


def distance(code: Code) -> int:
    if code.minimum_distance is None:
        raise ColdspinError(
            f"the code {code.name} does not state its minimum_distance; "
            "`coldspin code analyze` computes it"
        )
    return code.minimum_distance


@dataclass(frozen=True)
class Remainder:
    """The checks left over after some erasures. `columns[i]` belongs to `disks[i]`."""

    field: Field
    disks: tuple[int, ...]
    columns: Symbols
    guaranteed: int  # d - 1, less the erasures so far

    def without(self, disk: int) -> "Remainder | None":
        """What is left once `disk` is erased too, or None if that cannot be corrected."""
        if disk not in self.disks:
            return self
        index = self.disks.index(disk)
        if not self.columns[index].any():
            return None
        return replace(
            self,
            disks=self.disks[:index] + self.disks[index + 1 :],
            columns=_eliminate(self.field, self.columns, index),
            guaranteed=self.guaranteed - 1,
        )

    def bears(self, erasures: int) -> bool:
        if erasures <= max(0, self.guaranteed):
            return True
        return erasures <= _SEARCHED_UP_TO and self._all_independent(self.columns, erasures)

    @cached_property
    def tolerance(self) -> int:
        borne = max(0, self.guaranteed)
        while self.bears(borne + 1):
            borne += 1
        return borne

    def _all_independent(self, columns: Symbols, count: int) -> bool:
        if count > columns.shape[1] or not columns.any(axis=1).all():
            return False
        if count == 1 or len(columns) < 2:
            return True
        if count == 2:
            leading = columns[np.arange(len(columns)), (columns != 0).argmax(axis=1)]
            scaled = self.field.mul[self.field.inverse[leading][:, None], columns]
            return len({column.tobytes() for column in scaled}) == len(columns)
        return all(
            self._all_independent(_eliminate(self.field, columns[first:], 0), count - 1)
            for first in range(len(columns) - 1)
        )


@lru_cache(maxsize=1024)
def remainder(shape: Shape, erased: int) -> Remainder | None:
    """None if the disks in the mask `erased` cannot be corrected."""
    code = shape.code
    left: Remainder | None = Remainder(
        get_field(code.field_bits, code.polynomial),
        tuple(disk for disk in shape.disks if disk is not None),
        code.H.T[shape.positions(shape.mask)],
        distance(code) - 1,
    )
    for disk in members(erased):
        left = left and left.without(disk)
    return left


def _eliminate(field: Field, columns: Symbols, index: int) -> Symbols:
    """The other columns, less the multiple of column `index` that clears one of its checks."""
    pivot = columns[index]
    check = int(pivot.argmax())
    others = np.concatenate((columns[:index], columns[index + 1 :]))
    factors = field.mul[field.inverse[pivot[check]]][others[:, check]]
    cleared: Symbols = others ^ field.mul[:, pivot][factors]
    return cleared
