"""One disk's power states, request queue and energy meter.

- States change only as `TRANSITIONS` says.
- Requests are served one at a time, in order; each costs its transfer and, unless it goes on from
  the one before, a seek.
- Energy is each state's power times the time spent in it. A spinning disk is `active` while its
  queue holds work, and `idle` otherwise.
- Left idle, it steps down through the profile's idle states. The next access pays the recovery.
- Time is passed in and never runs backwards. Nothing here locks, waits or reads a clock.
"""

import math
from enum import Enum, StrEnum

from coldspin import ColdspinError
from coldspin.disk_sim.model._profiles import DriveProfile, IdleState


class DiskUnavailableError(ColdspinError):
    """A disk that is not spinning was asked to read or write."""


class PowerState(StrEnum):
    ACTIVE = "active"
    IDLE = "idle"
    SPINNING_DOWN = "spinning_down"
    STANDBY = "standby"
    SPINNING_UP = "spinning_up"
    FAILED = "failed"


class Trigger(Enum):
    SLEEP = "go to sleep"
    WAKE = "wake"
    FINISH = "finish a change of speed"
    FAIL = "fail"
    FOUND_SPINNING = "be found spinning"
    FOUND_STOPPED = "be found stopped"


# `active` is `idle` with work in the queue, so it has no rows of its own.
TRANSITIONS: dict[tuple[PowerState, Trigger], PowerState] = {
    (PowerState.IDLE, Trigger.SLEEP): PowerState.SPINNING_DOWN,
    (PowerState.IDLE, Trigger.FOUND_STOPPED): PowerState.STANDBY,
    (PowerState.IDLE, Trigger.FAIL): PowerState.FAILED,
    (PowerState.SPINNING_DOWN, Trigger.FINISH): PowerState.STANDBY,
    (PowerState.SPINNING_DOWN, Trigger.FOUND_SPINNING): PowerState.IDLE,
    (PowerState.SPINNING_DOWN, Trigger.FAIL): PowerState.FAILED,
    (PowerState.STANDBY, Trigger.WAKE): PowerState.SPINNING_UP,
    (PowerState.STANDBY, Trigger.FOUND_SPINNING): PowerState.IDLE,
    (PowerState.STANDBY, Trigger.FAIL): PowerState.FAILED,
    (PowerState.SPINNING_UP, Trigger.FINISH): PowerState.IDLE,
    (PowerState.SPINNING_UP, Trigger.FAIL): PowerState.FAILED,
    (PowerState.FAILED, Trigger.FOUND_SPINNING): PowerState.IDLE,
}


class DiskPower:
    """A disk that starts idle at `now`. Work beyond `max_backlog_seconds` of queue is dropped."""

    __slots__ = (
        "_banked_joules",
        "_busy_seconds",
        "_bytes_per_second",
        "_drive",
        "_first_timer_seconds",
        "_max_backlog_seconds",
        "_seek_seconds",
        "_watts",
        "busy_until",
        "phase",
        "since",
    )

    def __init__(
        self, drive: DriveProfile, now: float = 0.0, max_backlog_seconds: float = math.inf
    ) -> None:
        self.phase = PowerState.IDLE
        self.since = now
        self.busy_until = now
        self._drive = drive
        self._seek_seconds = drive.seek_seconds
        self._bytes_per_second = drive.transfer_bytes_per_second
        self._max_backlog_seconds = max_backlog_seconds
        timers = (state.after_seconds for state in drive.idle_states)
        self._first_timer_seconds = min(timers, default=math.inf)
        self._banked_joules = 0.0
        self._busy_seconds = 0.0
        self._watts = {
            PowerState.ACTIVE: drive.active_watts,
            PowerState.IDLE: drive.idle_watts,
            PowerState.SPINNING_DOWN: drive.idle_watts,
            PowerState.STANDBY: drive.standby_watts,
            PowerState.SPINNING_UP: drive.spin_up_watts,
            PowerState.FAILED: 0.0,
        }

    def apply(self, trigger: Trigger, now: float) -> None:
        """Change state. Only a disk going to sleep keeps its queue, which it drains first."""
        target = TRANSITIONS.get((self.phase, trigger))
        if target is None:
            raise RuntimeError(f"a disk that is {self.phase} cannot {trigger.value}")
        self._banked_joules += self._watts[self.phase] * (now - self.since)
        self._banked_joules -= self._idle_saving_joules(now)
        if trigger is not Trigger.SLEEP:
            self._busy_seconds = self.busy_seconds(now)
            self.busy_until = now
        self.phase = target
        self.since = now

    def serve(self, nbytes: int, now: float, seeks: bool = True) -> float:
        """Queue one access and return when it finishes."""
        start = self.busy_until if self.busy_until > now else now
        finish = start + seeks * self._seek_seconds + nbytes / self._bytes_per_second
        if now - self.busy_until > self._first_timer_seconds and (left := self._idle_state(now)):
            self._banked_joules -= self._idle_saving_joules(now)
            finish += left.recovery_seconds
        if finish - now > self._max_backlog_seconds:
            finish = max(start, now + self._max_backlog_seconds)
        self._busy_seconds += finish - start
        self.busy_until = finish
        return finish

    def charge(self, joules: float) -> None:
        """For what a real drive did unseen."""
        self._banked_joules += joules

    def state(self, now: float) -> PowerState:
        if self.phase is PowerState.IDLE and self.busy_until > now:
            return PowerState.ACTIVE
        return self.phase

    def busy_seconds(self, now: float) -> float:
        """Time spent serving requests up to `now`."""
        return self._busy_seconds - max(0.0, self.busy_until - now)

    def resting_watts(self, now: float) -> float:
        """The power of the present state with an empty queue."""
        state = self._idle_state(now)
        return state.watts if state else self._watts[self.phase]

    def energy_joules(self, now: float) -> float:
        resting = self._banked_joules + self._watts[self.phase] * (now - self.since)
        extra_watts = self._drive.active_watts - self._drive.idle_watts
        return resting - self._idle_saving_joules(now) + extra_watts * self.busy_seconds(now)

    def _idle_states_reached(self, now: float) -> list[IdleState]:
        idle_seconds = now - self.busy_until if self.phase is PowerState.IDLE else 0.0
        return [state for state in self._drive.idle_states if idle_seconds > state.after_seconds]

    def _idle_state(self, now: float) -> IdleState | None:
        return next(reversed(self._idle_states_reached(now)), None)

    def _idle_saving_joules(self, now: float) -> float:
        """What the idle states have saved since the last access."""
        joules, watts = 0.0, self._drive.idle_watts
        for state in self._idle_states_reached(now):
            joules += (watts - state.watts) * (now - self.busy_until - state.after_seconds)
            watts = state.watts
        return joules
