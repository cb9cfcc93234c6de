"""One real drive. Each command is confirmed, and each spin-up counted, whoever caused it."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path

from coldspin.disk_sim.drives._drivers import COMMAND_SECONDS, Commands
from coldspin.disk_sim.drives._logbook import Logbook, is_recent
from coldspin.disk_sim.drives._machine import kernel_says
from coldspin.disk_sim.drives._programs import DriverError, NoAnswerError, RefusedError, run
from coldspin.disk_sim.drives._sites import Site

_READY_POLL_SECONDS = 0.5
_SECTORS_WRITTEN = slice(6, 7)
# These are done once they are synced. XFS goes on to write twice or more, 30 s apart.
_QUIET_AFTER_A_SYNC = ("ext2", "ext3", "ext4")
_QUIET_SECONDS = 40.0
_LONGEST_WAIT_SECONDS = 300.0


class Drive:
    """Methods that send a command block, one at a time. With no `commands`, none is ever sent."""

    def __init__(
        self, site: Site, commands: Commands | None, logbook: Logbook, spin_up_seconds: float
    ) -> None:
        self._commands = commands
        self._logbook = logbook
        self._spin_up_seconds = spin_up_seconds
        self._lock = threading.Lock()
        self._is_wanted = threading.Event()
        self._unbilled: list[float] = []
        # Whether the last question about its state timed out.
        self.is_silent: bool
        self._command_problem: str | None
        self._state_problem: str | None
        self._take(site)

    @property
    def device(self) -> str | None:
        """Where its commands go. One that was stopped before it came to be shared must start."""
        is_owed_a_start = self.record.stop_mark and not self.site.is_system
        return self.site.device if self.site.is_own or is_owed_a_start else None

    @property
    def is_unmounted(self) -> bool:
        """Whether its folder had a drive of its own, and is now on the system's."""
        return self.site.is_system and bool(self.serial)

    @property
    def shown_device(self) -> str | None:
        return None if self.is_unmounted else self.site.device

    @property
    def serial(self) -> str | None:
        """It is remembered while the drive is gone, so that the operator can tell which it was."""
        smart = self.record.smart
        return self.record.serial or (smart.serial if smart else None)

    @property
    def may_be_stopped(self) -> bool:
        return self.record.is_stopped or bool(self._state_problem)

    def problems(self) -> list[str]:
        found = [self._command_problem, self._state_problem]
        if is_recent(self.record.own_stop_at):
            found.append(
                "it stopped by itself; turn off its own timer, and any other spin-down tool"
            )
        if is_recent(self.record.outside_wake_at):
            found.append(
                "something else has woken it within a day; "
                "look for smartd, updatedb or another user of its file system"
            )
        return list(filter(None, found))

    def move_to(self, site: Site) -> None:
        """While a command is running it stays as it is."""
        if site != self.site and self._lock.acquire(blocking=False):
            try:
                self._take(site)
            finally:
                self._lock.release()

    def call_off_stop(self) -> None:
        """Never blocks. A stop that still waits for the file system leaves it spinning."""
        self._is_wanted.set()

    def wait_for_command(self, seconds: float) -> None:
        if self._lock.acquire(timeout=max(0.0, seconds)):
            self._lock.release()

    def take_unbilled_spin_ups(self) -> int:
        count = len(self._unbilled)
        del self._unbilled[:count]
        return count

    def is_untouched(self) -> bool:
        """Whether it is seen to be stopped still, and its folder is as coldspin left it."""
        mark = self.record.stop_mark
        return bool(mark and self._is_seen and self.record.is_stopped and mark == self._mark())

    def look(self, *, should_spin: bool = False) -> None:
        """Read its state, unless a command is running. This wakes nothing.

        `should_spin` if it is in service, awake, and has given no error.
        """
        if not self._lock.acquire(blocking=False):
            return
        try:
            is_in_use = should_spin and self._is_seen and not self.record.is_stopped
            self._believe(spins := self._state(is_in_use=is_in_use))
            stops_itself = is_recent(self.record.own_stop_at)
            if spins and should_spin and stops_itself and self._commands and self.device:
                # This resets its timer. To start it after each stop would wear it out.
                with suppress(DriverError):
                    self._commands.start(self.device, insists=True)
        finally:
            self._lock.release()

    def start(self, *, is_billed: bool) -> None:
        """Raises DriverError if it did not start. `is_billed` if the energy model knows of it."""
        with self._lock:
            self._is_wanted.clear()
            device, was_stopped = self.device, self.record.is_stopped
            if was_stopped:
                # Saved first, so that a process that keeps dying cannot start it for free.
                self._count_spin_up(is_billed)
            if self._commands and device:
                problem = self._wake(self._commands, device, was_stopped)
                self._command_problem = problem and f"it did not spin up: {problem}"
                if self._command_problem:
                    raise DriverError(self._command_problem)

    def stop(self) -> None:
        """Raises DriverError if it is left spinning."""
        with self._lock:
            try:
                self._stop()
            except DriverError as error:
                self._command_problem = str(error)
                raise
            finally:
                self._is_wanted.clear()
            self._command_problem = None

    def _take(self, site: Site) -> None:
        self.site = site
        self.record = self._logbook.record_for(site.folder, site.serial if site.is_own else None)
        self._command_problem = self._state_problem = None
        self._is_seen = self.is_silent = self._says_standby_always = False

    def _stop(self) -> None:
        commands, device = self._commands, self.device
        if self.site.objection or not (commands and device):
            raise DriverError(f"it is not stopped, since {self.site.folder} has no drive to itself")
        try:
            commands.start(device)
        except DriverError as error:
            raise DriverError(f"it is not stopped, since it could not be woken: {error}") from None
        try:
            # A page left dirty would wake it, or on a SAS drive end in an I/O error.
            run(["sync", "-f", os.path.abspath(self.site.folder)], COMMAND_SECONDS)
        except DriverError as error:
            raise DriverError(f"it is not stopped, since it could not be synced: {error}") from None
        if not self._wait_until_quiet():
            return
        mark, failure = self._mark(), None
        try:
            commands.stop(device)
        except DriverError as error:
            failure = error
        spins = self._state()
        if spins and not failure:
            # It may have stopped all the same. Then it must spin as is shown, and pay for that.
            self._count_spin_up(is_billed=False)
            with suppress(DriverError):
                commands.start(device, insists=True)
        if spins or (failure and spins is None):
            raise DriverError(f"it did not spin down: {failure or 'it ignores the command'}")
        self.record.is_stopped, self.record.stop_mark = True, mark
        self._logbook.save()

    def _wait_until_quiet(self) -> bool:
        """False if the stop was called off."""
        mount, written = self.site.mount, self._sectors_written()
        if not (written and mount) or mount.fstype in _QUIET_AFTER_A_SYNC:
            return True
        began_at = written_at = time.monotonic()
        while not self._is_wanted.wait(_QUIET_SECONDS / 40):
            now, before, written = time.monotonic(), written, self._sectors_written()
            if written != before:
                written_at = now
            if now - written_at >= _QUIET_SECONDS:
                return True
            if written_at - began_at >= _LONGEST_WAIT_SECONDS:
                raise DriverError("it is not stopped, since its file system keeps writing to it")
        return False

    def _sectors_written(self) -> str:
        return "".join(kernel_says(self.device or "", "stat").split()[_SECTORS_WRITTEN])

    def _wake(self, commands: Commands, device: str, was_stopped: bool) -> str | None:
        """What went wrong, if it did not start."""
        for insists in (False, True):
            try:
                commands.start(device, insists=insists)
            except DriverError as error:
                problem = str(error)
                # If no command reaches it, the first read will start it.
                is_left_to_reads = isinstance(error, RefusedError) and commands.starts_on_access
                if (spins := self._state()) or is_left_to_reads:
                    return None
                continue
            spins = self._state() if commands.starts_on_access else self._state_once_ready()
            if spins is not False:
                return None
            if insists and commands.starts_on_access:
                # It has just read its platters.
                self._says_standby_always = True
                return None
            problem = "it stays not ready"
        self.record.is_stopped = spins is False or was_stopped
        return problem

    def _state_once_ready(self) -> bool | None:
        deadline = time.monotonic() + 2 * self._spin_up_seconds
        while (spins := self._state()) is False and time.monotonic() < deadline:
            time.sleep(_READY_POLL_SECONDS)
        return spins

    def _state(self, *, is_in_use: bool = False) -> bool | None:
        if not (self._commands and self.device):
            return None
        spins, cause = None, "its bridge or controller does not pass it on"
        self.is_silent = False
        try:
            if not (self._says_standby_always or self._commands.is_blind_to(self.site.drive)):
                spins = self._commands.is_spinning(self.device, is_in_use=is_in_use)
        except DriverError as error:
            cause, self.is_silent = str(error), isinstance(error, NoAnswerError)
        unread = f"its state cannot be read, so what is shown is assumed: {cause}"
        self._state_problem = unread if spins is None else None
        return spins

    def _believe(self, spins: bool | None) -> None:
        """At the first look a change is nobody's fault: the machine may have been off."""
        if spins is None:
            return
        record, is_surprise, self._is_seen = self.record, self._is_seen, True
        if spins and record.is_stopped:
            if is_surprise and record.stop_mark:
                record.outside_wakes += 1
                record.outside_wake_at = time.time()
            self._count_spin_up(is_billed=not is_surprise)
        elif not spins and not record.is_stopped:
            record.is_stopped = True
            if is_surprise:
                record.own_stop_at = time.time()
            self._logbook.save()

    def _count_spin_up(self, is_billed: bool) -> None:
        record, now = self.record, time.time()
        record.spin_ups += 1
        record.spin_up_times = [*record.recent_spin_up_times(), now]
        if not is_billed:
            self._unbilled.append(now)
        record.is_stopped, record.stop_mark = False, None
        self._logbook.save()

    def _mark(self) -> str | None:
        """It changes with a boot, another drive or mount, and any write that the kernel sends."""
        try:
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            folder = os.stat(self.site.folder)
        except OSError:
            return None
        place = (self.device, folder.st_dev, folder.st_ino, folder.st_ctime_ns)
        return " ".join(map(str, (boot, *place, self._sectors_written())))
