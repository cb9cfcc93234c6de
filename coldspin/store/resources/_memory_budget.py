"""Counting the bytes that uploads or readers hold together."""

import threading


class MemoryBudget:
    """Bytes buffered by all users. Nobody waits for it: over budget, they buffer less."""

    def __init__(self, limit_bytes: int) -> None:
        self._left = limit_bytes
        self._lock = threading.Lock()

    @property
    def is_spent(self) -> bool:
        return self._left <= 0

    def take(self, size: int) -> None:
        with self._lock:
            self._left -= size

    def give_back(self, size: int) -> None:
        self.take(-size)
