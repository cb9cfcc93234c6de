"""The array's power state, and the only code that changes it.

Every method that starts with an underscore expects the lock to be held and the shelf to have been
advanced to `now`, which `_now` does. Commands for real drives run on threads of their own.
"""

import logging
import math
import threading
from collections.abc import Collection, Iterable, Mapping

from coldspin import ColdspinError
from coldspin.codecs import Code
from coldspin.disk_sim import (
    Clock,
    DiskPower,
    DriveProfile,
    DriverError,
    Lock,
    PowerDriver,
    PowerState,
    Shelf,
    Trigger,
    mask_of,
    members,
)
from coldspin.policy._decide import decide
from coldspin.policy._deep import Allowance, DailyJobs
from coldspin.policy._demand import Heat, Surge, Trend
from coldspin.policy._meters import Meter
from coldspin.policy._reports import EventLog
from coldspin.policy._rule import SleepRule
from coldspin.policy._settings import PolicySettings
from coldspin.policy._shapes import Shape
from coldspin.policy._view import View

log = logging.getLogger("coldspin")


class SleepRefusedError(ColdspinError):
    """The sleep rule forbids stopping this disk, or it has failed."""


class DiskBusyError(ColdspinError):
    """The disk cannot sleep right now: a read, a write or a rebuild needs it."""


class Executor:
    def __init__(
        self,
        code: Code,
        clock: Clock,
        settings: PolicySettings,
        drive: DriveProfile,
        driver: PowerDriver | None = None,
        max_backlog_seconds: float = math.inf,
        lock: Lock | None = None,
        count: int | None = None,
    ) -> None:
        """`count` is the number of disks, where that is more than the code has."""
        count, now = count or code.n, clock.now()
        self.settings = settings
        self.drive = drive
        self._clock = clock
        self._driver = driver
        self._max_backlog_seconds = max_backlog_seconds
        self._lock = lock or threading.RLock()
        self._command_done = threading.Condition(self._lock)  # type: ignore[arg-type]
        self._shelf = Shelf(
            count,
            drive,
            now,
            spin_up_limit_watts=settings.spin_up_limit_watts,
            max_backlog_seconds=max_backlog_seconds,
            real_spin_ups=self._real_spin_ups if driver else None,
        )
        self._baseline = [DiskPower(drive, now, max_backlog_seconds) for _ in range(count)]
        self._meter = Meter(self._shelf.disks, drive, now)
        self._baseline_meter = Meter(self._baseline, drive, now)
        self._heat = Heat(count, drive, settings.heat_seconds)
        self._trend = Trend(settings.heat_seconds, now)
        self._allowance = Allowance(count, drive, settings, now)
        self._daily_jobs = DailyJobs(drive, settings.idle_seconds, now)
        self._hit_at = [-math.inf] * count
        self._last_miss_at = -math.inf
        self._log = EventLog()
        self._shapes: tuple[Shape, Collection[Shape], int]
        self._shapes = Shape(code, tuple(range(code.n))), (), 0
        # Why each of these disks, which are still read, takes no writes. Replaced, never changed.
        self._unwritable: dict[int, str] = {}
        self._holds = [0] * count
        # No longer of the array. The shelf has them as failed, which stops their power and I/O.
        self._removed = 0
        self._rule = self._make_rule()
        self._sources = [code.k] * count
        self._kept_until = [now] * count
        # Why each of these disks may never sleep.
        self._pinned: Mapping[int, str] = {}
        self._reasons = ["spinning since the start"] * count
        # A failure outdates the command in flight for that disk.
        self._failures = [0] * count
        self._parked = self._rebuilding = 0
        self._last_read_at = now
        self._last_wide_write_at = -math.inf
        self._keeps_rule = settings.name != "timer"
        # The policy next runs at `_due`. Any change pulls that forward to `_earliest`.
        self._due = self._earliest = now
        if driver is not None:
            self._adopt_states(driver, now)

    def set_shapes(
        self, home: Shape, others: Collection[Shape], data_disks: Iterable[int] = ()
    ) -> None:
        """Say where data lies. `data_disks` are given if the home shape's others hold no data."""
        with self._lock:
            self._shapes = home, others, mask_of(data_disks)
            self._rule = self._make_rule()
            self._keep_rule(self._now())

    def set_driver(self, driver: PowerDriver | None) -> None:
        """For disks that were added or moved. It is None always or never."""
        self._driver = driver

    def join(self, disk: int) -> None:
        """Add a disk that spins. Its id is the next, or that of one which was removed."""
        with self._lock:
            if disk < len(self._holds):
                self.restore(disk, "join", "added to the array")
                return
            now = self._now()
            self._shelf.add_disk(now)
            self._baseline.append(DiskPower(self.drive, now, self._max_backlog_seconds))
            self._heat.add_disk()
            self._hit_at.append(-math.inf)
            self._holds.append(0)
            self._sources.append(self._rule.data_width)
            self._kept_until.append(now)
            self._reasons.append("")
            self._failures.append(0)
            self._allowance = Allowance(len(self._holds), self.drive, self.settings, now)
            self._rule = self._make_rule()
            self._announce(now, "join", disk, "added to the array")

    def remove(self, disk: int, reason: str) -> None:
        """It holds nothing any more, and is left out of the model until it is restored."""
        with self._lock:
            now, bit = self._now(), self._bit(disk)
            if not self._shelf.failed & bit:
                self._take_out(disk, now)
            self._removed |= bit
            self._rule = self._make_rule()
            log.info("disk %d is out of the array: %s", disk, reason)
            self._announce(now, "remove", disk, reason)
            self._keep_rule(now)

    def set_unwritable(self, disk: int, reason: str | None) -> None:
        """Say why a disk takes no writes, or with None that it takes them again."""
        with self._lock:
            now, is_failed = self._now(), self._shelf.failed & self._bit(disk)
            if is_failed or (disk in self._unwritable) == bool(reason):
                return
            self._note_writability(disk, reason)
            if reason:
                log.warning("disk %d is read-only: %s", disk, reason)
                self._announce(now, "read-only", disk, reason)
            else:
                log.info("disk %d takes writes again", disk)
                self._announce(now, "writable", disk, "it takes writes again")
            self._keep_rule(now)

    def keep_spinning(self, reasons: Mapping[int, str]) -> None:
        """These disks never sleep, and no others are held to that any more."""
        with self._lock:
            now = self._now()
            if reasons != self._pinned:
                self._pinned, self._due = reasons, self._earliest
            for disk, reason in reasons.items():
                self._parked &= ~self._bit(disk)
                self._start(1 << disk, reason, now)

    def follow_drives(self, unseen_since: float) -> list[int]:
        """Bring the model to what the drives were last seen to do, and charge what it missed.

        Returns the disks that have stopped while in use. The caller starts those.
        """
        with self._lock:
            now, shelf, driver = self._now(), self._shelf, self._driver
            if driver is None:
                return []
            for disk, power in enumerate(shelf.disks):
                power.charge(driver.take_unbilled_spin_ups(disk) * self.drive.extra_spin_up_joules)
            for disk in members(shelf.asleep):
                power = shelf.disks[disk]
                if power.phase is PowerState.STANDBY and not driver.is_stopped(disk):
                    # It may have spun ever since the look before this one.
                    seconds = now - max(unseen_since, power.since)
                    power.charge(seconds * self.drive.sleep_saving_watts)
                    shelf.interrupt(disk, Trigger.FOUND_SPINNING, now)
                    self._announce(now, "outside wake", disk, "something else has woken it")
            stopped = list(filter(driver.is_stopped, members(shelf.spinning)))
            for disk in stopped:
                if not self._holds[disk]:
                    shelf.interrupt(disk, Trigger.FOUND_STOPPED, now)
                    self._announce(now, "driver", disk, "it has stopped by itself")
            self._start(self._rebuilding, "being rebuilt", now)
            # Real time has passed, so a budget may have come back.
            self._keep_rule(now)
            return [disk for disk in stopped if self._holds[disk]]

    def step(self) -> None:
        """Let the policy act, if it has anything new to look at."""
        if self._clock.now() < self.next_step_at():
            return
        with self._lock:
            now = self._now()
            if now >= self._due:
                self._run_policy(now)

    def next_step_at(self) -> float:
        """Until this time `step` has nothing to do, unless the controller is used first."""
        return min(self._due, self._shelf.next_change)

    def sleep(self, disk: int) -> None:
        """Stop a disk for the operator."""
        with self._lock:
            now, bit, shelf = self._now(), self._bit(disk), self._shelf
            if not shelf.asleep & bit:
                if shelf.failed & bit:
                    why = "was drained" if self._removed & bit else "has failed"
                    raise SleepRefusedError(f"disk {disk} cannot sleep: it {why}")
                if self._rebuilding & bit:
                    raise DiskBusyError(f"disk {disk} cannot sleep: it is being rebuilt")
                if objection := self._why_it_must_spin(disk, now) or self._objection(bit):
                    raise SleepRefusedError(f"disk {disk} cannot sleep: {objection}")
                if self._holds[disk] or shelf.waking & bit:
                    raise DiskBusyError(f"disk {disk} cannot sleep yet: it is in use or waking")
                self._stop(disk, "put to sleep by the operator", now)
            self._parked |= bit
            self._kept_until[disk] = now

    def wake(self, disk: int) -> None:
        """Start a disk for the operator, and keep the policy off it for a while."""
        with self._lock:
            now, bit = self._now(), self._bit(disk)
            self._parked &= ~bit
            self._kept_until[disk] = now + self.settings.operator_wake_seconds
            self._start(bit, "woken by the operator", now)

    def fail(self, disk: int, reason: str) -> None:
        with self._lock:
            now = self._now()
            if not self._shelf.failed & self._bit(disk):
                self._fail(disk, reason, now)
            elif reason != self._reasons[disk] and not self._removed >> disk & 1:
                log.warning("disk %d stays out of service: %s", disk, reason)
                self._announce(now, "fail", disk, reason)

    def restore(self, disk: int, kind: str = "restore", reason: str = "back in the array") -> None:
        with self._lock:
            now = self._now()
            if self._shelf.failed & self._bit(disk):
                self._removed &= ~(1 << disk)
                self._rule = self._make_rule()
                self._shelf.interrupt(disk, Trigger.FOUND_SPINNING, now)
                self._baseline[disk].apply(Trigger.FOUND_SPINNING, now)
                log.info("disk %d is in service: %s", disk, reason)
                self._announce(now, kind, disk, reason)
                self._keep_rule(now)

    def set_rebuilding(self, disks: frozenset[int]) -> None:
        """These disks spin and take I/O, but count as holding nothing."""
        with self._lock:
            now = self._now()
            self._rebuilding = mask_of(disks)
            self._start(self._rebuilding, "being rebuilt", now)
            self._keep_rule(now)

    def _bit(self, disk: int) -> int:
        if not 0 <= disk < len(self._holds):
            raise ColdspinError(f"there is no disk {disk}: ids are 0 to {len(self._holds) - 1}")
        return 1 << disk

    def _make_rule(self) -> SleepRule:
        home, others, data_disks = self._shapes
        unwritable, count = mask_of(self._unwritable), len(self._holds)
        return SleepRule(
            home, others, self.settings.reserve, data_disks, unwritable | self._removed, count
        )

    def _note_writability(self, disk: int, reason: str | None) -> None:
        others = {each: why for each, why in self._unwritable.items() if each != disk}
        self._unwritable = others | {disk: reason} if reason else others
        self._rule = self._make_rule()

    def _now(self) -> float:
        now = self._clock.now()
        if now >= self._shelf.next_change:
            self._shelf.advance(now)
            self._due = self._earliest
        return now

    def _view(self, now: float) -> View:
        shelf, heat = self._shelf, self._heat.at(now)
        kept_until, parked = self._kept_until, self._parked
        if self._pinned or self._driver:
            kept = mask_of(d for d in members(shelf.spinning) if self._why_it_must_spin(d, now))
            kept_until = [math.inf if kept >> d & 1 else at for d, at in enumerate(kept_until)]
            parked &= ~kept
        return View(
            now=now,
            spinning=shelf.spinning,
            waking=shelf.waking,
            asleep=shelf.asleep,
            failed=shelf.failed & ~self._removed,
            rebuilding=self._rebuilding,
            held=mask_of(disk for disk, holds in enumerate(self._holds) if holds),
            parked=parked,
            heat=heat,
            # Following every turn of the load costs spin-ups.
            surge=Surge() if shelf.worn(now) else self._trend.surge(sum(heat), now),
            sources=self._sources,
            used_at=[disk.busy_until for disk in shelf.disks],
            demanded_at=self._demanded_at(),
            up_at=[disk.since for disk in shelf.disks],
            kept_until=kept_until,
            spin_ups_left=[shelf.spin_ups_left(disk, now) for disk in range(len(shelf.disks))],
            read_at=self._heat.read_at,
            may_stand_ready=self._allowance.is_open,
            expected_reads=self._daily_jobs.next_window(now),
            last_read_at=self._last_read_at,
            last_wide_write_at=self._last_wide_write_at,
        )

    def _why_it_must_spin(self, disk: int, now: float) -> str | None:
        """On a real drive the budget binds every policy, and the operator too."""
        if self._driver and not self._shelf.spin_ups_left(disk, now):
            return f"it has used its {self.drive.spin_ups_per_day} spin-ups for 24 hours"
        return self._pinned.get(disk)

    def _real_spin_ups(self, disk: int) -> int:
        return self._driver.recent_spin_ups(disk) if self._driver else 0

    def _demanded_at(self) -> list[float]:
        return [disk.busy_until for disk in self._baseline]

    def _run_policy(self, now: float) -> None:
        self._meter.sample(now)
        self._baseline_meter.sample(now)
        self._trend.sample(self._heat, now)
        if self.settings.name == "deep":
            worn_disks = self._shelf.worn(now).bit_count()
            # What a cache would save a timer may be spent on standing ready too.
            demanded_at = list(map(max, self._demanded_at(), self._hit_at))
            self._allowance.update(now, demanded_at, self._rule.data_width, worn_disks)
        verdict = decide(self._view(now), self._rule, self.settings, self.drive)
        self._keeps_rule = verdict.keeps_rule
        self._due = verdict.review_at
        self._earliest = min(self._due, now + self.settings.step_seconds)
        stopping = mask_of(each.disk for each in verdict.decisions if not each.wake)
        if stopping and verdict.keeps_rule and (objection := self._objection(stopping)):
            raise RuntimeError(f"the policy broke the sleep rule: {objection}")
        for disk, wake, reason in verdict.decisions:
            if wake:
                self._parked &= ~(1 << disk)
                self._start(1 << disk, reason, now)
            else:
                self._stop(disk, reason, now)
        spinning = self._shelf.spinning | self._shelf.waking
        self._allowance.charge(spinning.bit_count(), sum(each.wake for each in verdict.decisions))

    def _keep_rule(self, now: float) -> None:
        """After a change that may have broken the rule, mend it without waiting for a step."""
        self._due = self._earliest
        lost = self._shelf.failed | self._rebuilding
        if self._keeps_rule and self._rule.objection(lost, self._shelf.asleep):
            self._run_policy(now)

    def _end_quiet_spell(self, now: float) -> None:
        self._last_read_at = now
        self._keeps_rule = self.settings.name != "timer"
        self._keep_rule(now)

    def _objection(self, stopping: int) -> str | None:
        shelf = self._shelf
        stopped = (shelf.asleep | shelf.waking) & ~self._rebuilding | stopping
        return self._rule.objection(shelf.failed | self._rebuilding, stopped)

    def _start(self, disks: int, reason: str, now: float) -> None:
        for disk in members(disks & self._shelf.asleep):
            self._call_off_stop(disk)
            self._shelf.wake(disk, now)
            self._announce(now, "wake", disk, reason)

    def _stop(self, disk: int, reason: str, now: float) -> None:
        self._shelf.sleep(disk, now)
        self._announce(now, "sleep", disk, reason)

    def _call_off_stop(self, disk: int) -> None:
        if self._driver and self._shelf.disks[disk].phase is PowerState.SPINNING_DOWN:
            self._driver.call_off_stop(disk)

    def _fail(self, disk: int, reason: str, now: float) -> None:
        log.warning("disk %d is out of service: %s", disk, reason)
        self._take_out(disk, now)
        self._announce(now, "fail", disk, reason)
        self._allowance.refill()
        self._end_quiet_spell(now)

    def _take_out(self, disk: int, now: float) -> None:
        if disk in self._unwritable:
            self._note_writability(disk, None)
        self._call_off_stop(disk)
        self._failures[disk] += 1
        self._parked &= ~(1 << disk)
        self._shelf.interrupt(disk, Trigger.FAIL, now)
        self._baseline[disk].apply(Trigger.FAIL, now)

    def _announce(self, now: float, kind: str, disk: int, reason: str) -> None:
        self._reasons[disk] = reason
        self._log.add(now, kind, disk, reason)
        self._due = self._earliest
        self._send_commands()

    def _adopt_states(self, driver: PowerDriver, now: float) -> None:
        for disk in filter(driver.is_stopped, range(len(self._holds))):
            self._shelf.interrupt(disk, Trigger.FOUND_STOPPED, now)
            self._announce(now, "driver", disk, "found in standby at the start")

    def _send_commands(self) -> None:
        while self._shelf.commands:
            disk, command = self._shelf.commands.pop(0)
            arguments = (self._driver, disk, command, self._failures[disk])
            threading.Thread(target=self._command_thread, args=arguments, daemon=True).start()

    def _command_thread(
        self, driver: PowerDriver, disk: int, command: Trigger, failures: int
    ) -> None:
        outcome, problem = Trigger.FINISH, ""
        try:
            (driver.spin_up if command is Trigger.WAKE else driver.spin_down)(disk)
        except DriverError as error:
            outcome = Trigger.FAIL if command is Trigger.WAKE else Trigger.FOUND_SPINNING
            problem = str(error)
        with self._lock:
            now = self._now()
            if failures == self._failures[disk]:
                self._take_outcome(disk, outcome, problem, now)
            self._command_done.notify_all()

    def _take_outcome(self, disk: int, outcome: Trigger, problem: str, now: float) -> None:
        if outcome is Trigger.FAIL:
            self._fail(disk, problem, now)
            return
        self._shelf.interrupt(disk, outcome, now)
        if problem:
            self._parked &= ~(1 << disk)
            self._kept_until[disk] = now + self.settings.operator_wake_seconds
            self._announce(now, "driver", disk, problem)
        self._due = self._earliest
        self._send_commands()
