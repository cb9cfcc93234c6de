"""The clock, power states, real drives, and disks as files with workers. Private to coldspin."""

from coldspin.disk_sim._backoff import Backoff
from coldspin.disk_sim._bay import Bay
from coldspin.disk_sim._clock import Clock, ScaledClock, VirtualClock
from coldspin.disk_sim._disk import (
    Disk,
    DiskFullError,
    Files,
    FileTakenError,
    Power,
    UnreadableFileError,
)
from coldspin.disk_sim._drive import Drive
from coldspin.disk_sim._drivers import (
    COMMAND_SECONDS,
    COMMANDS,
    Commands,
    DriverName,
    PowerDriver,
    missing_programs,
)
from coldspin.disk_sim._errand import MOMENT_SECONDS, Errand, real_paths, wait_for_all
from coldspin.disk_sim._lane import Job, without_frames
from coldspin.disk_sim._logbook import DriveRecord, EnergyRecord, Logbook, is_recent
from coldspin.disk_sim._machine import (
    Machine,
    Mount,
    kernel_says,
    machine_mark,
    mount_of,
    read_fstab,
    read_machine,
)
from coldspin.disk_sim._masks import mask_of, members
from coldspin.disk_sim._peeker import Peek, Peeker, Piece
from coldspin.disk_sim._power import DiskPower, DiskUnavailableError, PowerState, Trigger
from coldspin.disk_sim._profiles import DriveProfile, get_drive
from coldspin.disk_sim._programs import ANSWER_SECONDS, DriverError, RefusedError
from coldspin.disk_sim._shelf import DAY_SECONDS, Observer, Shelf
from coldspin.disk_sim._sites import Site, find_sites
from coldspin.disk_sim._smart import Smart, read_smart
from coldspin.disk_sim._threads import Lock, SystemThreads, Threads
from coldspin.disk_sim._volume import NO_RESOURCES, Bytes, FolderVolume, FreeSpace, Span, Volume

__all__ = [
    "ANSWER_SECONDS",
    "COMMANDS",
    "COMMAND_SECONDS",
    "DAY_SECONDS",
    "MOMENT_SECONDS",
    "NO_RESOURCES",
    "Backoff",
    "Bay",
    "Bytes",
    "Clock",
    "Commands",
    "Disk",
    "DiskFullError",
    "DiskPower",
    "DiskUnavailableError",
    "Drive",
    "DriveProfile",
    "DriveRecord",
    "DriverError",
    "DriverName",
    "EnergyRecord",
    "Errand",
    "FileTakenError",
    "Files",
    "FolderVolume",
    "FreeSpace",
    "Job",
    "Lock",
    "Logbook",
    "Machine",
    "Mount",
    "Observer",
    "Peek",
    "Peeker",
    "Piece",
    "Power",
    "PowerDriver",
    "PowerState",
    "RefusedError",
    "ScaledClock",
    "Shelf",
    "Site",
    "Smart",
    "Span",
    "SystemThreads",
    "Threads",
    "Trigger",
    "UnreadableFileError",
    "VirtualClock",
    "Volume",
    "find_sites",
    "get_drive",
    "is_recent",
    "kernel_says",
    "machine_mark",
    "mask_of",
    "members",
    "missing_programs",
    "mount_of",
    "read_fstab",
    "read_machine",
    "read_smart",
    "real_paths",
    "wait_for_all",
    "without_frames",
]
