"""What the controller tells its callers. Making these touches no disk."""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from coldspin.disk_sim import PowerState

_EVENTS_KEPT = 2000


@dataclass(frozen=True)
class DiskReport:
    id: int
    state: PowerState
    temperature: Literal["hot", "cold"]
    heat: float  # the share of its time that the demand for its data would take
    spin_ups: int
    spin_ups_left: int  # of the budget for the last 24 hours
    energy_joules: float
    utilisation: float  # the share of the last minute or so that it was busy
    reason: str


@dataclass(frozen=True)
class EnergyReport:
    """Modelled disk energy, beside an always-on array doing the same work."""

    elapsed_seconds: float
    used_joules: float
    baseline_joules: float
    saved_joules: float
    saved_fraction: float
    watts: float
    baseline_watts: float


@dataclass(frozen=True)
class Margins:
    """Further failures that are certainly borne; -1 where data is unreadable already."""

    failures_survived: int
    failures_survived_without_wake: int


@dataclass(frozen=True)
class Event:
    id: int
    time_seconds: float
    kind: str
    disk: int | None
    reason: str


class EventLog:
    """The latest events, numbered from 1."""

    def __init__(self) -> None:
        self._ring: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self.last_id = 0

    def add(self, now: float, kind: str, disk: int | None, reason: str) -> None:
        self.last_id += 1
        self._ring.append(Event(self.last_id, now, kind, disk, reason))

    def after(self, event_id: int, limit: int) -> list[Event]:
        newer = (event for event in self._ring if event.id > event_id)
        return list(islice(newer, max(0, limit)))
