"""The real drives behind the configured folders."""

import logging
import os
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path

from coldspin._files import real_path
from coldspin.disk_sim import (
    ANSWER_SECONDS,
    COMMAND_SECONDS,
    COMMANDS,
    Device,
    Drive,
    DriverError,
    EnergyRecord,
    Errand,
    Logbook,
    Machine,
    Mount,
    Site,
    find_sites,
    get_drive,
    kernel_says,
    machine_mark,
    missing_programs,
    read_machine,
    real_paths,
    wait_for_all,
)
from coldspin.policy import PowerController
from coldspin.service.settings import Settings

log = logging.getLogger("coldspin")

# A drive that takes longer to tell its state holds up no other.
_LOOK_SECONDS = 5.0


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
        at_once = int(settings.spin_up_limit_watts / self._profile.spin_up_watts)
        self._turns_to_start = threading.Semaphore(max(1, at_once))
        self._limit_seconds = settings.disk_timeout
        # Folders whose drives were to be started, but did not even tell their state.
        self.unanswered: set[str] = set()
        self._looks: dict[str, Errand] = {}
        # Folders whose links could not be followed yet. Their own paths stand in meanwhile.
        self._unplaced: set[str] = set()
        self._data = real_path(settings.data)
        self._machine = Machine()
        self._machine_mark: object = None
        # By folder: where it lies now, and its mount and drives when it last lay on any.
        self._sites: dict[str, Site] = {}
        self._last_on_drives: dict[str, tuple[Mount | None, list[Device]]] = {}
        self._real_paths: dict[str, Path] = {}
        self._configured: set[str] = set()
        self._listed: dict[str, str] = {}
        self._lock = threading.RLock()

    def take(self, settings: Settings) -> None:
        """A folder that is no longer configured is kept, since a disk may still be in it."""
        # Only now, since to follow a path may touch its drive.
        self._place(settings.real_folders)
        with self._lock:
            paths = {str(each): Path(os.path.abspath(each)) for each in settings.real_folders}
            self._real_paths = paths | self._real_paths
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

    def place_late(self, answering: Iterable[str]) -> None:
        """Find the drives of those among these folders that hung at first."""
        if late := self._unplaced.intersection(answering):
            self.place_anew(late)

    def place_anew(self, folders: Iterable[str]) -> None:
        """Their links may lead elsewhere by now."""
        self._place(list(map(Path, folders)))
        self.locate()

    def is_placed_at(self, folder: str, path: Path) -> bool:
        return self._real_paths.get(folder) == path

    @property
    def mounts(self) -> Sequence[Mount]:
        return self._machine.mounts

    def locate(self) -> None:
        """Find each folder's drive anew: device names change when drives are pulled and put in."""
        with self._lock:
            if not self._real_paths:
                return
            self._machine_mark = machine_mark()
            try:
                self._machine, self.problem = read_machine(), None
            except DriverError as error:
                self.problem = f"the drives cannot be checked against the mounts: {error}"
            sites = find_sites(
                self._machine, self._real_paths, self._listed, self._data, self._driver
            )
            self._sites = sites
            for folder, site in sites.items():
                if under := self._drives_under(site):
                    self._last_on_drives[folder] = site.mount, under
                if drive := self.by_folder.get(folder):
                    drive.move_to(site)
                else:
                    drive = Drive(site, self._commands, self.logbook, self._profile.spin_up_seconds)
                    self.by_folder = self.by_folder | {folder: drive}

    def locate_if_changed(self) -> None:
        if self._real_paths and machine_mark() not in (None, self._machine_mark):
            self.locate()

    def loss_of(self, folder: str) -> str | None:
        """How all its drives are gone, if its mount is not. That may go on answering from memory.

        While one of several is left, it may be a mirror that serves.
        """
        site = self._sites.get(folder)
        mount, last = self._last_on_drives.get(folder, (None, []))
        if not (site and site.mount and site.mount.is_same_as(mount)):
            return None
        is_listed = bool(self._drives_under(site))
        losses = [_loss_of(drive, folder, is_listed) for drive in last]
        return losses[0] if all(losses) else None

    def look(self, should_spin: Mapping[str, bool]) -> None:
        """Read the states of these folders' drives. One that is slow shows later."""
        wait_for_all([self._begin_look(*each) for each in should_spin.items()], _LOOK_SECONDS)

    def untouched(self) -> list[str]:
        """The folders of the drives that are as the last run stopped them, the most worn first."""
        found: set[str] = set()

        def check(folder: str) -> None:
            is_seen = self._begin_look(folder).ends_within(_LOOK_SECONDS)
            if is_seen and self.by_folder[folder].is_untouched():
                found.add(folder)

        drives = [drive for drive in self.by_folder.values() if drive.record.stop_mark]
        wait_for_all([Errand(partial(check, d.site.folder)) for d in drives], _LOOK_SECONDS)
        drives.sort(key=lambda drive: -len(drive.record.recent_spin_up_times()))
        return [drive.site.folder for drive in drives if drive.site.folder in found]

    def reach(self, folder: str) -> bool:
        """Start its drive, unless that is seen to spin. False if the drive hangs.

        If the start only fails, whoever reads the folder will find out.
        """
        if not (self._commands and (drive := self.by_folder.get(folder))):
            return True
        self.place_late([folder])
        if not self._begin_look(folder).ends_within(self._limit_seconds) or drive.is_silent:
            self.unanswered.add(folder)
            return False
        self.unanswered.discard(folder)
        if not drive.may_be_stopped:
            return True
        with self._turns_to_start:
            start = Errand(partial(_start, drive))
            # By then its motor has drawn what it will, and the next may have the power.
            start.ends_within(2 * self._profile.spin_up_seconds)
        return start.ends_within(COMMAND_SECONDS)

    def make_readable(self, folders: Sequence[str]) -> None:
        with ThreadPoolExecutor(max(1, len(folders))) as pool:
            list(pool.map(self.reach, folders))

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

    def _drives_under(self, site: Site) -> list[Device]:
        source = site.mount.source if site.mount else None
        found = [site.drive] if site.drive else self._machine.drives_under(source)
        # A mapped volume whose drive has been pulled is listed as if it were one.
        return [drive for drive in found if drive.type == "disk"]

    def _place(self, folders: Sequence[Path]) -> None:
        found = {str(folder): path for folder, path in real_paths(folders).items()}
        with self._lock:
            self._real_paths |= found
            self._unplaced = self._unplaced.union(map(str, folders)).difference(found)

    def _begin_look(self, folder: str, should_spin: bool = False) -> Errand:
        """A drive that still owes an answer is not asked again."""
        look = self._looks.get(folder)
        if not (look and look.is_running):
            work = partial(self.by_folder[folder].look, should_spin=should_spin)
            look = self._looks[folder] = Errand(work)
        return look


def _loss_of(drive: Device, folder: str, is_listed: bool) -> str | None:
    if not (is_listed or kernel_says(drive.name, "dev")):
        return f"the drive of {folder}, {drive.name}, has vanished"
    if not drive.is_multipath and kernel_says(drive.name, "device/state") == "offline":
        return f"the kernel has taken the drive of {folder}, {drive.name}, offline"
    return None


def _start(drive: Drive) -> None:
    log.info("starting the drive of %s", drive.site.folder)
    with suppress(DriverError):
        drive.start(is_billed=False)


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
