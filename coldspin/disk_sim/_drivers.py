"""Commands that stop and start real drives. They run with no shell and under a time limit."""

import shutil
import subprocess
from collections.abc import Sequence
from typing import Literal, Protocol

from coldspin import ColdspinError

COMMAND_TIMEOUT_SECONDS = 120.0
_SCSI_NOT_READY = 2


class DriverError(ColdspinError):
    """A power driver is set up wrongly, or one of its commands failed or timed out."""

    def __init__(self, message: str, exit_status: int | None = None) -> None:
        super().__init__(message)
        self.exit_status = exit_status


class PowerDriver(Protocol):
    """Each call blocks until the drive has done it. Calls for different disks may overlap."""

    def spin_down(self, disk: int) -> None: ...

    def spin_up(self, disk: int) -> None: ...

    def is_spinning(self, disk: int) -> bool | None:
        """Ask the drive without waking it. None if it does not say."""


class _CommandDriver:
    def __init__(self, devices: Sequence[str | None], timeout_seconds: float) -> None:
        self._devices = tuple(devices)
        self._timeout_seconds = timeout_seconds

    def _run(self, disk: int, *words: str) -> str:
        device = self._devices[disk] if disk < len(self._devices) else None
        if device is None:
            raise DriverError(f"no device is listed for disk {disk}")
        command = [*words, device]
        shown = " ".join(command)
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=self._timeout_seconds,
            )
        except subprocess.TimeoutExpired:
            raise DriverError(f"`{shown}` took over {self._timeout_seconds:g} s") from None
        except OSError as error:
            raise DriverError(f"`{shown}` could not run: {error.strerror}") from None
        if done.returncode != 0:
            complaint = " ".join(done.stderr.split())[:200]
            raise DriverError(
                f"`{shown}` exited with {done.returncode}: {complaint}", done.returncode
            )
        return done.stdout


class _Hdparm(_CommandDriver):
    programs = ("hdparm",)

    def spin_down(self, disk: int) -> None:
        self._run(disk, "hdparm", "-y")

    def spin_up(self, disk: int) -> None:
        # hdparm has no start command; a read that bypasses the cache makes the drive start.
        self._run(disk, "hdparm", "--read-sector", "0")

    def is_spinning(self, disk: int) -> bool | None:
        # The exit status is 0 whatever the state, "unknown" included.
        state = self._run(disk, "hdparm", "-C").partition("drive state is:")[2].strip()
        if state.startswith(("active", "idle")):
            return True
        return False if state.startswith(("standby", "sleeping")) else None


class _SgStart(_CommandDriver):
    programs = ("sg_start", "sg_turs")

    # Without --readonly, closing the device may make an ATA drive start again at once.
    def spin_down(self, disk: int) -> None:
        self._run(disk, "sg_start", "--readonly", "--stop")

    def spin_up(self, disk: int) -> None:
        self._run(disk, "sg_start", "--readonly", "--start")

    def is_spinning(self, disk: int) -> bool | None:
        try:
            self._run(disk, "sg_turs")
        except DriverError as error:
            if error.exit_status == _SCSI_NOT_READY:
                return False
            raise
        return True


def make_driver(
    kind: Literal["hdparm", "sg_start"],
    devices: Sequence[str | None],
    timeout_seconds: float = COMMAND_TIMEOUT_SECONDS,
) -> PowerDriver:
    """A driver for disks 0, 1, ... at `devices`. Checks its set-up but runs no command."""
    kinds: dict[str, type[_Hdparm | _SgStart]] = {"hdparm": _Hdparm, "sg_start": _SgStart}
    if kind not in kinds:
        raise DriverError(f"unknown power driver {kind!r}: use {' or '.join(kinds)}")
    for device in (each for each in devices if each is not None):
        # An absolute path also cannot be taken for an option.
        if not device.startswith("/") or "\0" in device:
            raise DriverError(f"a device must be an absolute path, not {device!r}")
        if devices.count(device) > 1:
            raise DriverError(f"the device {device!r} is listed for two disks")
    for program in kinds[kind].programs:
        if shutil.which(program) is None:
            raise DriverError(f"the {kind} power driver needs `{program}`, which is not on PATH")
    return kinds[kind](devices, timeout_seconds)
