"""The mounts and block devices, as findmnt and lsblk list them. Neither wakes a drive."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence, Set
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from coldspin.disk_sim.drives._programs import DriverError, run

T = TypeVar("T")

# Not FSTYPE or UUID, for which lsblk may read the device.
_COLUMNS = "NAME,KNAME,TYPE,MOUNTPOINT,HCTL,TRAN,VENDOR,MODEL,SERIAL,SIZE"
_BLOCK_DEVICES = Path("/sys/class/block")
_BTRFS = Path("/sys/fs/btrfs")


class Mount(Struct, frozen=True):
    target: str
    source: str | None = None
    fstype: str | None = None
    options: str | None = None
    # Those that were made on its file system.
    children: tuple["Mount", ...] = ()

    def has_option(self, *options: str) -> bool:
        return not set(options).isdisjoint((self.options or "").split(","))

    def is_same_as(self, other: "Mount | None") -> bool:
        """Whatever has become of its options."""
        return other is not None and (self.target, self.source) == (other.target, other.source)


class Device(Struct, frozen=True):
    name: str
    kname: str
    type: str
    mountpoint: str | None = None
    # Its address, if the kernel drives it as SCSI, as it does SATA, SAS and USB drives.
    hctl: str | None = None
    tran: str | None = None
    vendor: str | None = None
    model: str | None = None
    serial: str | None = None
    size: int | None = None
    children: tuple["Device", ...] = ()

    @property
    def is_ata(self) -> bool:
        return self.tran in ("sata", "ata", "usb") or (self.vendor or "").strip() == "ATA"

    @property
    def is_multipath(self) -> bool:
        return _joint_name(self) != self.name

    def family(self) -> list["Device"]:
        """Itself, its partitions, and whatever is mapped onto them."""
        return [self, *(each for child in self.children for each in child.family())]


class _Mounts(Struct):
    filesystems: list[Mount] = []


class _Devices(Struct):
    blockdevices: list[Device] = []


class Machine:
    def __init__(
        self,
        mounts: Sequence[Mount] = (),
        drives: Sequence[Device] = (),
        pools: Sequence[Sequence[str]] = (),
    ) -> None:
        """A pool is the devices of one file system, of which its mount names just one."""
        self.mounts = mounts
        self._drives: dict[str, list[Device]] = defaultdict(list)
        pool_of = {name: pool for pool in pools for name in pool}
        parts = [part for path in drives for part in path.family()]
        aliases = {part.kname: part.name for part in parts}
        first_paths: dict[str, Device] = {}
        serials = Counter({_joint_name(path): path.serial for path in drives}.values())
        for path in drives:
            # An enclosure may give all its bays one serial number, which then names no drive.
            named = path if serials[path.serial] == 1 else replace(path, serial=None)
            drive = first_paths.setdefault(_joint_name(path), named)
            knames = {k for each in path.family() for k in pool_of.get(each.kname, [each.kname])}
            for name in knames | {aliases.get(kname, kname) for kname in knames}:
                if drive not in self._drives[name]:
                    self._drives[name].append(drive)

    def drives_under(self, device: str | None) -> list[Device]:
        """The whole drives that a device lies on; none if it is no block device."""
        if not device or not device.startswith("/"):
            return []
        return self._drives.get(device) or self._drives.get(_block_name(device), [])

    def drives_holding(self, real_path: Path) -> list[Device]:
        mount = mount_of(real_path, self.mounts)
        return self.drives_under(mount.source) if mount else []


def read_machine() -> Machine:
    devices = _ask(["lsblk", "--json", "--paths", "--bytes", "--output", _COLUMNS], _Devices)
    return Machine(_unhidden(_mounts("--kernel")), devices.blockdevices, _btrfs_pools())


def machine_mark() -> object:
    """It changes with the mounts and the block devices, and costs far less than `read_machine`."""
    with suppress(OSError):
        return Path("/proc/self/mountinfo").read_bytes(), sorted(os.listdir(_BLOCK_DEVICES))
    return None


def read_fstab() -> list[Mount]:
    return _mounts("--fstab")


def mount_of(real_path: Path, mounts: Iterable[Mount]) -> Mount | None:
    """Of mounts on one point, the last hides the others."""
    by_target = {mount.target: mount for mount in mounts}
    return next(
        filter(None, (by_target.get(str(p)) for p in (real_path, *real_path.parents))), None
    )


def kernel_says(device: str, attribute: str) -> str:
    """One of a drive's files in sysfs; empty if it has none."""
    folder = _BLOCK_DEVICES / Path(os.path.realpath(device)).name
    with suppress(OSError):
        return (folder / attribute).read_text().strip()
    return ""


def _joint_name(path: Device) -> str:
    """A drive with two ports is listed once for each."""
    return next((each.name for each in path.children if each.type == "mpath"), path.name)


def _btrfs_pools() -> list[list[str]]:
    pools = []
    for devices in _BTRFS.glob("*/devices"):
        with suppress(OSError):
            pools.append([f"/dev/{name}" for name in os.listdir(devices)])
    return pools


def _unhidden(mounts: Sequence[Mount], covers: Set[Path] = frozenset()) -> list[Mount]:
    """The tree as a list, without the mounts that lie below the point of a sibling.

    That sibling came later and hides them, for they would otherwise be its children.
    """
    found = []
    for mount in mounts:
        if covers.isdisjoint(Path(mount.target).parents):
            points = {Path(child.target) for child in mount.children}
            found += [replace(mount, children=()), *_unhidden(mount.children, points)]
    return found


def _mounts(table: str) -> list[Mount]:
    columns = "TARGET,SOURCE,FSTYPE,OPTIONS"
    command = ["findmnt", table, "--json", "--nofsroot", "--output", columns]
    return _ask(command, _Mounts).filesystems


def _ask(command: Sequence[str], kind: type[T]) -> T:
    # Status 1 with no complaint is an empty list.
    answer = run(command, expected=(0, 1))
    if answer.status and answer.complaint:
        raise DriverError(f"{command[0]} failed: {answer.complaint.strip()[:200]}")
    try:
        # Not strictly, since older versions put numbers in quotes.
        return msgspec.json.decode(answer.output or "{}", type=kind, strict=False)
    except msgspec.DecodeError as error:
        raise DriverError(f"the answer of {command[0]} cannot be read: {error}") from None


def _block_name(device: str) -> str:
    """Links are followed, and a generic SCSI device stands for its disk."""
    real = Path(os.path.realpath(device))
    disks = Path("/sys/class/scsi_generic", real.name, "device/block").glob("*")
    return next((f"/dev/{disk.name}" for disk in disks), str(real))
