"""Blobs that a reader or an upload is using. Their bytes stay until the last user lets go."""

import threading
from collections.abc import Iterable


class Pins:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users: dict[int, int] = {}
        self._unowned: set[int] = set()
        self._garbage: list[int] = []

    def pin(self, blobs: Iterable[int]) -> None:
        with self._lock:
            for blob in blobs:
                self._users[blob] = self._users.get(blob, 0) + 1

    def release(self, blobs: Iterable[int]) -> None:
        with self._lock:
            for blob in blobs:
                self._users[blob] -= 1
                if not self._users[blob]:
                    del self._users[blob]
                    if blob in self._unowned:
                        self._unowned.remove(blob)
                        self._garbage.append(blob)

    def own(self, blobs: Iterable[int]) -> None:
        """A record now refers to these."""
        with self._lock:
            self._unowned.difference_update(blobs)

    def disown(self, blobs: Iterable[int]) -> None:
        """No record refers to these."""
        with self._lock:
            for blob in blobs:
                if blob in self._users:
                    self._unowned.add(blob)
                else:
                    self._garbage.append(blob)

    @property
    def has_garbage(self) -> bool:
        return bool(self._garbage)

    def take_garbage(self) -> list[int]:
        with self._lock:
            garbage, self._garbage = self._garbage, []
            return garbage

    def unowned(self) -> list[int]:
        """The blobs that a crash would leave in the index with no record."""
        with self._lock:
            return [*self._garbage, *self._unowned]
