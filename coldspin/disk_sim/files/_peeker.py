"""Reading what the page cache holds of several disks, in one hand-over to a worker.

Handing each piece to its own disk's worker costs more than copying it. But even a call that should
not wait can hang, so the caller makes none itself, and waits only for a moment.
"""

import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from coldspin.disk_sim.files._volume import Span, Volume
from coldspin.disk_sim.runtime import Threads

Piece = tuple[Volume, str, Sequence[Span]]

_MAX_WORKERS = 8


class Peek:
    __slots__ = ("bell", "is_dropped", "parts", "pieces")

    def __init__(self, pieces: Sequence[Piece], threads: Threads) -> None:
        self.pieces = pieces
        self.parts: list[list[memoryview]] = []
        self.bell = threads.bell()
        self.is_dropped = False

    def result(self, seconds: float) -> list[list[memoryview]]:
        """The parts of each piece; none for one that is not to be had whole in that time."""
        self.bell.wait(seconds)
        self.is_dropped = True
        parts = self.parts.copy()
        return parts + [[] for _ in self.pieces[len(parts) :]]


class Peeker:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._lock = threading.Lock()
        self._bell = threads.bell()
        self._waiting: deque[Peek] = deque()
        self._unfinished: list[Peek] = []
        self._workers = 0
        self._is_closed = False

    def begin(self, pieces: Sequence[Piece]) -> Peek:
        """Never blocks."""
        peek = Peek(pieces, self._threads)
        with self._lock:
            is_taken = not self._is_closed and self._may_take(peek)
            if is_taken:
                self._unfinished.append(peek)
                self._waiting.append(peek)
        (self._bell if is_taken else peek.bell).ring()
        return peek

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for _ in range(self._workers):
            self._bell.ring()

    def _may_take(self, peek: Peek) -> bool:
        # One disk that hangs must not take all the workers.
        late = (other for other in self._unfinished if other.is_dropped)
        slow = {piece[0] for other in late for piece in other.pieces[len(other.parts) :][:1]}
        if not peek.pieces or any(piece[0] in slow for piece in peek.pieces):
            return False
        if len(self._unfinished) == self._workers < _MAX_WORKERS:
            with suppress(RuntimeError):
                self._threads.start("page cache", self._work)
                self._workers += 1
        return len(self._unfinished) < self._workers

    def _work(self) -> None:
        while self._bell.wait() and not self._is_closed:
            self._do(self._waiting.popleft())

    def _do(self, peek: Peek) -> None:
        for piece in peek.pieces:
            if peek.is_dropped:
                break
            peek.parts.append(_read(*piece))
        with self._lock:
            self._unfinished.remove(peek)
        peek.bell.ring()


def _read(volume: Volume, path: str, spans: Sequence[Span]) -> list[memoryview]:
    """Whatever is wrong, the disk's own worker will find out and say."""
    try:
        parts = volume.read(path, spans, cached=True)
    except (OSError, MemoryError):
        return []
    return parts if sum(map(len, parts)) == sum([length for _, length in spans]) else []
