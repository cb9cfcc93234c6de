"""What `init` finds in the folders, and the configuration that follows. It only looks."""

import os
import secrets
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coldspin import ColdspinError
from coldspin._files import real_path
from coldspin.cli.console import size_text
from coldspin.cli.start._init_proposal import Expectation, cache_for, code_for, driver_for, expect
from coldspin.disk_sim import DriverError, Machine, Site, find_sites, read_machine
from coldspin.service import Settings, settings_of
from coldspin.store import MAX_DISKS, MIN_DISK_BYTES, creation_code

_SIMULATED_DISKS = 36
_SIMULATED_GIB = 4


@dataclass(frozen=True)
class FoundDisk:
    folder: str
    device: str | None
    model: str | None
    serial: str | None
    # Its share of what is free on its file system.
    size_bytes: int

    def description(self) -> str:
        facts = self.device or "no drive", self.model, self.serial and f"serial {self.serial}"
        return ", ".join([*filter(None, facts), f"{size_text(self.size_bytes)} free"])


@dataclass(frozen=True)
class Setup:
    values: dict[str, Any]
    settings: Settings
    disks: list[FoundDisk]
    # None for an array that exists, which keeps its code and layout.
    expected: Expectation | None

    def summary(self) -> list[str]:
        settings, expected = self.settings, self.expected
        if not expected:
            return ["There is an array here already. It keeps its code, its layout and its data."]
        cache = (
            f"a cache of {size_text(settings.cache_size)}" if settings.cache_size else "no cache"
        )
        failures = expected.failures_survived
        lines = [
            f"{expected.disks} {'' if self.disks else 'simulated '}disks: code {settings.code}, "
            f"{settings.layout} layout, {settings.policy} policy, {cache}.",
            f"It holds about {size_text(expected.capacity_bytes)}, and survives the loss of any "
            f"{f'{failures} disks' if failures > 1 else 'one disk'}.",
            f"Disk energy saved while it is idle, modelled for {settings.drive} drives:",
            *(
                f"  {each.fill:>3.0%} full: {each.disks_asleep} asleep, {each.saved_watts:.0f} W "
                f"or {each.saved_fraction:.0%}"
                for each in expected.savings
            ),
        ]
        if self.disks and not settings.power_driver:
            lines.append("No drive will stop: that takes a SATA, SAS or USB drive for each folder.")
        return lines


def plan_setup(folders: Sequence[Path], data: Path, choices: Mapping[str, str | None]) -> Setup:
    """A choice that is None is proposed."""
    folders, data = [folder.absolute() for folder in folders], data.absolute()
    _check(folders, data)
    sites = _sites(folders, data)
    disks, is_new = _measure(sites), not _has_array(folders, data)
    if not is_new and (choices["code"] or choices["layout"]):
        raise ColdspinError("there is an array here already; `coldspin reshape` changes its shape")
    code = choices["code"] or code_for(len(folders) or _SIMULATED_DISKS)
    nearest = next(each for each in (data, *data.parents) if os.path.exists(each))
    proposed = {
        "data": str(data),
        "disk_folders": list(map(str, folders)) or None,
        "disk_size": f"{_SIMULATED_GIB}GiB" if is_new and not folders else None,
        "power_driver": driver_for(sites),
        "code": (os.path.abspath(code) if os.path.isfile(code) else code) if is_new else None,
        "layout": (choices["layout"] or "packed") if is_new else None,
        "policy": choices["policy"],
        "drive": choices["drive"],
        "cache_size": cache_for(shutil.disk_usage(nearest).free),
        "token": secrets.token_urlsafe(32),
        "fault_injection": False,
    }
    values = {name: value for name, value in proposed.items() if value is not None}
    settings = settings_of(values)
    return Setup(values, settings, disks, _expect(settings, disks) if is_new else None)


def _check(folders: Sequence[Path], data: Path) -> None:
    if len(folders) == 1 or len(folders) > MAX_DISKS:
        raise ColdspinError(f"an array takes 2 to {MAX_DISKS} folders, not {len(folders)}")
    for path in (*folders, data):
        if any("\ud800" <= character <= "\udfff" for character in str(path)):
            raise ColdspinError(
                f"{str(path)!r} is not UTF-8, as a configuration must be; rename it"
            )
    for folder in folders:
        if not folder.is_dir():
            raise ColdspinError(f"{str(folder)!r} is not a folder; name each disk's mount point")


def _sites(folders: Sequence[Path], data: Path) -> list[Site]:
    try:
        machine = read_machine() if folders else Machine()
    except DriverError:
        # The findings name the cause.
        machine = Machine()
    paths = {str(folder): real_path(folder) for folder in folders}
    return list(find_sites(machine, paths, {}, real_path(data), None).values())


def _measure(sites: Sequence[Site]) -> list[FoundDisk]:
    systems = [os.stat(site.folder).st_dev for site in sites]
    sharers = Counter(systems)
    return [
        FoundDisk(
            site.folder,
            site.device,
            site.model,
            site.serial,
            shutil.disk_usage(site.folder).free // sharers[system],
        )
        for site, system in zip(sites, systems, strict=True)
    ]


def _has_array(folders: Sequence[Path], data: Path) -> bool:
    has_disk = any(
        os.path.exists(folder / "chunks") and os.path.exists(folder / name)
        for folder in folders or data.glob("disks/*")
        for name in ("label", "ledger")
    )
    if not has_disk and os.path.exists(data / "index"):
        raise ColdspinError(
            f"{data} holds the index of an array whose disks are not in these folders; "
            "mount them, or name another folder with --data"
        )
    return has_disk


def _expect(settings: Settings, disks: Sequence[FoundDisk]) -> Expectation:
    code = creation_code(settings.store_options())
    if disks and len(disks) != code.n:
        raise ColdspinError(f"{code.name} needs {code.n} disks, not {len(disks)}")
    for disk in disks:
        if disk.size_bytes < MIN_DISK_BYTES:
            raise ColdspinError(
                f"{disk.folder!r} has {disk.size_bytes} bytes free; a disk needs 1MiB"
            )
    return expect(settings, [disk.size_bytes for disk in disks] or [_SIMULATED_GIB << 30] * code.n)
