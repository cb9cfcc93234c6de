"""What `doctor` checks. It writes nothing, and asks a stopped drive only for its state."""

import os
import shutil
import stat
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from coldspin import ColdspinError
from coldspin._files import read_limited, real_path
from coldspin.codecs import get_code
from coldspin.disk_sim import (
    COMMANDS,
    Commands,
    DriverError,
    Logbook,
    Machine,
    Mount,
    RefusedError,
    Site,
    find_sites,
    is_recent,
    kernel_says,
    missing_programs,
    mount_of,
    read_fstab,
    read_machine,
    read_smart,
)
from coldspin.service import SECRET_SETTINGS, Folders, Settings, check_devices, oversize
from coldspin.store import LABEL, LEDGER, OpenError, check_opens, creation_code

Level = Literal["error", "warning", "note"]

_LEVELS = ("error", "warning", "note")
_BEFORE_THE_SERVICE = "x-systemd.before=coldspin.service"
_RIGHTS = (
    "the daemon's user needs to read the device, as the group `disk` may, and "
    "CAP_SYS_RAWIO; deploy/coldspin.service grants both"
)
_WAY_ROUND_A_REFUSAL = (
    "Linux blocks these commands to some USB enclosures under UAS: turn that off with the kernel "
    "option `usb-storage.quirks=VENDOR:PRODUCT:u`, or use another enclosure"
)


class CheckResult(NamedTuple):
    level: Level
    check: str
    problem: str
    advice: str


def examine(settings: Settings, *, asks_drives: bool = True) -> list[CheckResult]:
    """The gravest first. Raises ColdspinError for a setting that the daemon would refuse."""
    check_devices(settings)
    settings.store_options()
    logbook = Logbook(settings.data)
    folders = map(str, settings.real_folders)
    stopped = {folder for folder in folders if logbook.record_for(folder, None).is_stopped}
    # The shelf first, since the drives may say that more of them are stopped.
    shelf = list(_shelf(settings, stopped, asks_drives)) if settings.real_folders else []
    array = _array(settings, stopped)
    findings = [*_data_folder(settings), *array, *_tools(settings), *_choices(settings), *shelf]
    return sorted(dict.fromkeys(findings), key=lambda finding: _LEVELS.index(finding.level))


def examine_file(config: Path, names: Collection[str], settings: Settings) -> Iterator[CheckResult]:
    """`names` are the settings in it. Its owner is taken to be the daemon's user."""
    facts = config.stat()
    if facts.st_mode & stat.S_IROTH and SECRET_SETTINGS.intersection(names):
        problem = f"every user can read the secrets in {config}"
        yield CheckResult("warning", "rights", problem, "run `chmod o-r` on it")
    if facts.st_uid in (0, os.geteuid()):
        return
    for folder in filter(
        os.path.isdir, [settings.data, settings.data / "index", *settings.real_folders]
    ):
        held = folder.stat()
        if held.st_uid != facts.st_uid and not held.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            problem = f"the owner of {config} cannot write to {folder}"
            yield CheckResult(
                "warning", "rights", problem, "give it and the disks to that user with `chown -R`"
            )


def _data_folder(settings: Settings) -> Iterator[CheckResult]:
    data = settings.data.absolute()
    nearest = next(each for each in (data, *data.parents) if os.path.exists(each))
    if not nearest.is_dir():
        yield CheckResult(
            "error", "rights", f"{nearest} is not a folder", "name another for `data`"
        )
    elif not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        advice = f"create {data}, and give it to the daemon's user with `chown`"
        yield CheckResult("error", "rights", f"this user cannot write to {nearest}", advice)


def _array(settings: Settings, stopped: set[str]) -> Iterator[CheckResult]:
    """Goes by the labels of the disks that are not known to be stopped."""
    options = settings.store_options()
    count = len(settings.real_folders) if settings.disk_folders else None
    folders = settings.disk_folders or sorted(settings.data.glob("disks/*"))
    spinning = [each for each in folders if str(each) not in stopped]
    for folder in spinning:
        try:
            check_opens(options, read_limited(folder / LABEL, 1 << 20, ColdspinError, ""), count)
        except OpenError as error:
            yield CheckResult("error", "settings", str(error), "make the settings fit the array")
        except ColdspinError:
            continue
        else:
            yield from _absent_disks(settings, stopped)
        return
    if os.path.exists(settings.data / "index") and not stopped:
        yield from _absent_disks(settings, stopped)
    yield from _code(settings)
    for path in (folder / name for folder in spinning for name in (LABEL, LEDGER)):
        if os.path.lexists(path) and not os.path.exists(path.with_name("chunks")):
            yield CheckResult(
                "error", "folder", f"{path} has a name that a disk needs", "move it away"
            )


def _absent_disks(settings: Settings, stopped: set[str]) -> Iterator[CheckResult]:
    try:
        problems, borne = Folders(settings).absences(stopped)
    except (OpenError, OSError) as error:
        problem = f"the array's disks are not found: {error}"
        yield CheckResult("error", "disks", problem, "mount them, or correct the list of folders")
        return
    restore = "put each disk back and run `coldspin disk restore ID`"
    advice = f"{restore}; or, to rebuild it on a blank one, `coldspin disk replace ID`"
    if len(problems) > borne:
        advice = f"{restore}. If they are gone for good, `coldspin check` names the lost blocks"
        problem = f"{len(problems)} disks are absent, and the array is sure to survive only {borne}"
        yield CheckResult("error", "disks", problem, advice)
    for disk, problem in problems.items():
        yield CheckResult("error", "disks", f"disk {disk} is absent: {problem}", advice)


def _code(settings: Settings) -> Iterator[CheckResult]:
    if os.path.exists(settings.data / "index"):
        if settings.code:
            get_code(settings.code)
        return
    code, count = creation_code(settings.store_options()), len(settings.disk_folders)
    if count and count != code.n:
        problem = f"a new array with {code.name} needs {code.n} folders, and {count} are listed"
        level: Level = "error" if settings.code else "warning"
        yield CheckResult(level, "settings", problem, f"set `code` to one for {count} disks")


def _tools(settings: Settings) -> Iterator[CheckResult]:
    name = settings.power_driver
    if name and (missing := missing_programs(name)):
        problem = f"the {name} power driver needs `{missing[0]}`, which is not on PATH"
        yield CheckResult("error", "tool", problem, f"install {COMMANDS[name].package}")
    if settings.reads_smart and not shutil.which("smartctl"):
        problem = "`smartctl` is not on PATH, so a drive's warning of failure goes unheard"
        yield CheckResult("warning", "tool", problem, "install smartmontools")


def _choices(settings: Settings) -> Iterator[CheckResult]:
    if not settings.disk_folders:
        return
    if not settings.power_driver and settings.policy != "always-on":
        problem = "no power driver is set, so no drive stops and the saving is only modelled"
        yield CheckResult("note", "settings", problem, "set `power_driver` to hdparm or sg_start")
    if settings.power_driver and settings.time_scale != 1:
        problem = (
            f"time_scale is {settings.time_scale:g} with real drives: the energy figures are not "
            "those of real time, and a day's spin-ups may be spent in minutes"
        )
        yield CheckResult("warning", "settings", problem, "leave out `time_scale`")
    if settings.fault_injection:
        problem = "a request can fail a disk, or erase one that works"
        yield CheckResult("warning", "settings", problem, "set `fault_injection = false`")


def _shelf(settings: Settings, stopped: set[str], asks_drives: bool) -> Iterator[CheckResult]:
    """Adds to `stopped` the folders whose drives say that they are."""
    try:
        machine, fstab = read_machine(), read_fstab()
    except DriverError as error:
        machine, fstab = Machine(), []
        problem = f"the mounts cannot be checked: {error}"
        yield CheckResult("warning", "tool", problem, "install util-linux 2.33 or later")
    paths = {str(folder): real_path(folder) for folder in settings.real_folders}
    listed = dict(zip(paths, settings.devices, strict=False))
    sites = find_sites(machine, paths, listed, real_path(settings.data), settings.power_driver)
    sizes = dict(zip(paths, settings.disk_sizes, strict=False))
    usable = []
    for folder, site in sites.items():
        planned = mount_of(paths[folder], fstab)
        if faults := list(_folder(site, planned)):
            yield from faults
            continue
        usable.append(site)
        if site.objection:
            level: Level = "error" if settings.power_driver else "warning"
            yield CheckResult(level, "device", *site.objection)
        elif not site.drive:
            problem = f"the kernel lists no drive {site.device}, so it may not be that of {folder}"
            yield CheckResult("warning", "device", problem, "correct `devices`, or leave it out")
        if excess := oversize(folder, sizes.get(folder) or settings.disk_size or 0):
            advice = "lower `disk_size` or `disk_sizes`, or leave them out"
            yield CheckResult("error", "size", f"{folder}: {excess}", advice)
        if site.mount:
            yield from _mount_options(site, site.mount, planned)
    if asks_drives:
        yield from _drives(settings, [site for site in usable if site.is_own], stopped)


def _folder(site: Site, planned: Mount | None) -> Iterator[CheckResult]:
    folder, mount = site.folder, site.mount
    if planned and mount and len(planned.target) > len(mount.target):
        problem = f"{folder} is not mounted: fstab has {planned.source} for {planned.target}"
        yield CheckResult("error", "mount", problem, f"mount {planned.target}")
    elif not os.path.isdir(folder):
        problem = f"{folder} is missing, is no folder, or is out of this user's reach"
        yield CheckResult(
            "error", "mount", problem, "mount its drive, or correct the list of folders"
        )
    elif mount and mount.has_option("ro"):
        advice = "look for the cause in `dmesg`, check the file system and mount it again"
        yield CheckResult("error", "options", f"{mount.target} is mounted read-only", advice)
    elif not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        advice = "give it to the daemon's user with `chown`"
        yield CheckResult("error", "rights", f"this user cannot write to {folder}", advice)


def _mount_options(site: Site, mount: Mount, planned: Mount | None) -> Iterator[CheckResult]:
    target = mount.target
    if mount.fstype in ("tmpfs", "ramfs"):
        problem = f"{target} is in memory, and loses everything at a power cut"
        yield CheckResult("warning", "options", problem, "use a drive's file system")
    if mount.has_option("nobarrier", "barrier=0"):
        problem = f"{target} is mounted without barriers, so a power cut can lose synced writes"
        yield CheckResult("error", "options", problem, "remove that option")
    if not (site.is_own and site.drive):
        return
    if target != str(real_path(Path(site.folder))):
        problem = f"whatever else uses {target} will find its drive stopped"
        yield CheckResult(
            "note", "device", problem, "keep other files off it, or set `never_sleep`"
        )
    if not mount.has_option("noatime"):
        problem = f"{target} records access times, so that looking at its files can wake the drive"
        yield CheckResult("warning", "options", problem, "add `noatime` to its options in fstab")
    if planned is None or planned.target != target:
        advice = f"add it with `noatime,nofail,{_BEFORE_THE_SERVICE}`, unless a unit mounts it"
        yield CheckResult("note", "options", f"{target} is not in fstab", advice)
    elif not planned.has_option("nofail"):
        problem = f"the machine will not boot if the drive of {target} fails"
        yield CheckResult(
            "warning", "options", problem, f"add `nofail,{_BEFORE_THE_SERVICE}` in fstab"
        )
    elif not planned.has_option(_BEFORE_THE_SERVICE):
        problem = f"at boot the service may start before {target} is mounted"
        yield CheckResult("warning", "options", problem, f"add `{_BEFORE_THE_SERVICE}` in fstab")


def _drives(settings: Settings, sites: list[Site], stopped: set[str]) -> Iterator[CheckResult]:
    name = settings.power_driver
    commands = COMMANDS[name] if name and not missing_programs(name) else None
    reads_smart = settings.reads_smart and bool(shutil.which("smartctl"))
    with ThreadPoolExecutor(max(1, len(sites))) as pool:
        examined = pool.map(lambda site: list(_drive(site, commands, reads_smart, stopped)), sites)
        for findings in examined:
            yield from findings
    logbook = Logbook(settings.data)
    for site in sites:
        record = logbook.record_for(site.folder, site.serial)
        if is_recent(record.own_stop_at):
            advice = "turn off its timer (SATA: `hdparm -S 0`), and any other spin-down tool"
            yield CheckResult("warning", "timer", f"{site.device} has stopped by itself", advice)
        if is_recent(record.outside_wake_at):
            problem = f"something else has woken {site.device} within a day"
            advice = "give smartd `-n standby`, and keep updatedb and others off its file system"
            yield CheckResult("warning", "wakes", problem, advice)


def _drive(
    site: Site, commands: Commands | None, reads_smart: bool, stopped: set[str]
) -> Iterator[CheckResult]:
    device = site.device or ""
    if commands:
        yield from _kernel_settings(site, device, commands)
        try:
            spins = None if commands.is_blind_to(site.drive) else commands.is_spinning(device)
            if spins is None:
                problem = f"{device} does not tell its state, so a stop cannot be confirmed"
                yield CheckResult(
                    "warning", "state", problem, "use another bridge, or the other driver"
                )
                return
            if not spins:
                stopped.add(site.folder)
                problem = f"{device} is stopped, so its wake command and its timer are not checked"
                yield CheckResult(
                    "note", "state", problem, "run this again after `coldspin disk wake`"
                )
                return
            commands.start(device)
        except DriverError as error:
            is_refused = isinstance(error, RefusedError)
            check, advice = ("state", _WAY_ROUND_A_REFUSAL) if is_refused else ("rights", _RIGHTS)
            yield CheckResult("error", check, f"{device} could never sleep: {error}", advice)
            return
        # Many drives do not know the question.
        with suppress(DriverError):
            if timer := commands.own_timer(device):
                yield CheckResult(
                    "warning", "timer", f"{device} stops by itself: {timer[0]}", timer[1]
                )
    if reads_smart:
        yield from _smart(site, device)


def _kernel_settings(site: Site, device: str, commands: Commands) -> Iterator[CheckResult]:
    if (
        site.drive
        and commands.starts_on_access
        and site.drive.tran == "sas"
        and not site.drive.is_ata
    ):
        problem = f"{device} is a SAS drive, which hdparm cannot drive"
        yield CheckResult("error", "settings", problem, 'set `power_driver = "sg_start"`')
    delay = kernel_says(device, "device/power/autosuspend_delay_ms")
    if kernel_says(device, "device/power/control") == "auto" and delay.isdigit():
        problem = f"the kernel suspends {device} after {delay} ms without use"
        yield CheckResult(
            "warning", "timer", problem, "write `on` to its device/power/control in sysfs"
        )


def _smart(site: Site, device: str) -> Iterator[CheckResult]:
    try:
        smart = read_smart(device)
    except DriverError as error:
        yield CheckResult("warning", "rights", f"SMART cannot be read: {error}", _RIGHTS)
        return
    if blind_spot := smart and smart.blind_spot():
        yield CheckResult("warning", "smart", f"{device}: {blind_spot[0]}", blind_spot[1])
    if smart and smart.is_failing:
        problem = f"{device} under {site.folder}, serial {smart.serial}, is failing: {smart.cause}"
        yield CheckResult(
            "error", "smart", problem, "drain it with `coldspin disk drain`, or replace it"
        )
