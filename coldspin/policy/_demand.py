"""The demand for each disk's data, and how that of the whole array is changing."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from coldspin.disk_sim import DriveProfile

WINDOW_SECONDS = 20.0
_WINDOWS = 3
# However quiet it has become, what was hot stays the likeliest to be read.
_LEAST_SURGE = 0.1


class Heat:
    """Each disk's decaying demand, as the share of its time that serving it would take."""

    def __init__(self, count: int, drive: DriveProfile, decay_seconds: float) -> None:
        self._decay_seconds = decay_seconds
        self._per_read = drive.seek_seconds / decay_seconds
        self._per_byte = 1 / (drive.transfer_bytes_per_second * decay_seconds)
        self._values = [0.0] * count
        self.read_at = [-math.inf] * count

    def add_disk(self) -> None:
        self._values.append(0.0)
        self.read_at.append(-math.inf)

    def warm(self, disk: int, nbytes: int, now: float, seeks: bool = True) -> None:
        kept = math.exp((self.read_at[disk] - now) / self._decay_seconds)
        added = seeks * self._per_read + nbytes * self._per_byte
        self._values[disk] = self._values[disk] * kept + added
        self.read_at[disk] = now

    def at(self, now: float) -> list[float]:
        return [
            value * math.exp((time - now) / self._decay_seconds)
            for value, time in zip(self._values, self.read_at, strict=True)
        ]

    def hot_above(self, heat: Sequence[float]) -> float:
        """A disk is hot above the array's mean, once that is more than a stray read or two."""
        return max(sum(heat) / len(heat), 2 * self._per_read)


class Surge(NamedTuple):
    """The demand of the last minute, as multiples of the heat."""

    lasting: float = 1.0  # disks wake for this
    peak: float = 1.0  # and go to sleep only if they could bear this


class Trend:
    """Heat is steady but slow, so the total is also measured over the last few short windows.

    Demand has changed once all of them lie on one side of the heat. A burst fills too few.
    """

    def __init__(self, decay_seconds: float, now: float) -> None:
        self._decay_seconds = decay_seconds
        self._sampled_at, self._total = now, 0.0
        self._windows: deque[float] = deque(maxlen=_WINDOWS)
        self._lull_began_at = self._expects_bursts_until = -math.inf
        self._is_lull = False

    def sample(self, heat: Heat, now: float) -> None:
        if now < self._sampled_at + WINDOW_SECONDS:
            return
        total_heat = sum(heat.at(now))
        kept = math.exp((self._sampled_at - now) / self._decay_seconds)
        self._windows.append((total_heat - self._total * kept) / (1 - kept))
        if max(heat.read_at) + WINDOW_SECONDS <= now:
            # No step ran since the last read, so this window was long and ended in silence.
            self._windows.append(0.0)
        self._sampled_at, self._total = now, total_heat
        was_lull, self._is_lull = self._is_lull, max(self._windows) < total_heat / 2
        if self._is_lull and not was_lull:
            self._lull_began_at = now
        elif was_lull and not self._is_lull and now < self._lull_began_at + self._decay_seconds:
            # Demand came back soon. To believe each such lull would cycle the disks.
            self._expects_bursts_until = now + 2 * self._decay_seconds

    def surge(self, total_heat: float, now: float) -> Surge:
        if not (self._windows and total_heat):
            return Surge()
        low, high = min(self._windows) / total_heat, max(self._windows) / total_heat
        least = 1.0 if now < self._expects_bursts_until else _LEAST_SURGE
        return Surge(lasting=max(least, low, min(1, high)), peak=max(least, high))
