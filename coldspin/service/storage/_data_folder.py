"""Opening the store on real folders, for one process at a time."""

import os
import shutil
import threading
from collections.abc import Callable, Container, Iterator, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from coldspin import ColdspinError
from coldspin._files import make_folder_durably
from coldspin.disk_sim import MOMENT_SECONDS, FolderVolume, PowerDriver, ScaledClock, Volume
from coldspin.service.settings import Settings
from coldspin.service.storage._drives import Drives, FolderDriver, check_driver
from coldspin.service.storage._first_reads import FirstReads
from coldspin.service.storage._folder_locks import FolderLocks
from coldspin.store import (
    Absences,
    DiskConflictError,
    Environment,
    OpenError,
    SpaceReserve,
    Store,
    creation_code,
    find_absences,
)

DATA_FOLDER_STEP = "Free space in the data folder, and see that the daemon may write there."

_SPARE_BYTES = 1 << 30


class Folders:
    """Where the disks are. `read_again` gives the settings as they are now."""

    # There once the store is being opened.
    drives: Drives

    def __init__(
        self, settings: Settings, read_again: Callable[[], Settings] | None = None
    ) -> None:
        self.settings = settings
        self._read_again = read_again
        self._read_only = False
        self.locks = FolderLocks()
        self._lock = threading.Lock()
        # The real ones that have been listed at any time.
        self._listed: set[Path] = set()

    @contextmanager
    def open_store(self, *, read_only: bool = False) -> Iterator[Store]:
        settings, data, self._read_only = self.settings, self.settings.data, read_only
        options = replace(settings.store_options(), read_only=read_only)
        check_driver(settings)
        try:
            try:
                if not read_only and not data.exists():
                    creation_code(options)  # so that a bad setting leaves no folder behind
                    make_folder_durably(data)
                self.locks.lock(data)
            except OSError as error:
                raise OpenError(f"cannot use {error.filename or data}: {error.strerror}") from None
            self.drives = Drives(settings)
            # A folder that takes longer is waited for when it is first read.
            self._take(settings, MOMENT_SECONDS)
            first_reads = FirstReads(settings, self.locks, self.drives)
            shares_a_file_system = not (settings.disk_folders or read_only)
            environment = Environment(
                volumes=self._volumes,
                clock=ScaledClock(settings.time_scale),
                index_folder=data / "index",
                lists_folders=bool(settings.disk_folders),
                spares=lambda: _real(self.settings.spare_folders),
                set_bytes=self._set_bytes,
                on_folders_in_use=self._lock_only,
                make_driver=self._driver,
                drives=first_reads if settings.real_folders else None,
                space_reserve=SpaceReserve(data / "ballast" if shares_a_file_system else None),
                cache=FolderVolume(data / "cache"),
                has_spare_room=lambda: _has_spare_room(data),
            )
            with Store(options, environment) as store:
                yield store
            self.drives.close(store.power)
        finally:
            self.locks.release_all_but()

    def absences(self, unread: Container[str]) -> Absences:
        """Without opening the store, so also beside a daemon. Raises OpenError if there is none."""
        self._read_only, spares = True, _real(self.settings.spare_folders)
        environment = Environment(self._volumes, ScaledClock(1), spares=lambda: spares)
        return find_absences(self.settings.store_options(), environment, unread)

    def refresh(self) -> None:
        """Before a disk is added: take the folders, sizes and devices that are now configured."""
        old = self.settings
        try:
            new = self._read_again() if self._read_again else old
            if _shelf_of(old) != _shelf_of(new):
                raise OpenError("it describes another shelf; restart the daemon")
            check_driver(new)
            self._take(new, new.disk_timeout)
        except (ColdspinError, OSError) as error:
            raise DiskConflictError(f"the configuration cannot be used: {error}") from None

    def _take(self, settings: Settings, seconds_to_lock: float) -> None:
        with self._lock:
            self.locks.begin_locking(settings.real_folders)
            for folder in settings.real_folders:
                self.locks.has_answered(folder, seconds_to_lock)
            # Arrays may share spares. One that another has taken is known by its label.
            self.locks.require_unrefused(settings.disk_folders)
            self._listed.update(settings.real_folders)
            self.drives.take(settings)
            self.settings = settings

    def _lock_only(self, names: Set[str]) -> None:
        with self._lock:
            in_use = self._listed.intersection(map(Path, names))
            self.locks.release_all_but({self.settings.data, *in_use})
            self.locks.begin_locking(in_use)

    def _volumes(self, count: int) -> list[Volume]:
        if listed := self.settings.disk_folders:
            return _real(listed)
        root = self.settings.data / "disks"
        if count and not self._read_only:
            make_folder_durably(root)
        places = [root / f"{disk:02}" for disk in range(count)]
        found: set[Path] = set()
        # The listing tells folders from files by itself; asking each would wait for a dead mount.
        with suppress(FileNotFoundError), os.scandir(root) as entries:
            found = {
                Path(e.path) for e in entries if e.is_symlink() or e.is_dir(follow_symlinks=False)
            }
        others = sorted(found.difference(places))
        return [FolderVolume(folder) for folder in places + others]

    def _set_bytes(self, disk: int, folder: str) -> int | None:
        settings, sizes = self.settings, list(map(int, self.settings.disk_sizes))
        if settings.disk_folders:
            return dict(zip(map(str, settings.real_folders), sizes, strict=False)).get(folder)
        return sizes[disk] if disk < len(sizes) else None

    def _driver(self, volumes: Sequence[Volume]) -> PowerDriver | None:
        """A disk's device is that of the folder it was found in."""
        if self.settings.power_driver is None:
            return None
        return FolderDriver(self.drives.by_folder, [volume.name for volume in volumes])


def _shelf_of(settings: Settings) -> object:
    return settings.data, settings.power_driver, bool(settings.disk_folders)


def _real(folders: Sequence[Path]) -> list[Volume]:
    return [FolderVolume(folder, is_real=True) for folder in folders]


def _has_spare_room(data: Path) -> bool:
    usage = shutil.disk_usage(data / "cache" if (data / "cache").exists() else data)
    return usage.free > min(_SPARE_BYTES, usage.total // 4)
