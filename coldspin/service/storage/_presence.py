"""Noticing that a disk is gone before anything needs it. This wakes no drive, and waits for none.

A real folder is judged by what the kernel has in memory: its devices, its mounts, and the name of
the open folder. The path is read only once it has ceased to lead to the disk that lay there.
"""

from pathlib import Path

from coldspin.disk_sim import Drive, Job, Mount
from coldspin.service.storage._data_folder import Folders
from coldspin.store import Store


class Presence:
    def __init__(self, store: Store, folders: Folders) -> None:
        self._array = store.array
        self._folders = folders
        # By folder: the check that is under way, and the mount on which its disk was last found.
        self._checks: dict[str, Job[None]] = {}
        self._mounts: dict[str, Mount] = {}

    def look(self) -> None:
        drives = self._folders.drives
        drives.locate_if_changed()
        disks = {self._array.disks[disk].bay.name: disk for disk in self._array.healthy()}
        self._mounts = {folder: mount for folder, mount in self._mounts.items() if folder in disks}
        self._checks = {folder: check for folder, check in self._checks.items() if folder in disks}
        for folder, disk in disks.items():
            check = self._checks.get(folder)
            if loss := drives.loss_of(folder):
                self._array.disks[disk].fail(loss, lasting=False)
            elif check and not check.is_done:
                continue
            elif drive := drives.by_folder.get(folder):
                self._look_at_real(disk, drive)
            else:
                self._checks[folder] = self._array.begin_check(disk, only_if_bare=True)

    def _look_at_real(self, disk: int, drive: Drive) -> None:
        folder, mount = drive.site.folder, drive.site.mount
        if (check := self._checks.pop(folder, None)) and not check.error:
            # The disk is there after all, as when a new one has been put in.
            self._mounts.pop(folder, None)
            self._folders.lock_again(Path(folder))
            return
        is_on_its_mount = not mount or mount.is_same_as(self._mounts.setdefault(folder, mount))
        if not is_on_its_mount or self._folders.has_moved(Path(folder)):
            self._checks[folder] = self._array.begin_check(disk)
