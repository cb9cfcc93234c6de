from array import array

from coldspin.codecs._field import Symbols

class Runner:
    """A program compiled for one kernel. `words` and `multipliers` are laid out in engine.h."""

    def __new__(
        cls, kernel: str, multipliers: bytes, sources: tuple[int, ...], words: array[int], /
    ) -> Runner: ...
    def run(self, shards: object, out: object, length: object, /) -> Symbols | None:
        """As `Plan.run`, for a dict or a matrix of shards; or write nothing and return None."""

def kernels() -> list[str]:
    """The kernels that this processor can run, fastest first."""

def survey(shards: object, n: int, /) -> tuple[frozenset[int], int] | None:
    """As `_backend.survey`."""

def independent(products: bytes, vectors: tuple[bytes, ...], order: list[int], /) -> list[int]:
    """As `_linear.independent`."""
