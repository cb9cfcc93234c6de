from array import array

class Runner:
    """A program compiled for one kernel. `words` and `multipliers` are laid out in engine.h."""

    def __new__(
        cls, kernel: str, multipliers: bytes, sources: tuple[int, ...], words: array[int], /
    ) -> Runner: ...
    def run(self, shards: object, out: object, /) -> bool:
        """Fill `out` from a dict or a matrix of shards, or write nothing and return False."""

def kernels() -> list[str]:
    """The kernels that this processor can run, fastest first."""

def common_length(shards: object, /) -> int | None:
    """The length of the shards, if this is a dict of plain byte buffers of one length."""

def independent(products: bytes, vectors: tuple[bytes, ...], order: list[int], /) -> list[int]:
    """As `_linear.independent`."""
