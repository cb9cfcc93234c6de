"""How many data disks a packed array should use. Pure: the daemon and the replay share it."""

import math

from coldspin.disk_sim import DriveProfile
from coldspin.store.layout import Placement


class WidthPlan:
    """Weighs the rewriting that a change of width leads to against disks that spin for nothing."""

    def __init__(self, placement: Placement, drive: DriveProfile, live_bytes: int, now: float):
        self.placement = placement
        self._drive = drive
        self._sleep_watts = drive.idle_watts - drive.standby_watts
        self._changed_at, self._live_bytes_then = now, live_bytes
        self._needed = 0
        # When each width was last the one needed.
        self._needed_at: dict[int, float] = {}

    def wanted(self, current: int, needed: int, live_bytes: int, now: float) -> int:
        """Call it often: it keeps track of how long each disk has been spare."""
        self._needed_at[self._needed] = self._needed_at[needed] = now
        self._needed = needed
        if needed > current:
            step = self._step(current, live_bytes, now)
            return min(self.placement.widths[-1], max(needed, current + step))
        wanted, spare_since = current, self._changed_at
        for width in reversed(range(needed, current)):
            spare_since = max(spare_since, self._needed_at.get(width + 1, spare_since))
            wasted_joules = (current - width) * self._sleep_watts * (now - spare_since)
            # Waiting until the waste equals the cost is the best rule for an unknown future.
            if wasted_joules >= self._rewrite_joules(width, live_bytes):
                wanted = width
        return wanted

    def note_change(self, live_bytes: int, now: float) -> None:
        self._changed_at, self._live_bytes_then = now, live_bytes

    def _rewrite_joules(self, width: int, live_bytes: int) -> float:
        """Reading and writing all the data, while the parity disks spin and are written."""
        drive, code = self._drive, self.placement.code
        parities, busy_watts = code.n - code.k, drive.active_watts - drive.idle_watts
        seconds = live_bytes / width / drive.transfer_bytes_per_second
        busy_joules = (2 * width + parities) * seconds * busy_watts
        awake_joules = 2 * seconds * self._sleep_watts + drive.spin_up_seconds * drive.spin_up_watts
        return busy_joules + parities * awake_joules

    def _step(self, current: int, live_bytes: int, now: float) -> int:
        """Each step costs one rewrite, and leaves half of its disks spare on average."""
        grown_disks = (live_bytes - self._live_bytes_then) / self.placement.capacity_bytes(1)
        disks_per_second = max(0.0, grown_disks) / max(1.0, now - self._changed_at)
        joules = self._rewrite_joules(current, live_bytes)
        return max(1, round(math.sqrt(2 * joules * disks_per_second / self._sleep_watts)))
