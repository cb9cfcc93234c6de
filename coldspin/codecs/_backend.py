"""Chooses what runs programs: a vector kernel in C, or numpy where none was built."""

import os
from array import array
from collections.abc import Mapping
from functools import cache

import numpy as np

from coldspin.codecs import _linear
from coldspin.codecs._errors import KernelUnavailableError
from coldspin.codecs._field import Field, Symbols
from coldspin.codecs._program import Program

try:
    import coldspin.codecs._kernel as _kernel
except ImportError:
    _kernel = None  # type: ignore[assignment]

FALLBACK = "numpy"
# Long enough to hide numpy's cost for each call, short enough for intermediates to stay in cache.
_NUMPY_TILE_BYTES = 1 << 15


def available_kernels() -> list[str]:
    return [*(_kernel.kernels() if _kernel else []), FALLBACK]


@cache
def kernel_name() -> str:
    """The kernel that runs plans in this process: COLDSPIN_KERNEL, or else the fastest."""
    available = available_kernels()
    name = os.environ.get("COLDSPIN_KERNEL") or available[0]
    if name not in available:
        cause = "" if _kernel else " (the C extension is not built)"
        raise KernelUnavailableError(
            f"COLDSPIN_KERNEL is {name!r}, but the kernels here are {', '.join(available)}{cause}"
        )
    return name


def compile_program(kernel: str, field: Field, program: Program) -> "_kernel.Runner | None":
    if kernel == FALLBACK:
        return None
    return _kernel.Runner(kernel, multipliers(field), program.sources, program_words(program))


def survey(shards: object, n: int) -> tuple[frozenset[int], int] | None:
    """The missing positions and the shards' length, if a quick look shows that all is plain."""
    return _kernel.survey(shards, n) if _kernel else None


def independent(field: Field, vectors: tuple[bytes, ...], order: list[int]) -> list[int]:
    if kernel_name() == FALLBACK:
        return _linear.independent(field, vectors, order)
    return _kernel.independent(field.products, vectors, order)


def program_words(program: Program) -> "array[int]":
    """The program as `coldspin_compile` takes it."""
    words = [len(program.sources), len(program.targets), *program.sources, *program.targets]
    for result, operands, coefficients in program.steps:
        words += (result, len(operands), *operands, *coefficients)
    return array("H", words)


@cache
def multipliers(field: Field) -> bytes:
    """A `Multiplier` for each coefficient."""
    products = np.frombuffer(field.products, dtype=np.uint8).reshape(256, 256)
    # Byte 7 - i of the bit matrix selects the input bits whose sum is output bit i.
    images = np.unpackbits(products[:, None, 1 << np.arange(8)], axis=1)
    matrices = np.packbits(images, axis=2, bitorder="little")[:, :, 0]
    return np.hstack([products[:, :16], products[:, ::16], matrices]).tobytes()


def run_with_numpy(
    field: Field, program: Program, shards: Mapping[int, Symbols], out: Symbols
) -> None:
    for start in range(0, out.shape[1], _NUMPY_TILE_BYTES):
        tile = slice(start, start + _NUMPY_TILE_BYTES)
        values = {position: shard[tile] for position, shard in shards.items()}
        for result, operands, coefficients in program.steps:
            total = values[result] = np.zeros(out[:, tile].shape[1], dtype=np.uint8)
            for operand, coefficient in zip(operands, coefficients, strict=True):
                term = values[operand]
                if coefficient != 1:
                    product = term.tobytes().translate(field.times[coefficient])
                    term = np.frombuffer(product, dtype=np.uint8)
                total ^= term
        for row, target in zip(out, program.targets, strict=True):
            row[tile] = values[target]
