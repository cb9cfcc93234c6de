"""Putting the store's state into documents. Only `check_report` touches a disk."""

from collections import Counter
from dataclasses import asdict
from importlib import metadata

from coldspin.codecs import Code, kernel_name
from coldspin.disk_sim._power import PowerState
from coldspin.policy._reports import DiskReport
from coldspin.service import _models as models
from coldspin.service._context import Context
from coldspin.store import FORMAT_VERSION, WAYS, DiskFacts, Store

try:
    VERSION = metadata.version("coldspin")
except metadata.PackageNotFoundError:
    VERSION = "unknown"


def code_summary(code: Code) -> models.CodeSummary:
    return models.CodeSummary.model_validate(code, from_attributes=True)


def energy_report(store: Store) -> models.Energy:
    return models.Energy(**asdict(store.power.energy()))


def disk_reports(store: Store) -> list[models.Disk]:
    reports = []
    # The model keeps the disks that a reshape has taken away.
    for facts, power in zip(store.disks(), store.power.disks(), strict=False):
        spins = power.state in (PowerState.ACTIVE, PowerState.IDLE)
        fields = {
            **asdict(power),
            **asdict(facts),
            "state": _state(facts, power),
            "reason": store.power.unwritable().get(power.id, power.reason),
            "stand_ins": None
            if spins or facts.role == "drained"
            else store.power.stand_ins(power.id),
        }
        reports.append(models.Disk.model_validate(fields))
    return reports


def status_report(context: Context) -> models.Status:
    store, settings = context.store, context.settings
    fields = asdict(store.diagnose()) | asdict(store.overview())
    states, repair = (
        Counter(map(_state, store.disks(), store.power.disks())),
        store.tallies["repair"],
    )
    if overloaded := store.power.overloaded():
        fields["warnings"].append("reads ask more of the spinning disks than they can carry")
    fields["scrub"]["damaged_chunks"] = sum(each.damaged_chunks for each in store.tallies.values())
    fields["rebuild"] |= {
        "rebuilt_chunks": repair.written_chunks,
        "read_bytes": repair.read_bytes,
        "written_bytes": repair.written_bytes,
    }
    return models.Status(
        **fields,
        version=VERSION,
        format=FORMAT_VERSION,
        array_id=store.id.hex(),
        code=code_summary(store.code),
        layout=store.layout,
        policy=settings.policy,
        reserve=settings.reserve,
        drive=settings.drive,
        kernel=kernel_name(),
        time_scale=settings.time_scale,
        fault_injection=settings.fault_injection,
        disk_states={state: states[state] for state in models.DISK_STATES},
        background_errors=store.setbacks.count,
        overloaded=overloaded,
        cache=models.Cache(
            size_bytes=settings.cache_size,
            used_bytes=store.cache.ranges.used_bytes if store.cache else 0,
        ),
        reads=models.Reads(**{way: context.blocks.reads[way] for way in WAYS}),
        decodes=_decodes(store),
    )


def check_report(store: Store) -> models.CheckReport:
    return models.CheckReport.model_validate(store.check(), from_attributes=True)


def _state(facts: DiskFacts, power: DiskReport) -> models.DiskState:
    return models.DRAINED if facts.role == "drained" else power.state


def _decodes(store: Store) -> models.Decodes:
    tally = store.tallies["client"]
    return models.Decodes(
        bp=tally.decodes["bp"],
        ml=tally.decodes["ml"],
        operations=tally.operations.total(),
        reed_solomon_operations=tally.reed_solomon_operations,
        helper_bytes=tally.helper_bytes,
    )
