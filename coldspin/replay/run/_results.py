"""What one replay is asked, what it counts on the way, and what it reports."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

from coldspin.codecs import Code
from coldspin.disk_sim import DAY_SECONDS, DriveProfile, PowerState
from coldspin.policy import PolicySettings
from coldspin.store import Layout

TIMELINE_STEPS = 360

# Latencies are counted in bins 1% wide, so that memory does not grow with the trace.
_BINS_PER_E = 100


@dataclass(frozen=True)
class Scenario:
    settings: PolicySettings
    code: Code
    layout: Layout
    drive_name: str
    drive: DriveProfile
    fill: float
    disk_bytes: int
    load: float = 1.0  # the trace is played this many times as fast
    cache_bytes: int = 0


@dataclass(frozen=True)
class Latency:
    """Seconds. Percentiles are within 1%, and all are 0 if there was no request."""

    p50: float
    p90: float
    p99: float
    p999: float
    max: float


class LatencyCounter:
    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._max = 0.0

    def add(self, seconds: float) -> None:
        self._bins[round(math.log(max(seconds, 1e-9)) * _BINS_PER_E)] += 1
        self._max = max(self._max, seconds)

    def summary(self) -> Latency:
        p50, p90, p99, p999 = map(self._percentile, (0.5, 0.9, 0.99, 0.999))
        return Latency(p50, p90, p99, p999, self._max)

    def _percentile(self, share: float) -> float:
        left = share * self._bins.total()
        for number in sorted(self._bins):
            left -= self._bins[number]
            if left <= 0:
                return min(self._max, math.exp(number / _BINS_PER_E))
        return 0.0


class Timeline:
    """For each disk and each equal step of the trace, the share of the step that it slept."""

    def __init__(self, disks: int, span_seconds: float) -> None:
        self.step_seconds = max(span_seconds, 1e-9) / TIMELINE_STEPS
        self.asleep = [[0.0] * TIMELINE_STEPS for _ in range(disks)]
        self.stalls = [0] * TIMELINE_STEPS
        self.most_spin_ups_in_a_day = 0  # of any one disk, in any 24 hours
        self._recent_spin_ups: list[deque[float]] = [deque() for _ in range(disks)]
        self._asleep_since: dict[int, float] = {}

    def change(self, now: float, disk: int, state: PowerState) -> None:
        if state is PowerState.SPINNING_UP:
            recent = self._recent_spin_ups[disk]
            recent.append(now)
            while recent[0] + DAY_SECONDS <= now:
                recent.popleft()
            self.most_spin_ups_in_a_day = max(self.most_spin_ups_in_a_day, len(recent))
        if state is PowerState.STANDBY:
            self._asleep_since[disk] = now
        elif disk in self._asleep_since:
            start, end = self._asleep_since.pop(disk) / self.step_seconds, now / self.step_seconds
            for step in range(int(start), min(TIMELINE_STEPS, math.ceil(end))):
                self.asleep[disk][step] += min(end, step + 1) - max(start, step)

    def stall(self, now: float) -> None:
        self.stalls[min(TIMELINE_STEPS - 1, int(now / self.step_seconds))] += 1

    def close(self, now: float) -> None:
        for disk in list(self._asleep_since):
            self.change(now, disk, PowerState.IDLE)


@dataclass
class Counts:
    stalled_reads: int = 0  # waited for a spin-up
    stalled_writes: int = 0
    cached_reads: int = 0
    decoded_reads: int = 0
    decoded_bytes: int = 0
    helper_bytes: int = 0  # read in order to decode
    field_operations: int = 0  # additions and multiplications, one a byte
    landing_stripes: int = 0
    settlings: int = 0
    settled_bytes: int = 0
    rewritten_bytes: int = 0  # for a change of width


@dataclass(frozen=True)
class Outcome:
    scenario: Scenario
    width: int  # data disks in use at the end
    elapsed_seconds: float
    energy_joules: float
    baseline_joules: float
    saved_fraction: float
    spin_ups_by_disk: tuple[int, ...]
    counts: Counts
    read_latency: Latency
    write_latency: Latency
    timeline: Timeline = field(repr=False)
