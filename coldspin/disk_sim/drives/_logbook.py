"""What is remembered of real drives from one run to the next. No stored data depends on it."""

import logging
import os
import threading
import time
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct, field

from coldspin import ColdspinError
from coldspin._files import as_utf8, read_limited, replace_durably
from coldspin.disk_sim.drives._smart import Smart
from coldspin.disk_sim.model import DAY_SECONDS

log = logging.getLogger("coldspin")

_NAME = "drives.json"
_MAX_BYTES = 16 << 20

_Count = Annotated[int, Meta(ge=0, lt=1 << 53)]


class DriveRecord(Struct):
    """Times are seconds since 1970."""

    folder: str | None
    serial: str | None = None
    is_stopped: bool = False
    # How its folder and device were when coldspin stopped it, until it next spins.
    stop_mark: str | None = None
    spin_ups: _Count = 0
    spin_up_times: list[float] = []
    outside_wakes: _Count = 0
    outside_wake_at: float = 0.0
    own_stop_at: float = 0.0
    smart: Smart | None = None

    def recent_spin_up_times(self) -> list[float]:
        return list(filter(is_recent, self.spin_up_times))


class EnergyRecord(Struct, frozen=True):
    elapsed_seconds: float = 0.0
    baseline_joules: float = 0.0
    joules_by_disk: tuple[float, ...] = ()


class _Pages(Struct):
    drives: list[DriveRecord] = []
    energy: EnergyRecord = field(default_factory=EnergyRecord)


def is_recent(moment: float) -> bool:
    return moment > time.time() - DAY_SECONDS


class Logbook:
    def __init__(self, data: Path) -> None:
        self.problem: str | None = None
        self._path = data / _NAME
        self._lock = threading.Lock()
        self._pages = _Pages()
        try:
            if os.path.exists(self._path):
                content = read_limited(self._path, _MAX_BYTES, ColdspinError, "it")
                self._pages = msgspec.json.decode(content, type=_Pages)
        except (ColdspinError, msgspec.DecodeError, ValueError, RecursionError) as error:
            log.warning("%s is not used, and its counts begin anew: %s", self._path, error)
        self.earlier_energy = self._pages.energy
        for record in self._pages.drives:
            # A clock that was far ahead must not keep the budget spent for longer than a day.
            record.spin_up_times = [min(each, time.time()) for each in record.spin_up_times]

    def record_for(self, folder: str, serial: str | None) -> DriveRecord:
        """A record follows its drive. With no serial number, it is the folder's last."""
        with self._lock:
            records, folder = self._pages.drives, as_utf8(folder)
            same = (r for r in records if (r.serial == serial if serial else r.folder == folder))
            if (record := next(same, None)) is None:
                records.append(record := DriveRecord(folder, serial))
            for other in records:
                other.folder = None if other.folder == folder else other.folder
            record.folder = folder
            return record

    def save(self, energy: EnergyRecord | None = None) -> None:
        with self._lock:
            self._pages.energy = energy or self._pages.energy
            try:
                replace_durably(self._path, msgspec.json.encode(self._pages))
                self.problem = None
            except OSError as error:
                self.problem = f"the spin-up budget and the energy count cannot be saved: {error}"
