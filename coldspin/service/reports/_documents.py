"""Putting the store's state into documents. Touches no disk."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata

from coldspin._files import as_utf8
from coldspin.codecs import Code, kernel_name
from coldspin.disk_sim import Drive, PowerState, Smart
from coldspin.policy import DiskReport
from coldspin.service._context import Context
from coldspin.service.reports import models
from coldspin.service.reports._losses import first_lost
from coldspin.service.storage import STEPS, Span, Step
from coldspin.store import FORMAT_VERSION, WAYS, DiskFacts, Finding, Store

try:
    VERSION = metadata.version("coldspin")
except metadata.PackageNotFoundError:
    VERSION = "unknown"

_JOULES_PER_KWH = 3.6e6
_NEARLY_FULL_SHARE = 0.1
_NEARLY_FULL = Finding(
    f"the array is over {1 - _NEARLY_FULL_SHARE:.0%} full",
    "Delete blocks, or add disks with `coldspin reshape --code NAME`.",
    "notice",
)
_OVERLOADED = Finding(
    "reads ask more of the spinning disks than they can carry",
    "Set a `cache_size`, or spread the data with `coldspin reshape --layout spread`.",
)


def code_summary(code: Code) -> models.CodeSummary:
    return models.CodeSummary.model_validate(code, from_attributes=True)


def energy_report(context: Context) -> models.Energy:
    present, earlier = context.store.power.energy(), context.folders.drives.earlier_energy
    used = present.used_joules + sum(earlier.joules_by_disk)
    always_on = present.baseline_joules + earlier.baseline_joules
    return models.Energy(
        elapsed_seconds=present.elapsed_seconds + earlier.elapsed_seconds,
        used_joules=used,
        baseline_joules=always_on,
        saved_joules=always_on - used,
        saved_fraction=1 - used / always_on if always_on else 0.0,
        watts=present.watts,
        baseline_watts=present.baseline_watts,
    )


def disk_reports(context: Context) -> list[models.Disk]:
    store, drives, reports = context.store, context.watch.drives_by_disk(), []
    earlier_joules = dict(enumerate(context.folders.drives.earlier_energy.joules_by_disk))
    # The model keeps the disks that a reshape has taken away.
    for facts, power in zip(store.disks(), store.power.disks(), strict=False):
        spins = power.state in (PowerState.ACTIVE, PowerState.IDLE)
        fields = {
            **asdict(power),
            **asdict(facts),
            "state": _state(facts, power),
            "reason": store.power.unwritable().get(power.id, power.reason),
            "energy_joules": power.energy_joules + earlier_joules.get(power.id, 0.0),
            "stand_ins": None
            if spins or facts.role == "drained"
            else store.power.stand_ins(power.id),
        }
        if drive := drives.get(power.id):
            fields |= _drive_fields(context, drive)
        reports.append(models.Disk.model_validate(fields))
    return reports


def status_report(context: Context) -> models.Status:
    store, settings = context.store, context.settings
    diagnosis, overview, overloaded = store.diagnose(), store.overview(), store.power.overloaded()
    findings = [*diagnosis.findings, *context.watch.findings(), *context.recorder.findings()]
    if overloaded:
        findings.append(_OVERLOADED)
    if overview.free_bytes < _NEARLY_FULL_SHARE * overview.capacity_bytes:
        findings.append(_NEARLY_FULL)
    fields = asdict(diagnosis) | asdict(overview)
    fields["findings"] = list(map(_finding, findings))
    if (lost := fields.pop("lost")).blocks:
        # Only salvage mode comes before a loss.
        of_loss = fields["findings"][1 if diagnosis.health == "salvage" else 0]
        of_loss.lost = first_lost(context, lost.names)
    fields["warnings"] = [as_utf8(line) for finding in findings for line in finding.lines]
    disks = store.disks()
    states = Counter(map(_state, disks, store.power.disks()))
    taken = {folder for disk in disks for folder in (disk.folder, disk.copying_to)}
    repair = store.tallies["repair"]
    fields["scrub"]["damaged_chunks"] = sum(each.damaged_chunks for each in store.tallies.values())
    fields["rebuild"] |= {
        "rebuilt_chunks": repair.written_chunks,
        "read_bytes": repair.read_bytes,
        "written_bytes": repair.written_bytes,
    }
    return models.Status(
        **fields,
        lost_blocks=lost.blocks,
        lost_bytes=lost.size_bytes,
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
        free_spares=len(set(map(str, context.folders.settings.spare_folders)) - taken),
        buckets_over_rest=settings.bucket_access,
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


def history_report(context: Context, span: Span) -> models.History:
    settings, steps = context.settings, context.recorder.steps(span)
    used = sum(step.used_joules for _, step in steps) / _JOULES_PER_KWH
    always_on = sum(step.baseline_joules for _, step in steps) / _JOULES_PER_KWH
    return models.History(
        span=span,
        step_seconds=STEPS[span][0],
        seconds=sum(step.seconds for _, step in steps),
        used_kwh=used,
        baseline_kwh=always_on,
        saved_kwh=always_on - used,
        saved_fraction=1 - used / always_on if always_on else 0.0,
        saved_money=(always_on - used) * settings.price_per_kwh,
        price_per_kwh=settings.price_per_kwh,
        currency=settings.currency,
        steps=[_history_step(seconds_ago, step) for seconds_ago, step in steps],
    )


def _history_step(seconds_ago: float, step: Step) -> models.HistoryStep:
    seconds = step.seconds
    return models.HistoryStep(
        seconds_ago=seconds_ago,
        seconds=seconds,
        watts=step.used_joules / seconds if seconds else None,
        baseline_watts=step.baseline_joules / seconds if seconds else None,
        asleep=[round(each / seconds, 3) for each in step.asleep_seconds if seconds],
        out=[round(each / seconds, 3) for each in step.out_seconds if seconds],
    )


def _finding(finding: Finding) -> models.Finding:
    what, *causes = map(as_utf8, (finding.what, *finding.causes))
    return models.Finding(**asdict(finding) | {"what": what, "causes": causes})


def _drive_fields(context: Context, drive: Drive) -> Mapping[str, object]:
    record = drive.record
    return {
        "device": drive.shown_device,
        "serial": drive.serial,
        "smart": record.smart and _smart(record.smart),
        "outside_wakes": record.outside_wakes,
        "folder": as_utf8(drive.site.folder),
        "warnings": list(map(as_utf8, context.watch.problems_of(drive))),
    } | ({"spin_ups": record.spin_ups} if context.settings.power_driver else {})


def _smart(smart: Smart) -> models.Smart:
    is_known = smart.is_failing is not None
    return models.Smart(
        health="failing" if smart.is_failing else "passed" if is_known else "unknown",
        cause=smart.cause,
        temperature_celsius=smart.temperature_celsius,
        start_stop_count=smart.start_stop_count,
        bad_sectors=smart.bad_sectors,
        age_seconds=max(0.0, time.time() - smart.read_at),
    )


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
