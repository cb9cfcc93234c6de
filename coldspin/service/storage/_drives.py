"""The real drives behind the configured folders."""

import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import zip_longest
from pathlib import Path

from coldspin._files import real_path
from coldspin.disk_sim import (
    ANSWER_SECONDS,
    COMMANDS,
    Drive,
    DriverError,
    EnergyRecord,
    Logbook,
    Machine,
    find_sites,
    get_drive,
    missing_programs,
    read_machine,
)
from coldspin.policy import PowerController
from coldspin.service.settings import Settings


def check_devices(settings: Settings) -> None:
    for device in settings.devices:
        # An absolute path also cannot be taken for an option.
        if not device.startswith("/") or "\0" in device:
            raise DriverError(f"a device must be an absolute path, not {device!r}")
        if settings.devices.count(device) > 1:
            raise DriverError(f"the device {device!r} is listed for two disks")


def check_driver(settings: Settings) -> None:
    """Runs no command."""
    check_devices(settings)
    if (name := settings.power_driver) and (missing := missing_programs(name)):
        raise DriverError(
            f"the {name} power driver needs `{missing[0]}`, which is not on PATH; "
            f"install {COMMANDS[name].package}"
        )


class Drives:
    def __init__(self, settings: Settings) -> None:
        """The caller holds the lock of the data folder."""
        self.logbook = Logbook(settings.data)
        self.by_folder: dict[str, Drive] = {}
        # Why the mounts and devices could not be listed, if they could not.
        self.problem: str | None = None
        self._driver = settings.power_driver
        self._commands = COMMANDS[settings.power_driver] if settings.power_driver else None
        # Only with a power driver does the count go on from run to run.
        self.earlier_energy = self.logbook.earlier_energy if self._commands else EnergyRecord()
        self._profile = get_drive(settings.drive, settings.drives)
        self._at_once = max(1, int(settings.spin_up_limit_watts / self._profile.spin_up_watts))
        self._data = real_path(settings.data)
        self._machine = Machine()
        self._real_paths: dict[str, Path] = {}
        self._configured: set[str] = set()
        self._listed: dict[str, str] = {}
        self._lock = threading.RLock()

    def take(self, settings: Settings) -> None:
        """A folder that is no longer configured is kept, since a disk may still be in it."""
        with self._lock:
            # Only now, since to follow a path may touch its drive.
            paths = {str(each): real_path(each) for each in settings.real_folders}
            self._real_paths |= paths
            self._configured = set(paths)
            kept = self._listed.items()
            self._listed = {f: d for f, d in kept if f not in paths and d not in settings.devices}
            self._listed |= zip(paths, settings.devices, strict=False)
            self.locate()

    def forget_unused(self, in_use: Iterable[str]) -> None:
        """A folder that has gone must not seem to share a drive with its successor."""
        with self._lock:
            kept = self._configured.union(in_use)
            self._real_paths = {f: path for f, path in self._real_paths.items() if f in kept}

    def locate(self) -> None:
        """Find each folder's drive anew: device names change when drives are pulled and put in."""
        with self._lock:
            if not self._real_paths:
                return
            try:
                self._machine, self.problem = read_machine(), None
            except DriverError as error:
                self.problem = f"the drives cannot be checked against the mounts: {error}"
            sites = find_sites(
                self._machine, self._real_paths, self._listed, self._data, self._driver
            )
            for folder, site in sites.items():
                if drive := self.by_folder.get(folder):
                    drive.move_to(site)
                else:
                    drive = Drive(site, self._commands, self.logbook, self._profile.spin_up_seconds)
                    self.by_folder = self.by_folder | {folder: drive}

    def untouched(self) -> list[str]:
        drives = list(self.by_folder.values())
        with ThreadPoolExecutor(len(drives)) as pool:
            list(pool.map(Drive.look, drives))
        drives.sort(key=lambda drive: -len(drive.record.recent_spin_up_times()))
        return [drive.site.folder for drive in drives if drive.is_untouched()]

    def make_readable(self, folders: Sequence[str]) -> None:
        if self._commands:
            with ThreadPoolExecutor(self._at_once) as pool:
                list(pool.map(Drive.make_readable, filter(None, map(self.by_folder.get, folders))))

    def energy(self, power: PowerController) -> EnergyRecord:
        earlier = self.earlier_energy
        now, by_disk = power.energy(), [disk.energy_joules for disk in power.disks()]
        return EnergyRecord(
            earlier.elapsed_seconds + now.elapsed_seconds,
            earlier.baseline_joules + now.baseline_joules,
            tuple(map(sum, zip_longest(earlier.joules_by_disk, by_disk, fillvalue=0.0))),
        )

    def close(self, power: PowerController) -> None:
        if self._commands:
            deadline = time.monotonic() + ANSWER_SECONDS
            for drive in self.by_folder.values():
                drive.call_off_stop()
                drive.wait_for_command(deadline - time.monotonic())
            self.logbook.save(self.energy(power))


class FolderDriver:
    """The power driver for disks that lie in these folders."""

    def __init__(self, drives: Mapping[str, Drive], folders: Sequence[str]) -> None:
        self._drives = {
            disk: drive for disk, name in enumerate(folders) if (drive := drives.get(name))
        }

    def spin_down(self, disk: int) -> None:
        self._drive(disk).stop()

    def call_off_stop(self, disk: int) -> None:
        if disk in self._drives:
            self._drives[disk].call_off_stop()

    def spin_up(self, disk: int) -> None:
        self._drive(disk).start(is_billed=True)

    def is_stopped(self, disk: int) -> bool:
        return disk in self._drives and self._drives[disk].record.is_stopped

    def recent_spin_ups(self, disk: int) -> int:
        return len(self._drives[disk].record.recent_spin_up_times()) if disk in self._drives else 0

    def take_unbilled_spin_ups(self, disk: int) -> int:
        return self._drives[disk].take_unbilled_spin_ups() if disk in self._drives else 0

    def _drive(self, disk: int) -> Drive:
        if disk not in self._drives:
            raise DriverError(f"no folder is listed for disk {disk}")
        return self._drives[disk]
