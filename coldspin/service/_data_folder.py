"""Opening the store on real folders, for one process at a time."""

import fcntl
import os
import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from coldspin.disk_sim._clock import ScaledClock
from coldspin.disk_sim._drivers import PowerDriver, make_driver
from coldspin.disk_sim._volume import FolderVolume, Volume
from coldspin.service._settings import Settings
from coldspin.store import Ballast, Environment, OpenError, Store, creation_code

_SPARE_BYTES = 1 << 30


@contextmanager
def open_store(settings: Settings, *, read_only: bool = False) -> Iterator[Store]:
    data, options = settings.data, replace(settings.store_options(), read_only=read_only)
    if settings.power_driver:
        make_driver(settings.power_driver, settings.devices)
    with ExitStack() as stack:
        try:
            if not read_only and not data.exists():
                creation_code(options)  # so that a bad setting leaves no folder behind
                _make_durable_folder(data)
            stack.enter_context(_locked(data))
        except OSError as error:
            raise OpenError(f"cannot use {error.filename or data}: {error.strerror}") from None
        _lock_disks(settings.disk_folders, settings.disk_timeout, stack)
        shares_a_file_system = not (settings.disk_folders or read_only)
        environment = Environment(
            volumes=lambda count: _volumes(settings, count, read_only),
            clock=ScaledClock(settings.time_scale),
            index_folder=data / "index",
            make_driver=lambda volumes: _driver(settings, volumes),
            ballast=Ballast(data / "ballast" if shares_a_file_system else None),
            cache=FolderVolume(data / "cache"),
            has_spare_room=lambda: _has_spare_room(data),
        )
        yield stack.enter_context(Store(options, environment))


def _has_spare_room(data: Path) -> bool:
    usage = shutil.disk_usage(data / "cache" if (data / "cache").exists() else data)
    return usage.free > min(_SPARE_BYTES, usage.total // 4)


def _volumes(settings: Settings, count: int, read_only: bool) -> list[Volume]:
    if listed := settings.disk_folders:
        if count and len(listed) != count:
            raise OpenError(f"the code needs {count} disks, but disk_folders lists {len(listed)}")
        return [FolderVolume(folder) for folder in listed]
    root = settings.data / "disks"
    if count and not read_only:
        _make_durable_folder(root)
    places = [root / f"{disk:02}" for disk in range(count)]
    found: set[Path] = set()
    # The listing tells folders from files by itself; asking each would wait for a dead mount.
    with suppress(FileNotFoundError), os.scandir(root) as entries:
        found = {Path(e.path) for e in entries if e.is_symlink() or e.is_dir(follow_symlinks=False)}
    others = sorted(found - set(places))
    return [FolderVolume(folder) for folder in places + others]


def _lock_disks(folders: Sequence[Path], limit_seconds: float, stack: ExitStack) -> None:
    """A folder that gives an error or no answer is left for the store to report."""
    refusals: list[OpenError] = []

    def lock(folder: Path) -> None:
        try:
            stack.enter_context(_locked(folder))
        except OpenError as refusal:
            refusals.append(refusal)
        except OSError:
            return

    threads = [threading.Thread(target=lock, args=[folder], daemon=True) for folder in folders]
    deadline = time.monotonic() + limit_seconds
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(0.0, deadline - time.monotonic()))
    if refusals:
        raise refusals[0]


def _driver(settings: Settings, volumes: Sequence[Volume]) -> PowerDriver | None:
    """A disk's device is that of the folder it was found in."""
    if settings.power_driver is None:
        return None
    devices = dict(zip(map(str, settings.disk_folders), settings.devices, strict=True))
    return make_driver(settings.power_driver, [devices[volume.name] for volume in volumes])


def _make_durable_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_durable_folder(folder.parent)
        folder.mkdir()
        with _opened(folder.parent) as handle:
            os.fsync(handle)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with _opened(folder) as handle:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OpenError(f"{folder} is in use by another coldspin process") from None
        yield


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield handle
    finally:
        os.close(handle)
