"""How many data disks a packed array should use. Pure: the daemon and the replay share it."""

import math

from coldspin.disk_sim._profiles import DriveProfile
from coldspin.store._placement import Placement


class WidthPlan:
    """Weighs the rewriting that a change of width leads to against disks that spin for nothing."""

    def __init__(self, placement: Placement, drive: DriveProfile, live_bytes: int, now: float):
        self._placement = placement
        self._drive = drive
        self._sleep_watts = drive.idle_watts - drive.standby_watts
        self._changed_at, self._live_bytes_then = now, live_bytes
        self._seen_at, self._needed, self._wasted_joules = now, 0, 0.0

    def wanted(self, current: int, needed: int, live_bytes: int, now: float) -> int:
        """Call it often: it keeps count of what the spare disks have used."""
        if needed > self._needed or needed >= current:
            self._wasted_joules = 0.0
        else:
            spare_watts = (current - self._needed) * self._sleep_watts
            self._wasted_joules += max(0.0, spare_watts) * (now - self._seen_at)
        self._seen_at, self._needed = now, needed
        if needed > current:
            step = self._step(current, live_bytes, now)
            return min(self._placement.code.k, max(needed, current + step))
        # Waiting until the waste equals the cost is the best rule for an unknown future.
        is_due = self._wasted_joules >= self._rewrite_joules(needed, live_bytes)
        return needed if is_due else current

    def note_change(self, live_bytes: int, now: float) -> None:
        self._changed_at, self._live_bytes_then, self._wasted_joules = now, live_bytes, 0.0

    def _rewrite_joules(self, width: int, live_bytes: int) -> float:
        """Reading and writing all the data, while the parity disks spin and are written."""
        drive, code = self._drive, self._placement.code
        parities, busy_watts = code.n - code.k, drive.active_watts - drive.idle_watts
        seconds = live_bytes / width / drive.transfer_bytes_per_second
        busy_joules = (2 * width + parities) * seconds * busy_watts
        awake_joules = 2 * seconds * self._sleep_watts + drive.spin_up_seconds * drive.spin_up_watts
        return busy_joules + parities * awake_joules

    def _step(self, current: int, live_bytes: int, now: float) -> int:
        """Each step costs one rewrite, and leaves half of its disks spare on average."""
        grown_disks = (live_bytes - self._live_bytes_then) / self._placement.capacity_bytes(1)
        disks_per_second = max(0.0, grown_disks) / max(1.0, now - self._changed_at)
        joules = self._rewrite_joules(current, live_bytes)
        return max(1, round(math.sqrt(2 * joules * disks_per_second / self._sleep_watts)))
