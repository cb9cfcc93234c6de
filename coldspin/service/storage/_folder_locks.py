"""Keeping other processes off the folders that are in use."""

import fcntl
import os
import threading
from collections.abc import Iterable, Set
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

from coldspin.disk_sim import Errand
from coldspin.store import OpenError


class _Held(NamedTuple):
    handle: int
    stat: os.stat_result


class FolderLocks:
    def __init__(self) -> None:
        self._held: dict[Path, _Held] = {}
        # So that two threads that lock one folder do not refuse each other.
        self._turns: dict[Path, threading.Lock] = {}
        self._attempts: dict[Path, Errand] = {}
        self._errors: dict[Path, OpenError | OSError] = {}

    def lock(self, folder: Path) -> None:
        """What the path leads to now. An earlier folder's lock is released only after that."""
        with self._turns.setdefault(folder, threading.Lock()), ExitStack() as undo:
            handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            undo.callback(os.close, handle)
            stat = os.fstat(handle)
            if not self.holds(folder, stat):
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise OpenError(f"{folder} is in use by another coldspin process") from None
                undo.pop_all()
                self.release(folder)
                self._held[folder] = _Held(handle, stat)
            self._errors.pop(folder, None)

    def holds(self, folder: Path, stat: os.stat_result) -> bool:
        """Whether the lock for this path is on that very folder."""
        held = self._held.get(folder)
        return held is not None and os.path.samestat(held.stat, stat)

    def begin_locking(self, folders: Iterable[Path]) -> None:
        """Never blocks."""
        for folder in folders:
            if self.has_answered(folder) and folder not in self._held:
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
        if held := self._held.pop(folder, None):
            os.close(held.handle)

    def release_all_but(self, folders: Set[Path] = frozenset()) -> None:
        """A lock is an open file, which keeps its disk from being unmounted."""
        for folder in set(self._held) - folders:
            self.release(folder)

    def _attempt(self, folder: Path) -> None:
        try:
            self.lock(folder)
        except (OpenError, OSError) as error:
            self._errors[folder] = error
