"""Space set aside on a file system that all disks share, for the day that it fills up."""

import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

_INDEX_ROOM_BYTES = 8 << 20
# More than the index's log grows to between two routine syncs.
_SHORT_BYTES = 256 << 20


class SpaceReserve:
    """Once dropped, it leaves room to delete and compact. Writes wait until it is back."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._size = self._least_size = self._wanted = 0
        self._dropped = False
        self._lock = threading.Lock()

    def load(self, size: int) -> None:
        if self._path is not None:
            self._least_size = self._size = min(
                size, shutil.disk_usage(self._path.parent).total // 8
            )
            found = self._path.stat().st_size if self._path.is_file() else -1
            self._size, self._dropped = max(self._size, found), found < self._size
            self._refill()

    def share_bytes(self, disks: int) -> int | None:
        """The most that each disk could hold, if they share a file system."""
        return shutil.disk_usage(self._path.parent).total // disks if self._path else None

    def plan_for(self, size: int) -> None:
        """Compacting a long stripe takes more room, which is set aside once space gets short."""
        self._wanted = size * 3 // 2

    def drop(self) -> bool:
        """True if that freed space."""
        with self._lock, suppress(OSError):
            if self._path is not None:
                self._path.unlink()
                self._dropped = True
                return True
        return False

    def is_space_short(self) -> bool:
        return self._path is not None and self._free() < _SHORT_BYTES

    def leaves_room_for(self, size: int) -> bool:
        """Refusing a write early keeps the index from being the one that runs out of space."""
        return self._path is None or (self.adjust() and self._free() >= size + _INDEX_ROOM_BYTES)

    def adjust(self) -> bool:
        """Make it as large as the free space calls for. True if it is in place."""
        free = self._free()
        if free < 4 * self._wanted and (larger := min(self._wanted, free // 2)) > self._size:
            self._size, self._dropped = larger, True
        return self._refill()

    def lacks(self, size: int) -> int:
        """What the file system would lack for a copy of that size, even without the reserve."""
        spare = self._free() + (not self._dropped) * self._size - self._least_size // 4
        return max(0, size - spare) if self._path else 0

    def is_eaten_by(self, landed_bytes: int) -> bool:
        """Whether logs have taken so much of it that soon nothing could be compacted."""
        is_much = self._dropped and landed_bytes > self._size // 8
        return is_much and self._free() < self._size * 3 // 4

    def _free(self) -> int:
        return shutil.disk_usage(self._path.parent).free if self._path else 0

    def _refill(self) -> bool:
        """True if the space is set aside."""
        if self._path is None or not self._dropped:
            return True
        with self._lock, suppress(OSError):
            # With no slack, the next write would only make it drop again.
            if self._free() >= self._size * 5 // 4:
                with self._path.open("wb") as file:
                    if hasattr(os, "posix_fallocate"):
                        os.posix_fallocate(file.fileno(), 0, self._size)
                    else:
                        file.write(bytes(self._size))
                self._dropped = False
        return not self._dropped
