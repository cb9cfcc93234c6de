"""The settings that suit a shelf, and what to expect of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from coldspin.disk_sim import DriverName, Site
from coldspin.service import Settings
from coldspin.store import Placement, creation_code

FILLS = (0.0, 0.5, 0.9)

_CATALOG_CODES = {36: "ldpc-36-27", 52: "ldpc-52-39", 64: "ldpc-64-48", 76: "ldpc-76-57"}
# Each parity is one more disk that must spin to take a write.
_MOST_PARITIES = 10
_CACHE_BYTES = 1 << 30
_ROOM_FOR_A_CACHE = 8 * _CACHE_BYTES


@dataclass(frozen=True)
class Saving:
    """Modelled, while the array is idle."""

    fill: float
    disks_asleep: int
    saved_watts: float
    saved_fraction: float


@dataclass(frozen=True)
class Expectation:
    disks: int
    capacity_bytes: int
    failures_survived: int
    savings: list[Saving]


def code_for(disks: int) -> str:
    """About a quarter is parity, and from four disks on any two may fail."""
    parities = 1 if disks < 4 else min(_MOST_PARITIES, max(2, math.floor(disks / 4 + 0.5)))
    return _CATALOG_CODES.get(disks, f"rs-{disks}-{disks - parities}")


def cache_for(free_bytes: int) -> str:
    """The index, which shares the file system, comes first."""
    return f"{_CACHE_BYTES >> 30}GiB" if free_bytes >= _ROOM_FOR_A_CACHE else "0"


def driver_for(sites: Sequence[Site]) -> DriverName | None:
    """None unless each folder has a SATA, SAS or USB drive to itself."""
    drives = [site.drive for site in sites if site.is_own and site.drive and site.drive.hctl]
    if not sites or len(drives) < len(sites):
        return None
    return "hdparm" if all(drive.is_ata for drive in drives) else "sg_start"


def expect(settings: Settings, sizes: Sequence[int]) -> Expectation:
    options = settings.store_options()
    code, drive = creation_code(options), options.drive
    distance = code.minimum_distance or 1
    placement = Placement(code, distance, settings.layout or "spread", sizes)
    capacity = placement.capacity_bytes()

    def saving(fill: float) -> Saving:
        spinning = {
            "coded": max(distance, placement.width_for(int(fill * capacity), 0)),
            "always-on": code.n,
        }.get(settings.policy, 0)
        watts = (code.n - spinning) * (drive.lowest_idle_watts - drive.standby_watts)
        return Saving(fill, code.n - spinning, watts, watts / (code.n * drive.lowest_idle_watts))

    return Expectation(code.n, capacity, distance - 1, list(map(saving, FILLS)))
