"""The energy of the array, beside an always-on one."""

from collections.abc import Sequence
from itertools import chain, repeat

from coldspin.disk_sim import DiskPower, DriveProfile
from coldspin.policy._reports import EnergyReport

_UTILISATION_SECONDS = 30.0


class Meter:
    """Totals over a set of disks. Power and utilisation are means over the last 30 to 60 s."""

    def __init__(self, disks: Sequence[DiskPower], drive: DriveProfile, now: float) -> None:
        self._started_at = now
        self._disks = disks
        self._busy_watts = drive.active_watts - drive.idle_watts
        self._older = self._newer = (now, [0.0] * len(disks))

    def sample(self, now: float) -> None:
        if now - self._newer[0] >= _UTILISATION_SECONDS:
            self._older = self._newer
            self._newer = (now, [disk.busy_seconds(now) for disk in self._disks])

    def utilisation(self, now: float) -> list[float]:
        self.sample(now)
        # A disk that was added since then had not been busy.
        then, busy_then = self._older
        return [
            min(1.0, max(0.0, disk.busy_seconds(now) - before) / max(now - then, 1e-9))
            for disk, before in zip(self._disks, chain(busy_then, repeat(0.0)), strict=False)
        ]

    def joules(self, now: float) -> float:
        return sum(disk.energy_joules(now) for disk in self._disks)

    def watts(self, now: float) -> float:
        resting = sum(disk.resting_watts(now) for disk in self._disks)
        return resting + self._busy_watts * sum(self.utilisation(now))

    def beside(self, baseline: "Meter", now: float) -> EnergyReport:
        used, always_on = self.joules(now), baseline.joules(now)
        return EnergyReport(
            elapsed_seconds=now - self._started_at,
            used_joules=used,
            baseline_joules=always_on,
            saved_joules=always_on - used,
            saved_fraction=1 - used / always_on if always_on else 0.0,
            watts=self.watts(now),
            baseline_watts=baseline.watts(now),
        )
