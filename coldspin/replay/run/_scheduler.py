"""Runs jobs and the power controller in virtual time, jumping from one event to the next."""

import heapq
import itertools
import math
from collections.abc import Iterator

from coldspin.disk_sim import VirtualClock
from coldspin.policy import PowerController

# A job yields each time that it wants to go on at.
Job = Iterator[float]


class Scheduler:
    def __init__(self, clock: VirtualClock, power: PowerController) -> None:
        self._clock = clock
        self._power = power
        self._waiting: list[tuple[float, int, Job]] = []
        self._order = itertools.count()

    def start(self, job: Job) -> None:
        """Run a job until it first waits."""
        moment = next(job, None)
        if moment is not None:
            heapq.heappush(self._waiting, (moment, next(self._order), job))

    def run_until(self, moment: float) -> None:
        """Handle all that is due before `moment`; what is due just then follows its requests."""
        while self._next_event_at() < moment:
            self.run_next()
        self._clock.sleep_until(moment)

    def run_next(self) -> None:
        moment = self._next_event_at()
        self._clock.sleep_until(moment)
        if self._waiting and self._waiting[0][0] <= moment:
            self.start(heapq.heappop(self._waiting)[2])
        else:
            self._power.step()

    def _next_event_at(self) -> float:
        return min(self._waiting[0][0] if self._waiting else math.inf, self._power.next_step_at())
