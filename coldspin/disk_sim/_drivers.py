"""The commands that stop and start real drives, and what their answers mean."""

import random
import re
import shutil
from collections.abc import Sequence
from typing import Literal, Protocol

from coldspin.disk_sim._machine import Device
from coldspin.disk_sim._programs import run

DriverName = Literal["hdparm", "sg_start"]

COMMAND_SECONDS = 120.0
_SCSI_NOT_READY = 2
_SCSI_UNIT_ATTENTION = 6
_HIGHEST_APM_THAT_STOPS = 127
# Every drive has this many, and no drive's cache holds them all.
_SECTORS_TO_PICK_FROM = 1 << 23


class PowerDriver(Protocol):
    """The drives of an array, by disk. Calls for different disks may overlap."""

    def spin_down(self, disk: int) -> None:
        """Blocks. Raises DriverError if the drive is left spinning."""

    def call_off_stop(self, disk: int) -> None:
        """Lets a `spin_down` that is under way end early, since a `spin_up` is to follow."""

    def spin_up(self, disk: int) -> None:
        """Blocks. Raises DriverError if the drive did not start."""

    def is_stopped(self, disk: int) -> bool:
        """As it was last seen."""

    def recent_spin_ups(self, disk: int) -> int:
        """In the last 24 real hours, whoever caused them."""

    def take_unbilled_spin_ups(self, disk: int) -> int:
        """Those since the last call that did not come from `spin_up`."""


class Commands(Protocol):
    """Each call blocks, and raises DriverError if its command fails."""

    programs: tuple[str, ...]
    package: str
    starts_on_access: bool

    def stop(self, device: str) -> None: ...

    def start(self, device: str, *, insists: bool = False) -> None: ...

    def is_spinning(self, device: str) -> bool | None:
        """Asked without waking it. None if the answer cannot be trusted."""

    def is_blind_to(self, drive: Device | None) -> bool:
        """Whether `is_spinning` is known to be answered without asking this drive."""

    def own_timer(self, device: str) -> tuple[str, str] | None:
        """What a spinning drive admits of stopping by itself, and the remedy."""


class _Hdparm:
    programs: tuple[str, ...] = ("hdparm",)
    package = "hdparm"
    starts_on_access = True

    def stop(self, device: str) -> None:
        run(["hdparm", "-y", device], COMMAND_SECONDS)

    def start(self, device: str, *, insists: bool = False) -> None:
        # hdparm has no start command. A read serves, unless the drive's own cache can answer it.
        sector = random.randrange(1, _SECTORS_TO_PICK_FROM) if insists else 0
        run(["hdparm", "--read-sector", str(sector), device], COMMAND_SECONDS)

    def is_spinning(self, device: str) -> bool | None:
        answer = run(["hdparm", "-C", device])
        # With no registers from the bridge, hdparm decodes a zero, which means standby.
        if "sense data" in answer.complaint + answer.output:
            return None
        state = answer.output.rpartition("drive state is:")[2].strip()
        if state in ("standby", "sleeping", "NVcache_spindown"):
            return False
        # With exit status 0, "unknown" is an answer that hdparm has no name for: an EPC idle state.
        return True if state.startswith(("active", "idle", "NVcache_spinup", "unknown")) else None

    def is_blind_to(self, drive: Device | None) -> bool:
        return False

    def own_timer(self, device: str) -> tuple[str, str] | None:
        level = re.search(r"APM_level\s*=\s*(\d+)", run(["hdparm", "-B", device]).output)
        if level and int(level[1]) <= _HIGHEST_APM_THAT_STOPS:
            return f"its APM level is {level[1]}", "run `hdparm -B 254 -S 0` on it at each boot"
        return None


class _SgStart:
    programs: tuple[str, ...] = ("sg_start", "sg_turs")
    package = "sg3-utils"
    starts_on_access = False

    # Without --readonly, closing the device may make an ATA drive start again at once.
    def stop(self, device: str) -> None:
        self._run(["sg_start", "--readonly", "--stop", device])

    def start(self, device: str, *, insists: bool = False) -> None:
        self._run(["sg_start", "--readonly", "--start", device])

    def is_spinning(self, device: str) -> bool | None:
        command, states = ["sg_turs", device], (0, _SCSI_NOT_READY)
        status = run(command, expected=(*states, _SCSI_UNIT_ATTENTION)).status
        return (status if status in states else run(command, expected=states).status) == 0

    def is_blind_to(self, drive: Device | None) -> bool:
        # libata calls a drive ready whatever its state.
        return drive is not None and drive.tran in ("sata", "ata")

    def own_timer(self, device: str) -> tuple[str, str] | None:
        # The power condition page, a byte a line. Bit 0 of bytes 2 and 3 enables a standby timer.
        page = run(["sg_modes", "--page=0x1a", "-R", device]).output.split()
        if any(byte[-1] in "13579bdf" for byte in page[2:4]):
            return "a standby timer is on", "run `sdparm --save --clear=STANDBY_Y,STANDBY_Z` on it"
        return None

    @staticmethod
    def _run(command: Sequence[str]) -> None:
        # A drive reports a reset once, in the place of carrying out the command.
        if run(command, COMMAND_SECONDS, (0, _SCSI_UNIT_ATTENTION)).status:
            run(command, COMMAND_SECONDS)


COMMANDS: dict[DriverName, Commands] = {"hdparm": _Hdparm(), "sg_start": _SgStart()}


def missing_programs(name: DriverName) -> list[str]:
    return [each for each in COMMANDS[name].programs if shutil.which(each) is None]
