"""How the array is, and why. Touches no disk."""

import logging
from dataclasses import dataclass
from typing import Literal

from coldspin.store._engine import Engine
from coldspin.store.members import Array

log = logging.getLogger("coldspin")

Health = Literal["ok", "degraded", "rebuilding", "damaged", "salvage"]

_INDEX_IN_MEMORY = "the index cannot be written and is kept in memory; mend its folder and restart"


@dataclass(frozen=True)
class Diagnosis:
    """The first warning is the cause of the health."""

    health: Health
    warnings: list[str]
    failures_survived: int
    failures_survived_without_wake: int


def diagnose(array: Array, engine: Engine) -> Diagnosis:
    catalog, power = engine.catalog, array.power
    with catalog.lock:
        table, margins = catalog.stripes, power.margins()
        failed, unwritable = power.failed(), power.unwritable()
        stuck = [table.stuck_on(disk) for disk in array.healthy()]
        stuck_because = next(iter(table.stuck.values()), "")
        # The policy does not count a disk as behind for chunks that cannot be rebuilt.
        stuck_disks = sum(
            bool(table.missing[disk]) and table.missing[disk] <= table.stuck.keys()
            for disk in array.healthy()
        )
        is_rebuilding = bool(engine.maintenance.repairer.waiting())
    is_index_in_memory = array.environment.index_folder and catalog.database.path is None
    is_index_in_memory = is_index_in_memory and not array.options.read_only
    full = {d.number: d.full_because for d in array.disks if d.full_because}
    survived = max(-1, margins.failures_survived - stuck_disks)
    findings: list[tuple[object, Health, list[str]]] = [
        (engine.doubt, "salvage", [f"read-only salvage mode: {engine.doubt}"]),
        (survived < 0, "damaged", ["some blocks may be unreadable; `coldspin check` lists them"]),
        (sum(stuck), "damaged", [f"{sum(stuck)} chunks cannot be rebuilt: {stuck_because}"]),
        (
            failed,
            "degraded",
            [
                f"failed disks: {', '.join(map(str, sorted(failed)))}",
                *_by_cause({disk: power.reason(disk) for disk in failed}, ""),
            ],
        ),
        (unwritable, "degraded", _by_cause(dict(unwritable), "read-only ")),
        (full, "degraded", _by_cause(full, "full ")),
        (engine.bookkeeper.setback, "degraded", [f"writes wait: {engine.bookkeeper.setback}"]),
        (catalog.closed_because, "rebuilding", [str(catalog.closed_because)]),
        (is_rebuilding, "rebuilding", ["chunks are being rebuilt"]),
        (is_index_in_memory, "ok", [_INDEX_IN_MEMORY]),
    ]
    found = [(health, warnings) for is_so, health, warnings in findings if is_so]
    return Diagnosis(
        found[0][0] if found else "ok",
        [warning for _, warnings in found for warning in warnings],
        survived,
        max(-1, margins.failures_survived_without_wake - stuck_disks),
    )


class HealthLog:
    """Writes each change of the array's health to the log and the events."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._lock = array.threads.lock()
        self._health: Health = "ok"

    def review(self, engine: Engine) -> Diagnosis:
        with self._lock:
            diagnosis = diagnose(self._array, engine)
            if diagnosis.health != self._health:
                cause = "; ".join(diagnosis.warnings) or "every disk holds what it should"
                change = f"{diagnosis.health}, after {self._health}: {cause}"
                level = logging.INFO if diagnosis.health == "ok" else logging.WARNING
                log.log(level, "the health is %s", change)
                self._array.power.note("health", change)
                self._health = diagnosis.health
        return diagnosis


def _by_cause(causes: dict[int, str], adjective: str) -> list[str]:
    """A few are named, since a fault of the whole shelf would bury the other warnings."""
    lines = [f"{adjective}disk {disk}: {cause}" for disk, cause in sorted(causes.items())]
    return lines if len(lines) <= 6 else [*lines[:5], f"{len(lines) - 5} more {adjective}disks"]
