"""What `deep` remembers: when reads tend to start, and what it may spend on being ready."""

import math
from collections import deque
from collections.abc import Sequence

from coldspin.disk_sim import DAY_SECONDS, DriveProfile
from coldspin.policy._settings import PolicySettings

# How far a daily job's start may drift from one day to the next.
_DRIFT_SECONDS = 60.0


class DailyJobs:
    """Reads that end a quiet spell at the same time on two days running are expected again."""

    def __init__(self, drive: DriveProfile, quiet_seconds: float, now: float) -> None:
        self._quiet_seconds = quiet_seconds
        self._read_at = now
        self._lead_seconds = _DRIFT_SECONDS + drive.spin_up_seconds
        self._starts: deque[float] = deque()
        self._expected: deque[float] = deque()

    def note_read(self, now: float) -> None:
        if now - self._read_at > self._quiet_seconds:
            self._note_start(now)
        self._read_at = now

    def _note_start(self, now: float) -> None:
        yesterday = now - DAY_SECONDS
        while self._starts and self._starts[0] < yesterday - _DRIFT_SECONDS:
            self._starts.popleft()
        if self._starts and self._starts[0] <= yesterday + _DRIFT_SECONDS:
            self._expected.append(now + DAY_SECONDS)
        self._starts.append(now)

    def next_window(self, now: float) -> tuple[float, float]:
        """From when to when the array should stand ready for the next job."""
        while self._expected and self._expected[0] + _DRIFT_SECONDS <= now:
            self._expected.popleft()
        moment = self._expected[0] if self._expected else math.inf
        return moment - self._lead_seconds, moment + _DRIFT_SECONDS


class Allowance:
    """The energy that `deep` may spend, beyond what an idle timer would, on sparing reads a wait.

    It grows by a fixed share of the always-on power, and shrinks for each disk that spins where a
    timer would have stopped it. It starts full, and holds or owes at most a day's worth.
    """

    def __init__(
        self, count: int, drive: DriveProfile, settings: PolicySettings, now: float
    ) -> None:
        self.is_open = True
        self._idle_seconds = settings.idle_seconds
        self._spinning_watts = drive.sleep_saving_watts
        self._spin_up_joules = (drive.spin_up_watts - drive.standby_watts) * drive.spin_up_seconds
        self._income_watts = settings.allowance_share * count * drive.lowest_idle_watts
        self._joules = self._max_joules = self._income_watts * DAY_SECONDS
        self._since, self._spinning = now, count
        self._timer_stops_at = [now + settings.idle_seconds] * count

    def update(
        self, now: float, demanded_at: Sequence[float], ready_disks: int, worn_disks: int
    ) -> None:
        """Settle the account up to `now`. Standing ready takes `ready_disks` spinning."""
        elapsed = now - self._since
        timer_seconds = sum(
            min(now, max(self._since, t)) - self._since for t in self._timer_stops_at
        )
        spent = (self._spinning * elapsed - timer_seconds) * self._spinning_watts
        balance = self._joules + self._income_watts * elapsed - spent
        self._joules = max(-self._max_joules, min(self._max_joules, balance))
        self._since = now
        self._timer_stops_at = [moment + self._idle_seconds for moment in demanded_at]
        spell_joules = self._spin_up_joules + self._spinning_watts * self._idle_seconds
        timer_disks = sum(moment > now for moment in self._timer_stops_at)
        # A disk with no spin-up left cannot stop, which costs far more than the spell that took it.
        can_spare_spin_ups = len(demanded_at) - worn_disks >= ready_disks
        if timer_disks >= ready_disks:
            self.is_open = True
        elif self._joules < 0 or not can_spare_spin_ups:
            self.is_open = False
        elif self._joules >= ready_disks * spell_joules:
            self.is_open = True

    def charge(self, spinning: int, spin_ups: int) -> None:
        """Note how many disks spin from now on, and how many the policy has just woken."""
        self._spinning = spinning
        self._joules -= spin_ups * self._spin_up_joules

    def refill(self) -> None:
        self.is_open = True
        self._joules = self._max_joules
