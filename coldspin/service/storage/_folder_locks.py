"""Keeping other processes off the folders that are in use."""

import fcntl
import os
from collections.abc import Iterable, Set
from contextlib import suppress
from functools import partial
from pathlib import Path

from coldspin.disk_sim import Errand
from coldspin.store import OpenError


class FolderLocks:
    def __init__(self) -> None:
        self._handles: dict[Path, int] = {}
        # What the kernel called each folder when it was locked.
        self._names: dict[Path, str] = {}
        self._attempts: dict[Path, Errand] = {}
        self._errors: dict[Path, OpenError | OSError] = {}

    def lock(self, folder: Path) -> None:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(handle)
            if isinstance(error, BlockingIOError):
                raise OpenError(f"{folder} is in use by another coldspin process") from None
            raise
        self._names[folder] = _name_of(handle)
        self._handles[folder] = handle

    def has_moved(self, folder: Path) -> bool:
        """Whether the folder has been removed, renamed or unmounted. Touches no disk."""
        if (handle := self._handles.get(folder)) is None:
            return isinstance(self._errors.get(folder), FileNotFoundError)
        return _name_of(handle) != self._names[folder]

    def begin_locking(self, folders: Iterable[Path]) -> None:
        """Never blocks."""
        for folder in folders:
            if self.has_answered(folder) and folder not in self._handles:
                self._errors.pop(folder, None)
                self._attempts[folder] = Errand(partial(self._attempt, folder))

    def has_answered(self, folder: Path, seconds: float = 0.0) -> bool:
        """Waits until its locking is that old."""
        return folder not in self._attempts or self._attempts[folder].ends_within(seconds)

    def require_unrefused(self, folders: Iterable[Path]) -> None:
        """Raises OpenError if another process has been found to hold one."""
        for error in map(self._errors.get, folders):
            # Any other error is left for the store to report.
            if isinstance(error, OpenError):
                raise error

    def release(self, folder: Path) -> None:
        if (handle := self._handles.pop(folder, None)) is not None:
            os.close(handle)

    def release_all_but(self, folders: Set[Path] = frozenset()) -> None:
        """A lock is an open file, which keeps its disk from being unmounted."""
        for folder in set(self._handles) - folders:
            self.release(folder)

    def _attempt(self, folder: Path) -> None:
        try:
            self.lock(folder)
        except (OpenError, OSError) as error:
            self._errors[folder] = error


def _name_of(handle: int) -> str:
    with suppress(OSError):
        return os.readlink(f"/proc/self/fd/{handle}")
    return ""
