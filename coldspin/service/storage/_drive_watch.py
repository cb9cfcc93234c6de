"""Keeping what is shown of each drive true: its state, its SMART health and its warnings."""

import logging
import math
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from coldspin.disk_sim import (
    ANSWER_SECONDS,
    COMMANDS,
    Drive,
    DriveRecord,
    DriverError,
    Errand,
    read_smart,
)
from coldspin.service.storage._data_folder import DATA_FOLDER_STEP, Folders
from coldspin.service.storage._oversize import oversize
from coldspin.service.storage._presence import Presence
from coldspin.store import DiskConflictError, Finding, Store

log = logging.getLogger("coldspin")

_TICK_SECONDS = 1.0
_SAVE_SECONDS = 60.0
_MOST_FINDINGS = 6
_DOCTOR_STEP = "Mend that, then check the drives and their set-up with `coldspin doctor`."


class DriveWatch:
    def __init__(self, store: Store, folders: Folders) -> None:
        self._store = store
        self._folders = folders
        self._drives = folders.drives
        self._stopping = threading.Event()
        self._polled_at = self._saved_at = -math.inf
        self._unseen_since = store.clock.now()
        # By folder.
        self._smart_read: dict[str, tuple[DriveRecord, float]] = {}
        self._smart_problems: dict[str, str] = {}
        self._sizes_checked: dict[str, int] = {}
        self._oversized: dict[str, str] = {}
        self._logged: set[Finding] = set()

    @contextmanager
    def running(self) -> Iterator[None]:
        self._pin()
        self._store.power.follow_drives(self._unseen_since)
        settings = self._folders.settings
        # A drive that is slow to report must not hold up the polls.
        steps = {"looking for vanished disks": Presence(self._store, self._folders).look}
        if settings.real_folders or settings.never_sleep:
            steps |= {"polling the drives": self._poll, "reading SMART": self._examine}
        threads = [
            threading.Thread(target=self._repeat, args=[step], name=name, daemon=True)
            for name, step in steps.items()
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            for thread in threads:
                thread.join(min(ANSWER_SECONDS, settings.disk_timeout))

    def drives_by_disk(self) -> dict[int, Drive]:
        """Of the array's disks that lie in real folders."""
        by_folder = self._drives.by_folder
        return {
            disk: by_folder[facts.folder]
            for disk, facts in enumerate(self._store.disks() if by_folder else ())
            if facts.folder in by_folder
        }

    def start_failed(self, disk: int) -> None:
        """Before the store reads a disk that is out of service, which the policy does not start."""
        self._drives.locate()
        if disk in self._store.power.failed() and (drive := self._members().get(disk)):
            self._drives.place_anew([drive.site.folder])
            self._drives.make_readable([drive.site.folder])
            # It may be another drive by now.
            self._smart_read.pop(drive.site.folder, None)

    def require_mounted(self, disk: int) -> None:
        """Before a disk is rebuilt in its own folder."""
        drive = self.drives_by_disk().get(disk)
        is_listed = drive and Path(drive.site.folder) in self._folders.settings.real_folders
        if drive and is_listed and drive.is_unmounted:
            raise DiskConflictError(
                f"disk {disk} cannot be replaced: no drive is mounted on {drive.site.folder}"
            )

    def start_free(self) -> None:
        """Likewise, before it looks among the folders that hold no disk."""
        taken = {drive.site.folder for drive in self._members().values()}
        folders = map(str, self._folders.settings.real_folders)
        self._drives.make_readable([folder for folder in folders if folder not in taken])

    def problems_of(self, drive: Drive) -> list[str]:
        site, found = drive.site, drive.problems()
        if site.objection and self._folders.settings.power_driver:
            found.insert(0, f"it never sleeps, since {'; '.join(site.objection)}")
        others = self._oversized.get(site.folder), self._smart_problems.get(site.folder)
        return found + list(filter(None, others))

    def findings(self) -> list[Finding]:
        """A few are named, since a fault of the whole shelf would bury the other warnings."""
        found = self._all_findings()
        if len(found) > _MOST_FINDINGS:
            more = f"{len(found) - _MOST_FINDINGS + 1} more of drives"
            found[_MOST_FINDINGS - 1 :] = [Finding(more, "`coldspin disk list` shows them all.")]
        return found

    def _all_findings(self) -> list[Finding]:
        settings, working = self._folders.settings, self._working()
        found = [
            Finding(
                f"{_name(disk, drive)} reports that it is failing: {smart.cause}",
                f"Move its data off with `coldspin disk drain {disk}`, "
                f"or `coldspin disk replace {disk} --spare`.",
                disks=(disk,),
            )
            for disk, drive in working.items()
            if (smart := drive.record.smart) and smart.is_failing
        ]
        if settings.power_driver and self._drives.problem:
            found.append(Finding(self._drives.problem, _DOCTOR_STEP))
        if settings.power_driver and self._drives.logbook.problem:
            found.append(Finding(self._drives.logbook.problem, DATA_FOLDER_STEP))
        for disk, drive in working.items():
            for problem in self.problems_of(drive):
                what = f"{_name(disk, drive)}: {problem}"
                found.append(Finding(what, _DOCTOR_STEP, disks=(disk,)))
        numbers = [each for each in settings.never_sleep if isinstance(each, int)]
        if numbers and max(numbers) >= len(self._store.disks()):
            what = f"never_sleep names disk {max(numbers)}, which the array does not have"
            found.append(Finding(what, "Take it out of the setting, and restart the daemon."))
        return found

    def _members(self) -> dict[int, Drive]:
        facts = self._store.disks() if self._drives.by_folder else []
        drained = {disk for disk, each in enumerate(facts) if each.role == "drained"}
        return {disk: drive for disk, drive in self.drives_by_disk().items() if disk not in drained}

    def _working(self) -> dict[int, Drive]:
        failed = self._store.power.failed()
        return {disk: drive for disk, drive in self._members().items() if disk not in failed}

    def _repeat(self, step: Callable[[], None]) -> None:
        tick = min(_TICK_SECONDS, self._folders.settings.poll_seconds)
        while not self._stopping.is_set():
            try:
                step()
            except Exception as error:
                self._store.setbacks.note(threading.current_thread().name, error)
            self._stopping.wait(tick)

    def _poll(self) -> None:
        settings, now = self._folders.settings, time.monotonic()
        if now - self._polled_at >= settings.poll_seconds:
            self._polled_at = now
            self._drives.forget_unused([drive.site.folder for drive in self._members().values()])
            self._drives.place_late(drive.site.folder for drive in self._working().values())
            self._drives.locate()
            if settings.power_driver:
                self._follow(COMMANDS[settings.power_driver].starts_on_access)
        self._pin()
        if settings.power_driver and now - self._saved_at >= _SAVE_SECONDS:
            self._saved_at = now
            self._drives.logbook.save(self._drives.energy(self._store.power))
        findings = self._all_findings()
        for finding in findings:
            if finding not in self._logged:
                log.warning("%s. %s", finding.what, finding.next_step)
        self._logged = set(findings)

    def _follow(self, starts_on_access: bool) -> None:
        power, members, began_at = self._store.power, self._members(), self._store.clock.now()
        spinning = power.spinning().difference(power.unwritable())
        left_stopped = {
            disk
            for disk, drive in members.items()
            if drive.record.is_stopped and drive.site.folder not in self._drives.unanswered
        }
        self._drives.look({drive.site.folder: disk in spinning for disk, drive in members.items()})
        needed = set(power.follow_drives(self._unseen_since))
        self._unseen_since = began_at
        if not starts_on_access:
            # A read that met it stopped has failed the disk, which cannot recover until it spins.
            needed |= power.failed() - left_stopped
        stopped = [d for disk, d in members.items() if disk in needed and d.record.is_stopped]
        if stopped:
            Errand(partial(self._drives.make_readable, [drive.site.folder for drive in stopped]))

    def _pin(self) -> None:
        settings, reasons = self._folders.settings, {}
        named = {each if isinstance(each, int) else str(each) for each in settings.never_sleep}
        for disk, facts in enumerate(self._store.disks()):
            drive = self._drives.by_folder.get(facts.folder or "")
            if disk in named or facts.folder in named:
                reasons[disk] = "it is set never to sleep"
            elif settings.power_driver and drive and drive.site.objection:
                reasons[disk] = drive.site.objection.cause
        self._store.power.keep_spinning(reasons)

    def _examine(self) -> None:
        sizes = [facts.size_bytes for facts in self._store.disks()]
        for disk, drive in self._members().items():
            folder, is_smart_due = drive.site.folder, self._is_smart_due(drive)
            size = sizes[disk] if disk < len(sizes) else 0
            is_due = is_smart_due or self._sizes_checked.get(folder) != size
            if self._stopping.is_set() or not is_due or drive.record.is_stopped:
                continue
            if hold := self._store.power.hold_spinning([disk]):
                with hold:
                    self._sizes_checked[folder] = size
                    excess = oversize(folder, size)
                    self._oversized[folder] = excess and f"{excess}; lower it in the configuration"
                    if is_smart_due:
                        self._read_smart(drive)

    def _is_smart_due(self, drive: Drive) -> bool:
        settings = self._folders.settings
        if not settings.reads_smart:
            return False
        record, read_at = self._smart_read.get(drive.site.folder, (None, 0.0))
        is_old = time.monotonic() - read_at >= settings.smart_minutes * 60
        return bool(drive.device) and (record is not drive.record or is_old)

    def _read_smart(self, drive: Drive) -> None:
        folder, record, device = drive.site.folder, drive.record, drive.device
        self._smart_read[folder] = record, time.monotonic()
        if not (device and shutil.which("smartctl")):
            return
        try:
            smart = read_smart(device) or record.smart
            # A drive that has said that it is failing does not get well by falling silent.
            if smart and smart.is_failing is None and record.smart and record.smart.is_failing:
                raise DriverError("it no longer gives a verdict")
            record.smart = smart
        except DriverError as error:
            self._smart_problems[folder] = f"its SMART health cannot be read: {error}"
        else:
            self._smart_problems[folder] = "; ".join((smart and smart.blind_spot()) or ())


def _name(disk: int, drive: Drive) -> str:
    facts = drive.site.folder, drive.shown_device, drive.serial and f"serial {drive.serial}"
    return f"disk {disk} ({', '.join(filter(None, facts))})"
