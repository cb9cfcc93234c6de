"""Taking in the bytes of one block, a piece at a time. Nothing is visible until a commit."""

from collections.abc import Callable
from typing import NamedTuple, Self

from xxhash import xxh3_128

from coldspin.disk_sim import Bytes
from coldspin.store._errors import BlockTooLargeError
from coldspin.store._limits import MAX_BLOCK_BYTES
from coldspin.store.catalog import Catalog
from coldspin.store.format import Contents, Extent, Part
from coldspin.store.resources import MemoryBudget

# A longer tail would hold up the small writes that share its commit.
MAX_TAIL_BYTES = 1 << 20


class Tail(NamedTuple):
    """The last bytes of a blob, which are written along with its record."""

    blob: int
    start: int
    buffers: list[Bytes]
    size: int


class Upload:
    """No method blocks; the jobs that `next_job` returns do, and may run in another thread."""

    def __init__(
        self, catalog: Catalog, write: Callable[[list[Bytes], Contents], None], budget: MemoryBudget
    ) -> None:
        self.catalog = catalog
        self.size = 0
        self._write = write
        self._budget = budget
        self._blob = catalog.ids.next()
        self._hash = xxh3_128()
        self._buffers: list[Bytes] = []
        self._buffered = 0
        self._is_closed = False
        catalog.pins.pin([self._blob])
        catalog.pins.disown([self._blob])

    def add(self, data: Bytes) -> None:
        check_size(self.size + len(data))
        self.size += len(data)
        self._hash.update(data)
        self._buffers.append(data)
        self._buffered += len(data)
        self._budget.take(len(data))

    def has_job(self, *, is_last: bool = False) -> bool:
        if self._buffered >= self.catalog.piece_bytes:
            return True
        return self._buffered > MAX_TAIL_BYTES and (is_last or self._budget.is_spent)

    def next_job(self) -> Callable[[], None]:
        """A job that writes the next piece. It must be run."""
        piece = self._take(min(self._buffered, self.catalog.piece_bytes))
        self.catalog.pins.pin([self._blob])

        def job() -> None:
            try:
                extent = Extent(piece.blob, piece.start, piece.size, 0)
                self._write(piece.buffers, Contents([], [extent]))
            finally:
                piece.buffers.clear()
                self._budget.give_back(piece.size)
                self.catalog.pins.release([self._blob])

        return job

    def part(self) -> Part:
        return Part(self._blob, self.size, self._hash.digest())

    def tail(self) -> Tail:
        return Tail(self._blob, self.size - self._buffered, self._buffers, self._buffered)

    def close(self) -> None:
        """Let go of the bytes. Unless they were committed, their space is reclaimed."""
        if not self._is_closed:
            self._is_closed = True
            self._buffers = []
            self._budget.give_back(self._buffered)
            self.catalog.pins.release([self._blob])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, size: int) -> Tail:
        taken = Tail(self._blob, self.size - self._buffered, [], size)
        kept: list[Bytes] = []
        for buffer in [memoryview(each) for each in self._buffers]:
            if size:
                taken.buffers.append(buffer[:size])
            if len(buffer) > size:
                kept.append(buffer[size:])
            size = max(0, size - len(buffer))
        self._buffers = kept
        self._buffered -= taken.size
        return taken


def check_size(size: int) -> None:
    if size > MAX_BLOCK_BYTES:
        raise BlockTooLargeError(f"a block may have at most {MAX_BLOCK_BYTES} bytes (5 GiB)")
