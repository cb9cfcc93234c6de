"""Keeping other processes off the folders that are in use."""

import fcntl
import os
import threading
import time
from collections.abc import Iterable, Set
from pathlib import Path

from coldspin.store import OpenError


class FolderLocks:
    def __init__(self, limit_seconds: float) -> None:
        self._limit_seconds = limit_seconds
        self._handles: dict[Path, int] = {}

    def lock(self, folder: Path) -> None:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(handle)
            if isinstance(error, BlockingIOError):
                raise OpenError(f"{folder} is in use by another coldspin process") from None
            raise
        self._handles[folder] = handle

    def lock_disks(self, folders: Iterable[Path]) -> None:
        """A folder that gives an error or no answer is left for the store to report."""
        refusals: list[OpenError] = []

        def lock(folder: Path) -> None:
            try:
                self.lock(folder)
            except OpenError as refusal:
                refusals.append(refusal)
            except OSError:
                return

        unlocked = [folder for folder in folders if folder not in self._handles]
        threads = [threading.Thread(target=lock, args=[each], daemon=True) for each in unlocked]
        deadline = time.monotonic() + self._limit_seconds
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        if refusals:
            raise refusals[0]

    def release_all_but(self, folders: Set[Path] = frozenset()) -> None:
        """A lock is an open file, which keeps its disk from being unmounted."""
        for folder in self._handles.keys() - folders:
            os.close(self._handles.pop(folder))
