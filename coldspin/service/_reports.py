"""Putting the store's state into documents. Only `check_report` touches a disk."""

from collections import Counter
from dataclasses import asdict
from importlib import metadata

from coldspin.codecs import Code, kernel_name
from coldspin.disk_sim._power import PowerState
from coldspin.service import _models as models
from coldspin.service._context import Context
from coldspin.store._format import FORMAT_VERSION
from coldspin.store._store import Store
from coldspin.store._stripe_reader import WAYS

try:
    VERSION = metadata.version("coldspin")
except metadata.PackageNotFoundError:
    VERSION = "unknown"


def code_summary(code: Code) -> models.CodeSummary:
    return models.CodeSummary.model_validate(code, from_attributes=True)


def energy_report(store: Store) -> models.Energy:
    return models.Energy(**asdict(store.power.energy()))


def disk_reports(store: Store) -> list[models.Disk]:
    table, repairer = store.engine.catalog.stripes, store.engine.maintenance.repairer
    waiting, writable = repairer.waiting(), store.array.writable()
    reports = []
    for power, disk in zip(store.power.disks(), store.array.disks, strict=True):
        spins = power.state in (PowerState.ACTIVE, PowerState.IDLE)
        done, left = repairer.done[power.id], waiting.get(power.id, 0)
        fields = {
            **asdict(power),
            "reason": store.power.unwritable().get(power.id, power.reason),
            "writable": power.id in writable,
            "reads": disk.reads,
            "writes": disk.writes,
            "read_bytes": disk.read_bytes,
            "used_bytes": table.used[power.id],
            "role": _role(store, power.id),
            "stand_ins": None if spins else store.power.stand_ins(power.id),
            "rebuild": {"running": True, "done": done, "total": done + left} if left else None,
        }
        reports.append(models.Disk.model_validate(fields))
    return reports


def status_report(context: Context) -> models.Status:
    store, settings = context.store, context.settings
    catalog, maintenance = store.engine.catalog, store.engine.maintenance
    capacity, diagnosis = catalog.placement.capacity_bytes(), store.diagnose()
    states = Counter(disk.state for disk in store.power.disks())
    rebuild, overloaded = _rebuild(store), store.power.overloaded()
    warnings = diagnosis.warnings
    if overloaded:
        warnings.append("reads ask more of the spinning disks than they can carry")
    return models.Status(
        health=diagnosis.health,
        warnings=warnings,
        version=VERSION,
        format=FORMAT_VERSION,
        array_id=store.array.id.hex(),
        code=code_summary(store.array.code),
        layout=store.array.layout,
        policy=settings.policy,
        reserve=settings.reserve,
        drive=settings.drive,
        kernel=kernel_name(),
        time_scale=settings.time_scale,
        fault_injection=settings.fault_injection,
        disk_states={state: states[state] for state in PowerState},
        failures_survived=diagnosis.failures_survived,
        failures_survived_without_wake=diagnosis.failures_survived_without_wake,
        background_errors=store.setbacks.count,
        blocks=catalog.totals.blocks,
        stored_bytes=catalog.totals.block_bytes,
        landed_bytes=catalog.stripes.landed_payload_bytes,
        capacity_bytes=capacity,
        free_bytes=max(0, capacity - catalog.totals.live),
        disk_bytes=catalog.placement.disk_bytes,
        width=_width(store),
        overloaded=overloaded,
        reads=models.Reads(**{way: context.blocks.reads[way] for way in WAYS}),
        decodes=_decodes(store),
        settle=models.Progress(
            running=maintenance.settling is not None,
            done=maintenance.settler.done,
            total=maintenance.settler.total,
        ),
        scrub=models.Scrub(
            running=maintenance.scrub_reason is not None,
            done=maintenance.scrubber.done,
            total=maintenance.scrubber.total,
            damaged_chunks=sum(tally.damaged_chunks for tally in store.tallies.values()),
        ),
        rebuild=rebuild,
    )


def check_report(store: Store) -> models.CheckReport:
    lost, catalog = store.check(), store.engine.catalog
    return models.CheckReport(
        blocks=catalog.totals.blocks,
        lost=[models.LostBlock(key=r.key, namespace=r.namespace, size=r.size) for r in lost],
        failed_disks=sorted(store.power.failed()),
        damaged_chunks=sum(len(catalog.stripes.missing[disk]) for disk in store.array.healthy()),
        salvage=store.engine.doubt,
    )


def _role(store: Store, disk: int) -> str:
    if store.array.layout == "spread":
        return "mixed"
    if disk >= store.array.code.k:
        return "parity"
    return "data" if disk in store.engine.catalog.stripes.home_disks else "unused"


def _width(store: Store) -> models.Width:
    catalog, most = store.engine.catalog, store.array.code.k
    width, wanted = catalog.stripes.width, store.engine.maintenance.settler.wanted_width()
    fill = f"the array is {catalog.totals.live / catalog.placement.capacity_bytes():.0%} full"
    if store.array.layout == "spread":
        reason = "the spread layout keeps data on every disk"
    elif wanted != width:
        reason = f"{fill}; the next settling moves to {wanted} data disks"
    elif width < most:
        reason = f"{fill}; {width} data disks hold up to {width / most:.0%}"
    else:
        reason = f"{fill}, which takes all {most} data disks"
    return models.Width(data_disks=width, max_data_disks=most, reason=reason)


def _decodes(store: Store) -> models.Decodes:
    tally = store.tallies["client"]
    return models.Decodes(
        bp=tally.decodes["bp"],
        ml=tally.decodes["ml"],
        operations=tally.operations.total(),
        reed_solomon_operations=tally.reed_solomon_operations,
        helper_bytes=tally.helper_bytes,
    )


def _rebuild(store: Store) -> models.Rebuild:
    repairer, tally = store.engine.maintenance.repairer, store.tallies["repair"]
    left, done = sum(repairer.waiting().values()), repairer.done.total()
    return models.Rebuild(
        running=left > 0,
        done=done,
        total=done + left,
        rebuilt_chunks=tally.written_chunks,
        read_bytes=tally.read_bytes,
        written_bytes=tally.written_bytes,
    )
