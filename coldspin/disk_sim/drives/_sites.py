"""Which drive holds each folder, and whether that drive may be stopped. Pure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from coldspin.disk_sim.drives._drivers import COMMANDS, DriverName
from coldspin.disk_sim.drives._machine import Device, Machine, Mount, mount_of

# Installers and ZFS leave partitions of up to this size, which hold nothing that is in use.
_RESERVED_BYTES = 256 << 20


class Objection(NamedTuple):
    """Why a drive must not be stopped."""

    cause: str
    advice: str


@dataclass(frozen=True)
class Site:
    folder: str
    mount: Mount | None = None
    # The whole drive, and what the kernel knows of it.
    device: str | None = None
    drive: Device | None = None
    # Whether the drive is this folder's alone. One that is not is never stopped.
    is_own: bool = False
    is_system: bool = False
    objection: Objection | None = None

    @property
    def serial(self) -> str | None:
        return _trimmed(self.drive.serial) if self.drive else None

    @property
    def model(self) -> str | None:
        return _trimmed(self.drive.model) if self.drive else None


def find_sites(
    machine: Machine,
    real_paths: Mapping[str, Path],
    listed: Mapping[str, str],
    data: Path,
    driver: DriverName | None,
) -> dict[str, Site]:
    """By folder. `listed` has the devices that the configuration names; `data` is a real path."""
    sites = [_site(machine, name, path, listed.get(name)) for name, path in real_paths.items()]
    sites = [_unless_shared(machine, site, sites, data) for site in sites]
    return {site.folder: _unless_multipath(site, driver) for site in sites}


def _trimmed(text: str | None) -> str | None:
    return (text or "").strip() or None


def _site(machine: Machine, folder: str, real_path: Path, listed: str | None) -> Site:
    mount = mount_of(real_path, machine.mounts)
    found, named = machine.drives_holding(real_path), machine.drives_under(listed)
    if listed and not named:
        # The kernel does not list it, so only the proof before each stop can vouch for it.
        return Site(folder, mount, listed, is_own=True)
    drives = found or named
    if not drives:
        advice = "mount a drive there, or name its drive in `devices`"
        return Site(folder, mount, objection=Objection(f"no drive is found under {folder}", advice))
    if len(drives) > 1:
        cause = f"{folder} lies on {len(drives)} drives: {', '.join(d.name for d in drives)}"
        return Site(folder, mount, objection=Objection(cause, "give each drive its own folder"))
    site = Site(folder, mount, drives[0].name, drives[0], is_own=True)
    if named and named != drives:
        cause = f"`devices` names {listed} for {folder}, which is on {site.device}"
        advice = "correct `devices`, or leave it out to go by the mounts"
        return replace(site, objection=Objection(cause, advice))
    return site


def _unless_shared(machine: Machine, site: Site, sites: list[Site], data: Path) -> Site:
    folder, device, drive = site.folder, site.device, site.drive
    if drive and drive in machine.drives_holding(Path("/")):
        cause, advice = f"{folder} is on the system's drive, {device}", "mount its own drive there"
        return replace(site, is_own=False, is_system=True, objection=Objection(cause, advice))
    if device and (others := [s.folder for s in sites if s.device == device and s is not site]):
        cause = f"{folder} shares {device} with {others[0]}"
        advice = "one failure would take both, so give each folder a drive of its own"
        return replace(site, is_own=False, objection=Objection(cause, advice))
    if not drive or site.objection:
        return site
    if drive in machine.drives_holding(data):
        cause = f"{device} also holds the index, in {data}"
        return replace(site, objection=Objection(cause, "move `data` to a drive that never sleeps"))
    return _unless_it_serves_others(machine, site, drive)


def _unless_it_serves_others(machine: Machine, site: Site, drive: Device) -> Site:
    folder, device, source = site.folder, site.device, site.mount.source if site.mount else None
    mounted = {each.kname: each.mountpoint for each in drive.family() if each.mountpoint}
    if len(mounted) > 1:
        cause = f"{device} holds more than one file system: {', '.join(mounted.values())}"
        return replace(site, objection=Objection(cause, f"unmount all but that of {folder}"))
    if mounted and not machine.drives_under(source):
        cause = f"`devices` names {device} for {folder}, but it holds {min(mounted.values())}"
        advice = "correct `devices`, with names from /dev/disk/by-id"
        return replace(site, is_own=False, objection=Objection(cause, advice))
    unmounted = [each.name for each in drive.family() if _may_be_in_use(each)]
    # If none shows as mounted, as under ZFS, one of them is the folder's own.
    if len(mounted) + len(unmounted) > 1:
        cause = f"{device} {'also holds' if mounted else 'holds each of'} {', '.join(unmounted)}"
        advice = "a pool or a virtual machine may use what is not mounted, so move or delete that"
        return replace(site, objection=Objection(cause, advice))
    return site


def _may_be_in_use(part: Device) -> bool:
    """Although it is not mounted."""
    is_reserved = part.type == "part" and part.size is not None and part.size <= _RESERVED_BYTES
    return not (part.children or part.mountpoint or is_reserved)


def _unless_multipath(site: Site, driver: DriverName | None) -> Site:
    """multipathd fails each path that answers "not ready", as a drive does until it is started."""
    needs_a_start = driver and not COMMANDS[driver].starts_on_access
    if needs_a_start and site.drive and site.drive.is_multipath and not site.objection:
        cause = f"multipathd would take the paths of {site.device} for failed once it is stopped"
        advice = "put the drive on the blacklist in multipath.conf, and mount one of its paths"
        return replace(site, objection=Objection(cause, advice))
    return site
