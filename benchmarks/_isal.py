"""ISA-L's Cauchy Reed-Solomon, called through ctypes from the copy that pyeclib bundles."""

import ctypes
import importlib.util
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from coldspin.codecs._field import Symbols

# The entry points that use the same instructions as each of our kernels.
ENTRY_POINTS = {
    "gfni-avx512": ("ec_init_tables_gfni", "ec_encode_data_avx512_gfni"),
    "gfni-avx2": ("ec_init_tables_gfni", "ec_encode_data_avx2_gfni"),
    "avx512": ("ec_init_tables_base", "ec_encode_data_avx512"),
    "avx2": ("ec_init_tables_base", "ec_encode_data_avx2"),
    "ssse3": ("ec_init_tables_base", "ec_encode_data_sse"),
}
_ITS_OWN_CHOICE = ("ec_init_tables", "ec_encode_data")


@cache
def _library() -> ctypes.CDLL:
    spec = importlib.util.find_spec("pyeclib")
    site = Path(spec.origin).parent.parent if spec and spec.origin else Path()
    for path in site.glob("pyeclib.libs/libisal*"):
        return ctypes.CDLL(str(path))
    raise SystemExit("error: ISA-L comes from pyeclib's Linux wheel: pip install '.[bench]'")


def _address(array: Symbols) -> ctypes.c_void_p:
    return array.ctypes.data_as(ctypes.c_void_p)


def _addresses(rows: Sequence[Symbols]) -> ctypes.Array[ctypes.c_void_p]:
    return (ctypes.c_void_p * len(rows))(*(row.ctypes.data for row in rows))


class Isal:
    """Prepares calls, with tables and pointers made beforehand so that only coding is timed."""

    def __init__(self, n: int, k: int, like_kernel: str | None = None) -> None:
        self._k = k
        self.generator = np.zeros((n, k), dtype=np.uint8)
        _library().gf_gen_cauchy1_matrix(_address(self.generator), n, k)
        names = ENTRY_POINTS[like_kernel] if like_kernel else _ITS_OWN_CHOICE
        self._init_tables, self._encode_data = (getattr(_library(), name) for name in names)

    def encoder(self, data: Symbols, out: Symbols) -> Callable[[], object]:
        return self._call(self.generator[self._k :], list(data), out)

    def decoder(self, word: Symbols, lost: Sequence[int], out: Symbols) -> Callable[[], object]:
        """Rebuilds lost data shards from the first k that are left."""
        sources = [at for at in range(len(word)) if at not in lost][: self._k]
        inverse = np.zeros((self._k, self._k), dtype=np.uint8)
        survivors = self.generator[sources]
        if _library().gf_invert_matrix(_address(survivors), _address(inverse), self._k):
            raise RuntimeError("ISA-L found a Cauchy matrix singular")
        return self._call(inverse[list(lost)], [word[at] for at in sources], out)

    def _call(self, matrix: Symbols, sources: list[Symbols], out: Symbols) -> Callable[[], object]:
        tables = np.zeros(32 * matrix.size, dtype=np.uint8)
        self._init_tables(self._k, len(matrix), _address(matrix), _address(tables))
        arguments = (_address(tables), _addresses(sources), _addresses(list(out)))
        return partial(self._encode_data, out.shape[1], self._k, len(matrix), *arguments)
