"""Noticing that a disk is gone before anything needs it. This wakes no drive, and waits for none.

A real folder is judged by what the kernel has in memory: its devices, its mounts, and the names of
the steps on the way to it. When one changes, the disk's own worker follows the path anew, and reads
the folder only if it is no longer the one in which the disk lay.
"""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from coldspin.disk_sim import NO_RESOURCES, Files, Job, Mount
from coldspin.service.storage._data_folder import Folders
from coldspin.service.storage._way import Way
from coldspin.store import OpenError, Store


class _Found(NamedTuple):
    way: Way
    # Whether its lock could not be had yet.
    owes_lock: bool


class Presence:
    def __init__(self, store: Store, folders: Folders) -> None:
        self._array = store.array
        self._folders = folders
        # By folder: the work that is under way, and where a real disk was last found.
        self._checks: dict[str, Job[None]] = {}
        self._searches: dict[str, Job[_Found | None]] = {}
        self._found: dict[str, _Found] = {}

    def look(self) -> None:
        drives = self._folders.drives
        drives.locate_if_changed()
        disks = {self._array.disks[disk].bay.name: disk for disk in self._array.healthy()}
        self._take_results()
        self._checks = {folder: check for folder, check in self._checks.items() if folder in disks}
        for folder in self._found.keys() - disks.keys():
            # Its handles would keep the disk from being unmounted.
            self._found.pop(folder).way.close()
        for folder, disk in disks.items():
            if loss := drives.loss_of(folder):
                self._array.disks[disk].fail(loss, lasting=False)
            elif folder in drives.by_folder:
                self._look_at_real(disk, folder)
            elif folder not in self._checks or self._checks[folder].is_done:
                self._checks[folder] = self._array.begin_check(disk, only_if_bare=True)

    def _take_results(self) -> None:
        drives = self._folders.drives
        for folder in [folder for folder, search in self._searches.items() if search.is_done]:
            if found := self._searches.pop(folder).value:
                if earlier := self._found.get(folder):
                    earlier.way.close()
                self._found[folder] = found
                if not drives.is_placed_at(folder, found.way.real_path):
                    drives.place_anew([folder])

    def _look_at_real(self, disk: int, folder: str) -> None:
        found, mounts = self._found.get(folder), self._folders.drives.mounts
        is_settled = found and not found.owes_lock and not found.way.has_changed(mounts)
        if not is_settled and folder not in self._searches:
            search = partial(self._find, Path(folder), found.way.end if found else None, mounts)
            self._searches[folder] = self._array.disks[disk].read(search, urgent=False)

    def _find(
        self, folder: Path, last: os.stat_result | None, mounts: Sequence[Mount], files: Files
    ) -> _Found | None:
        """In the disk's worker. If it fails and the disk does not, the next look tries again."""
        # One that has failed meanwhile may be blank because it is being replaced.
        if files.number not in self._array.healthy():
            return None
        try:
            way = Way(folder, mounts)
        except OSError as error:
            if error.errno not in NO_RESOURCES:
                files.check_present()
            raise
        try:
            is_as_last = last is not None and os.path.samestat(last, way.end)
            if not (is_as_last or self._folders.locks.holds(folder, way.end)):
                files.check_present()
            return _Found(way, owes_lock=self._lock_or_owe(files.number, folder))
        except Exception:
            way.close()
            raise

    def _lock_or_owe(self, disk: int, folder: Path) -> bool:
        """True if the lock is still to be had, at a later try."""
        try:
            self._folders.locks.lock(folder)
        except OpenError as error:
            # Arrays may share spares, so another may hold one for a while without using it.
            if folder in self._folders.settings.disk_folders:
                self._array.disks[disk].fail(str(error), lasting=False)
            return True
        except OSError as error:
            # Some file systems have no locks.
            return error.errno in NO_RESOURCES
        return False
