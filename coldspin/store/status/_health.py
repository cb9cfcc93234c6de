"""How the array is, and why. Touches no disk."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from coldspin.store._engine import Engine
from coldspin.store._finding import Finding
from coldspin.store.members import Array
from coldspin.store.upkeep import Lost, lost_text

log = logging.getLogger("coldspin")

Health = Literal["ok", "degraded", "rebuilding", "damaged", "salvage"]

_MOST_CAUSES = 6

_SALVAGE_STEP = (
    "Bring the absent disks back, each with `coldspin disk restore ID`. "
    "If they are gone for good, run `coldspin accept-loss`."
)
_NO_WITNESS = (
    "no block is served, since nothing tells which keys a lost stripe overwrote or deleted; "
    "accepting the loss serves them again, old versions among them"
)
_LOSS_STEP = (
    "Restore the disks that you can, and run `coldspin check`. "
    "Store the keys that it lists again or delete them, then run `coldspin flush`."
)
_FAILED_STEP = (
    "If the disk works again, run `coldspin disk restore {0}`. Otherwise put a new one in and run "
    "`coldspin disk replace {0}`, or go on without it: `coldspin disk drain {0}`."
)
_READ_ONLY_STEP = (
    "Mend its file system and run `coldspin disk restore {0}`, "
    "or put a new disk in and run `coldspin disk replace {0}`."
)
_FULL_STEP = "Free space on its file system, or delete blocks and run `coldspin flush`."
_WAITING_STEP = "Bring disks back with `coldspin disk restore ID`, or free space on them."
_NO_STEP = "Nothing to do: it ends by itself."
_INDEX_IN_MEMORY = Finding(
    "the index cannot be written and is kept in memory", "Mend its folder and restart the daemon."
)


@dataclass(frozen=True)
class Diagnosis:
    """The first finding is the cause of the health."""

    health: Health
    findings: list[Finding]
    failures_survived: int
    failures_survived_without_wake: int
    lost: Lost

    @property
    def warnings(self) -> list[str]:
        return [line for finding in self.findings for line in finding.lines]


def diagnose(array: Array, engine: Engine) -> Diagnosis:
    catalog, power = engine.catalog, array.power
    with catalog.lock:
        table, margins = catalog.stripes, power.margins()
        failed, unwritable = power.failed(), power.unwritable()
        stuck = sum(table.stuck_on(disk) for disk in array.healthy())
        stuck_because = next(iter(table.stuck.values()), "")
        # The policy does not count a disk as behind for chunks that cannot be rebuilt.
        stuck_disks = sum(
            bool(table.missing[disk]) and table.missing[disk] <= table.stuck.keys()
            for disk in array.healthy()
        )
        rebuilding = tuple(engine.maintenance.repairer.waiting())
    is_index_in_memory = array.environment.index_folder and catalog.database.path is None
    is_index_in_memory = is_index_in_memory and not array.options.read_only
    full = {d.number: d.full_because for d in array.disks if d.full_because}
    survived = max(-1, margins.failures_survived - stuck_disks)
    found: list[tuple[Health, Finding]] = []
    if engine.salvage_reason:
        salvage = f"read-only salvage mode: {engine.salvage_reason}"
        causes = (_NO_WITNESS,) if catalog.may_be_outdated else ()
        found.append(("salvage", Finding(salvage, _SALVAGE_STEP, "critical", causes)))
    lost = engine.maintenance.census.lost
    if lost.blocks or survived < 0 or stuck:
        found.append(("damaged", _of_loss(lost.blocks, survived < 0, stuck, stuck_because)))
    for adjective, reasons, step in (
        ("failed", {disk: power.reason(disk) for disk in failed}, _FAILED_STEP),
        ("read-only", unwritable, _READ_ONLY_STEP),
        ("full", full, _FULL_STEP),
    ):
        if reasons:
            found.append(("degraded", _of_disks(adjective, reasons, step)))
    if setback := engine.bookkeeper.setback:
        found.append(("degraded", Finding(f"writes wait: {setback}", _WAITING_STEP)))
    if closed_because := catalog.closed_because:
        found.append(("rebuilding", Finding(closed_because, _NO_STEP, "notice")))
    if rebuilding:
        repair = Finding("chunks are being rebuilt", _NO_STEP, "notice", disks=rebuilding)
        found.append(("rebuilding", repair))
    if is_index_in_memory:
        found.append(("ok", _INDEX_IN_MEMORY))
    return Diagnosis(
        found[0][0] if found else "ok",
        [finding for _, finding in found],
        survived,
        max(-1, margins.failures_survived_without_wake - stuck_disks),
        lost,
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


def _of_loss(lost_blocks: int, is_past_margin: bool, stuck_chunks: int, cause: str) -> Finding:
    stuck = f"{stuck_chunks} chunks cannot be rebuilt: {cause}"
    if not (lost_blocks or is_past_margin):
        return Finding(stuck, _LOSS_STEP, "critical")
    what = lost_text(lost_blocks) if lost_blocks else "some blocks may be unreadable"
    causes = (stuck,) if stuck_chunks else ()
    warnings = (f"{what}; `coldspin check` lists them", *causes)
    return Finding(what, _LOSS_STEP, "critical", causes, warnings=warnings)


def _of_disks(adjective: str, causes: Mapping[int, str], step: str) -> Finding:
    """A few causes are named, since a fault of the whole shelf would bury the other warnings."""
    disks = tuple(sorted(causes))
    names, is_one, is_failed = ", ".join(map(str, disks)), len(disks) == 1, adjective == "failed"
    verbs = ("has", "have") if is_failed else ("is", "are")
    subject = f"disk {names} {verbs[0]}" if is_one else f"disks {names} {verbs[1]}"
    lines = [f"disk {disk}: {causes[disk]}" for disk in disks]
    if len(lines) > _MOST_CAUSES:
        lines[_MOST_CAUSES - 1 :] = [f"disks beyond these: {len(lines) - _MOST_CAUSES + 1}"]
    warnings = [f"{adjective} {line}" for line in lines]
    return Finding(
        f"{subject} {adjective}",
        step.format(names if is_one else "ID"),
        causes=(causes[disks[0]],) if is_one else tuple(lines),
        disks=disks,
        warnings=(f"failed disks: {names}", *lines) if is_failed else tuple(warnings),
    )
