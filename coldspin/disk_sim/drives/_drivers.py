"""The commands that stop and start real drives, and what their answers mean."""

import random
import re
import shutil
from collections.abc import Sequence
from typing import Literal, Protocol

from coldspin.disk_sim.drives._machine import Device
from coldspin.disk_sim.drives._programs import ANSWER_SECONDS, RefusedError, run
from coldspin.disk_sim.drives._sense import Sense, read_sense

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

    def is_spinning(self, device: str, *, is_in_use: bool = False) -> bool | None:
        """Asked without waking it. None if the answer cannot be trusted.

        A drive that `is_in_use` is asked nothing that would restart its idle timers.
        """

    def is_blind_to(self, drive: Device | None) -> bool:
        """Whether `is_spinning` is known to be answered without asking this drive."""

    def own_timer(self, device: str) -> tuple[str, str] | None:
        """What a spinning drive admits of stopping by itself, and the remedy."""


class _Hdparm:
    programs: tuple[str, ...] = ("hdparm",)
    package = "hdparm"
    starts_on_access = True

    def stop(self, device: str) -> None:
        self._run(["-y", device], COMMAND_SECONDS)

    def start(self, device: str, *, insists: bool = False) -> None:
        # hdparm has no start command. A read serves, unless the drive's own cache can answer it.
        sector = random.randrange(1, _SECTORS_TO_PICK_FROM) if insists else 0
        self._run(["--read-sector", str(sector), device], COMMAND_SECONDS)

    def is_spinning(self, device: str, *, is_in_use: bool = False) -> bool | None:
        # With no registers from the bridge, hdparm decodes a zero, which means standby.
        # Only --verbose shows that there were none.
        output, sense = self._run(["--verbose", "-C", device])
        if sense and not sense.has_registers:
            return None
        state = output.rpartition("drive state is:")[2].strip()
        if state in ("standby", "sleeping", "NVcache_spindown"):
            return False
        # With exit status 0, "unknown" is an answer that hdparm has no name for: an EPC idle state.
        return True if state.startswith(("active", "idle", "NVcache_spinup", "unknown")) else None

    def is_blind_to(self, drive: Device | None) -> bool:
        return False

    def own_timer(self, device: str) -> tuple[str, str] | None:
        level = re.search(r"APM_level\s*=\s*(\d+)", self._run(["-B", device])[0])
        if level and int(level[1]) <= _HIGHEST_APM_THAT_STOPS:
            return f"its APM level is {level[1]}", "run `hdparm -B 254 -S 0` on it at each boot"
        return None

    @staticmethod
    def _run(arguments: list[str], seconds: float = ANSWER_SECONDS) -> tuple[str, Sense | None]:
        """Its output, and the last sense data that it showed. It exits with 0 after a refusal."""
        command = ["hdparm", *arguments]
        answer = run(command, seconds)
        dumps = re.findall(r"sb\[\]: ((?: [0-9a-f]{2})+)", answer.complaint)
        sense = read_sense(bytes.fromhex(dumps[-1])) if dumps else None
        if sense and sense.is_failure:
            raise RefusedError(f"`{' '.join(command)}` was refused with sense key {sense.key}")
        return answer.output, sense


class _SgStart:
    programs: tuple[str, ...] = ("sg_start", "sg_requests", "sg_turs")
    package = "sg3-utils"
    starts_on_access = False

    # Without --readonly, closing the device may make an ATA drive start again at once.
    def stop(self, device: str) -> None:
        self._run(["sg_start", "--readonly", "--stop", device])

    def start(self, device: str, *, insists: bool = False) -> None:
        self._run(["sg_start", "--readonly", "--start", device])

    def is_spinning(self, device: str, *, is_in_use: bool = False) -> bool | None:
        # REQUEST SENSE alone leaves the idle timers running, and shows a standby.
        sense = self._request_sense(device)
        if sense and sense.spins is not None:
            return sense.spins
        # Some drives say nothing there when they are stopped, just as when they are active.
        if sense and is_in_use and not sense.is_failure:
            return True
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
    def _request_sense(device: str) -> Sense | None:
        """None if that fails. `sg_turs` then names the cause, or answers in its place."""
        answer = run(["sg_requests", "--hex", device], expected=range(256))
        # Each line begins with its offset.
        rows = re.findall(r"^ *[0-9a-f]+((?: +[0-9a-f]{2})+) *$", answer.output, re.MULTILINE)
        return read_sense(bytes.fromhex("".join(rows))) if rows and not answer.status else None

    @staticmethod
    def _run(command: Sequence[str]) -> None:
        # A drive reports a reset once, in the place of carrying out the command.
        if run(command, COMMAND_SECONDS, (0, _SCSI_UNIT_ATTENTION)).status:
            run(command, COMMAND_SECONDS)


COMMANDS: dict[DriverName, Commands] = {"hdparm": _Hdparm(), "sg_start": _SgStart()}


def missing_programs(name: DriverName) -> list[str]:
    return [each for each in COMMANDS[name].programs if shutil.which(each) is None]
