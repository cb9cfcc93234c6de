"""What a store is opened with: the user's choices, and the world that it runs in."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeVar

from coldspin.disk_sim import (
    Clock,
    DriveProfile,
    PowerDriver,
    SystemThreads,
    Threads,
    Volume,
    get_drive,
)
from coldspin.policy import PolicySettings
from coldspin.store._errors import OpenError
from coldspin.store.format import MIN_DISK_BYTES, Layout
from coldspin.store.resources import SpaceReserve

T = TypeVar("T")

DEFAULT_CODE = "ldpc-36-27"
DEFAULT_DISK_BYTES = 4 << 30


@dataclass(frozen=True)
class Options:
    """None means as the array has it, or the default for a new array."""

    code: str | None = None
    layout: Layout | None = None
    disk_bytes: int | None = None
    policy: PolicySettings = field(default_factory=PolicySettings)
    drive: DriveProfile = field(default_factory=lambda: get_drive("es2"))
    scrub_interval_seconds: float = 30 * 24 * 3600
    # Real seconds that one call on a spinning disk may take before the disk is bypassed.
    disk_timeout: float = 20.0
    cache_bytes: int = 0
    read_only: bool = False
    # In place of what the disk size gives, so that small disks can be given long stripes.
    rows_per_stripe: int | None = None

    def __post_init__(self) -> None:
        if self.disk_bytes is not None and self.disk_bytes < MIN_DISK_BYTES:
            raise OpenError(f"the disk size must be at least 1MiB, not {self.disk_bytes} bytes")


class RealDrives(Protocol):
    """The drives under real folders at a start, by the names of those folders."""

    # Whether a power driver stops them.
    can_stop: bool

    def untouched(self) -> Sequence[str]:
        """Those that have been stopped ever since the last run, the most worn first."""

    def read_each(self, folders: Sequence[str], read: Callable[[str], T]) -> list[T | None]:
        """At once, each as soon as its drive spins. None for one that hangs before that."""


@dataclass(frozen=True)
class Environment:
    """Everything that differs between the daemon and a simulation of it."""

    # The places for that many disks, or as many as there are, followed by any others.
    volumes: Callable[[int], Sequence[Volume]]
    clock: Clock
    # None keeps the index in memory.
    index_folder: Path | None = None
    threads: Threads = field(default_factory=SystemThreads)
    # Whether those are a fixed list. Otherwise there is a place for any number of disks.
    lists_folders: bool = False
    # Folders that may be added, or take the place of a disk.
    spares: Callable[[], Sequence[Volume]] = tuple
    # The size that is set for a disk, given its number and the name of its folder.
    set_bytes: Callable[[int, str], int | None] = lambda _disk, _name: None
    # Told the names of the folders that are in use, whenever those change.
    on_folders_in_use: Callable[[frozenset[str]], None] = lambda _: None
    # Given the volume of each disk.
    make_driver: Callable[[Sequence[Volume]], PowerDriver | None] = lambda _: None
    drives: RealDrives | None = None
    space_reserve: SpaceReserve = field(default_factory=lambda: SpaceReserve(None))
    cache: Volume | None = None
    # Whether the cache may grow without endangering the index.
    has_spare_room: Callable[[], bool] = lambda: True
    random_bytes: Callable[[int], bytes] = os.urandom
    wall_ns: Callable[[], int] = time.time_ns
