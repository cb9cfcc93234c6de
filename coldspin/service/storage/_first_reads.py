"""The way to each real folder at a start: its lock, its drive, and then the store's first read.

Each folder goes all the way by itself. So those that hang, at whichever step, are waited for
together, and none of them is tried at a later step.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from coldspin.service.settings import Settings
from coldspin.service.storage._drives import Drives
from coldspin.service.storage._folder_locks import FolderLocks

T = TypeVar("T")


class FirstReads:
    def __init__(self, settings: Settings, locks: FolderLocks, drives: Drives) -> None:
        self.can_stop = bool(settings.power_driver)
        self._settings = settings
        self._locks = locks
        self._drives = drives

    def untouched(self) -> list[str]:
        # These are not read, so their locks must be known by now.
        folders = [f for f in self._drives.untouched() if self._locks.has_answered(Path(f))]
        self._locks.require_unrefused(self._settings.disk_folders)
        return folders

    def read_each(self, folders: Sequence[str], read: Callable[[str], T]) -> list[T | None]:
        def reach(folder: str) -> T | None:
            if not self._locks.has_answered(Path(folder), self._settings.disk_timeout):
                return None
            self._locks.require_unrefused(self._settings.disk_folders)
            return read(folder) if self._drives.reach(folder) else None

        with ThreadPoolExecutor(max(1, len(folders))) as pool:
            return list(pool.map(reach, folders))
