"""Chooses what runs programs."""

import numpy as np

from coldspin.codecs._field import Field, Symbols
from coldspin.codecs._program import Program


def kernel_name() -> str:
    """The kernel that runs plans in this process."""
    return "numpy"


def run_with_numpy(field: Field, program: Program, shards: list[Symbols], out: Symbols) -> None:
    values = dict(zip(program.sources, shards, strict=True))
    for result, operands, coefficients in program.steps:
        total = values[result] = np.zeros(out.shape[1], dtype=np.uint8)
        for operand, coefficient in zip(operands, coefficients, strict=True):
            term = values[operand]
            total ^= term if coefficient == 1 else field.mul[coefficient].take(term)
    for row, target in zip(out, program.targets, strict=True):
        row[:] = values[target]
