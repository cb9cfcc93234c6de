"""The disks of an array changing speed over time, under one limit on spin-up power.

A modelled change of speed takes the profile's time. With real drives it lasts until `finish`
reports that the drive is done, and `commands` lists what to send to them.
Nothing here locks, waits or reads a clock.
"""

import math
from collections import deque
from collections.abc import Callable

from coldspin.disk_sim.model._masks import mask_of
from coldspin.disk_sim.model._power import DiskPower, PowerState, Trigger
from coldspin.disk_sim.model._profiles import DriveProfile

DAY_SECONDS = 86_400.0

Observer = Callable[[float, int, PowerState], None]


class Shelf:
    """Call `advance(now)` before anything else whenever `now` has reached `next_change`."""

    def __init__(
        self,
        count: int,
        drive: DriveProfile,
        now: float,
        *,
        spin_up_limit_watts: float,
        max_backlog_seconds: float = math.inf,
        real_spin_ups: Callable[[int], int] | None = None,
    ) -> None:
        """Real drives keep their own count of the last 24 hours, which `real_spin_ups` gives."""
        self.disks: list[DiskPower] = []
        self.spin_ups: list[int] = []
        # Masks. `waking` covers disks that spin up and those that wait for their turn.
        self.spinning = 0
        self.waking = 0
        self.failed = 0
        self.next_change = math.inf
        self.commands: list[tuple[int, Trigger]] = []
        self.observer: Observer | None = None
        self._drive = drive
        self._real_spin_ups = real_spin_ups
        self._max_backlog_seconds = max_backlog_seconds
        self._starts_within_limit = spin_up_limit_watts / drive.spin_up_watts
        self._ends_at: dict[int, float] = {}
        self._queued: list[int] = []
        self._recent_spin_ups: list[deque[float]] = []
        for _ in range(count):
            self.add_disk(now)

    @property
    def _max_starting(self) -> int:
        return max(1, int(min(len(self.disks), self._starts_within_limit)))

    @property
    def asleep(self) -> int:
        """Healthy disks that are stopped or stopping, and not asked to wake."""
        return ((1 << len(self.disks)) - 1) & ~(self.spinning | self.waking | self.failed)

    def add_disk(self, now: float) -> None:
        """It spins."""
        self.spinning |= 1 << len(self.disks)
        self.disks.append(DiskPower(self._drive, now, self._max_backlog_seconds))
        self.spin_ups.append(0)
        self._recent_spin_ups.append(deque())

    def advance(self, now: float) -> None:
        while self.next_change <= now:
            self.finish(min(self._ends_at, key=self._ends_at.__getitem__), self.next_change)

    def sleep(self, disk: int, now: float) -> None:
        drained_at = max(now, self.disks[disk].busy_until)
        self._begin(disk, Trigger.SLEEP, now, drained_at + self._drive.spin_down_seconds)

    def wake(self, disk: int, now: float) -> None:
        self.waking |= 1 << disk
        self._queued.append(disk)
        self._start_queued(now)

    def finish(self, disk: int, now: float) -> None:
        self.interrupt(disk, Trigger.FINISH, now)

    def interrupt(self, disk: int, trigger: Trigger, now: float) -> None:
        """End whatever the disk is doing with `trigger`."""
        self._ends_at.pop(disk, None)
        self.next_change = min(self._ends_at.values(), default=math.inf)
        self._apply(disk, trigger, now)
        if self.disks[disk].phase is not PowerState.STANDBY:
            self.waking &= ~(1 << disk)
            if disk in self._queued:
                self._queued.remove(disk)
        self._start_queued(now)

    def ready_at(self, disks: int, now: float) -> float:
        """When the waking disks in the mask will all spin, by the profile's times."""
        up_seconds = self._drive.spin_up_seconds
        ready = {disk: self.disks[disk].since + up_seconds for disk in self._starting()}
        slots = [*ready.values(), *[now] * (self._max_starting - len(ready))]
        stopped_at = {disk: self._stopped_at(disk, now) for disk in self._queued}
        for disk in sorted(self._queued, key=stopped_at.__getitem__):
            slot = slots.index(min(slots))
            ready[disk] = slots[slot] = max(slots[slot], stopped_at[disk]) + up_seconds
        return max([now, *(moment for disk, moment in ready.items() if disks >> disk & 1)])

    def spin_ups_left(self, disk: int, now: float) -> int:
        """What remains of the disk's budget for the last 24 hours."""
        recent = self._recent_spin_ups[disk]
        while recent and recent[0] + DAY_SECONDS <= now:
            recent.popleft()
        used = self._real_spin_ups(disk) if self._real_spin_ups else len(recent)
        return max(0, self._drive.spin_ups_per_day - used)

    def worn(self, now: float) -> int:
        """The disks that have used over half of their budget."""
        half = self._drive.spin_ups_per_day / 2
        recents = enumerate(self._recent_spin_ups)
        busy = (disk for disk, recent in recents if len(recent) > half or self._real_spin_ups)
        return mask_of(disk for disk in busy if self.spin_ups_left(disk, now) < half)

    def _stopped_at(self, disk: int, now: float) -> float:
        power = self.disks[disk]
        if power.phase is PowerState.STANDBY:
            return now
        return max(power.since, power.busy_until) + self._drive.spin_down_seconds

    def _starting(self) -> list[int]:
        return [d for d in self._ends_at if self.disks[d].phase is PowerState.SPINNING_UP]

    def _start_queued(self, now: float) -> None:
        if not self._queued:
            return
        stopped = [disk for disk in self._queued if self.disks[disk].phase is PowerState.STANDBY]
        for disk in stopped[: self._max_starting - len(self._starting())]:
            self._queued.remove(disk)
            self.spin_ups[disk] += 1
            self._recent_spin_ups[disk].append(now)
            self._begin(disk, Trigger.WAKE, now, now + self._drive.spin_up_seconds)

    def _begin(self, disk: int, trigger: Trigger, now: float, ends_at: float) -> None:
        self._apply(disk, trigger, now)
        if self._real_spin_ups:
            self.commands.append((disk, trigger))
            ends_at = math.inf
        self._ends_at[disk] = ends_at
        self.next_change = min(self.next_change, ends_at)

    def _apply(self, disk: int, trigger: Trigger, now: float) -> None:
        power = self.disks[disk]
        power.apply(trigger, now)
        bit = 1 << disk
        self.spinning = self.spinning & ~bit | bit * (power.phase is PowerState.IDLE)
        self.failed = self.failed & ~bit | bit * (power.phase is PowerState.FAILED)
        if self.observer is not None:
            self.observer(now, disk, power.phase)
