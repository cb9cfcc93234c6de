"""Real drives: finding, stopping, starting and asking them, through the system's tools."""

from coldspin.disk_sim.drives._drive import Drive
from coldspin.disk_sim.drives._drivers import (
    COMMAND_SECONDS,
    COMMANDS,
    Commands,
    DriverName,
    PowerDriver,
    missing_programs,
)
from coldspin.disk_sim.drives._errand import MOMENT_SECONDS, Errand, real_paths, wait_for_all
from coldspin.disk_sim.drives._logbook import DriveRecord, EnergyRecord, Logbook, is_recent
from coldspin.disk_sim.drives._machine import (
    Device,
    Machine,
    Mount,
    kernel_says,
    machine_mark,
    mount_of,
    read_fstab,
    read_machine,
)
from coldspin.disk_sim.drives._programs import ANSWER_SECONDS, DriverError, RefusedError
from coldspin.disk_sim.drives._sites import Site, find_sites
from coldspin.disk_sim.drives._smart import Smart, read_smart

__all__ = [
    "ANSWER_SECONDS",
    "COMMANDS",
    "COMMAND_SECONDS",
    "MOMENT_SECONDS",
    "Commands",
    "Device",
    "Drive",
    "DriveRecord",
    "DriverError",
    "DriverName",
    "EnergyRecord",
    "Errand",
    "Logbook",
    "Machine",
    "Mount",
    "PowerDriver",
    "RefusedError",
    "Site",
    "Smart",
    "find_sites",
    "is_recent",
    "kernel_says",
    "machine_mark",
    "missing_programs",
    "mount_of",
    "read_fstab",
    "read_machine",
    "read_smart",
    "real_paths",
    "wait_for_all",
]
