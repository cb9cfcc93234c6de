"""Simulated time. Everything that waits or measures takes a clock; nothing reads the wall."""

import math
import time
from typing import Protocol

from coldspin import ColdspinError


class Clock(Protocol):
    def now(self) -> float:
        """Simulated seconds from 0."""

    def sleep_until(self, moment: float) -> None:
        """Return once `now()` has reached `moment`."""


class ScaledClock:
    """Runs `scale` simulated seconds in each real second.

    It starts when it is first read, which is when the energy meters start. So the times of events
    and of the access log count from the same moment as the joules.
    """

    def __init__(self, scale: float = 1.0) -> None:
        if not (math.isfinite(scale) and scale > 0):
            raise ColdspinError(f"the time scale must be a number above 0, not {scale}")
        self.scale = scale
        self._started: float | None = None

    def now(self) -> float:
        if self._started is None:
            self._started = time.monotonic()
        return (time.monotonic() - self._started) * self.scale

    def sleep_until(self, moment: float) -> None:
        while (left_seconds := moment - self.now()) > 0:
            time.sleep(left_seconds / self.scale)


class VirtualClock:
    """Stands still until someone sleeps on it or advances it."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep_until(self, moment: float) -> None:
        if moment > self._now:
            self._now = moment

    def advance(self, seconds: float) -> None:
        self.sleep_until(self._now + seconds)
