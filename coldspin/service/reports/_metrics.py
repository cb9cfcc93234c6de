"""Prometheus metrics, gathered at each scrape from memory alone."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coldspin.service._context import Context
from coldspin.service.reports import models
from coldspin.service.reports._documents import disk_reports, energy_report, status_report
from coldspin.store import Health

Samples = float | Mapping[str, float] | Mapping[tuple[str, ...], float]


def make_registry(context: Context) -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    registry.register(_StoreCollector(context))
    registry.register(context.requests.latency)
    ProcessCollector(registry=registry)
    return registry


def _metric(name: str, help_text: str, samples: Samples, *labels: str) -> Metric:
    """A name that ends in _total is a counter's."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"coldspin_{name}", help_text, labels=labels)
    series: Iterable[tuple[str | tuple[str, ...], float]]
    series = samples.items() if isinstance(samples, Mapping) else [((), samples)]
    for values, value in series:
        family.add_metric([values] if isinstance(values, str) else values, value)
    return family


class _StoreCollector(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        status = status_report(self._context)
        disks = disk_reports(self._context)
        yield from _energy(energy_report(self._context))
        yield from _disks(disks)
        yield from _drives(disks if self._context.settings.disk_folders else [])
        yield from _array(status)
        yield from _space(status)
        yield from _move(status.reshape)
        yield from self._work(status)

    def _work(self, status: models.Status) -> Iterator[Metric]:
        tallies = self._context.store.tallies
        operations = tallies["client"].operations
        decodes, rebuild = status.decodes, status.rebuild
        yield _metric("reads_total", "Reads, by way served.", status.reads.model_dump(), "way")
        yield _metric(
            "decodes_total",
            "Decodes for clients, by the stage that they needed.",
            {"bp": decodes.bp, "ml": decodes.ml},
            "stage",
        )
        yield _metric(
            "field_operations_total",
            "Field operations per symbol, summed over the decodes for clients.",
            {kind: operations[kind] for kind in ("addition", "multiplication", "inversion")},
            "operation",
        )
        yield _metric(
            "reed_solomon_operations_total",
            "What Reed-Solomon of the same shape would need for those decodes.",
            decodes.reed_solomon_operations,
        )
        yield _metric("helper_bytes_total", "Read to decode for clients.", decodes.helper_bytes)
        yield _metric(
            "read_bytes_total",
            "Read from the disks, by purpose.",
            {str(work): tally.read_bytes for work, tally in tallies.items()},
            "work",
        )
        yield _metric(
            "background_errors_total", "Errors in background work.", status.background_errors
        )
        yield _metric("damaged_chunks_total", "Damage found.", status.scrub.damaged_chunks)
        yield _metric("rebuilt_bytes_total", "Written by repair.", rebuild.written_bytes)
        yield _metric("rebuild_chunks_left", "Waiting for repair.", rebuild.total - rebuild.done)
        yield _metric(
            "requests_in_flight", "Data requests being served.", self._context.requests.in_flight
        )


def _energy(energy: models.Energy) -> Iterator[Metric]:
    yield _metric("energy_used_joules_total", "Modelled disk energy.", energy.used_joules)
    yield _metric(
        "energy_baseline_joules_total",
        "Modelled energy of an always-on array doing the same work.",
        energy.baseline_joules,
    )
    yield _metric("energy_saved_joules", "Baseline less used; it can fall.", energy.saved_joules)
    yield _metric("power_watts", "Modelled disk power.", energy.watts)
    yield _metric("baseline_power_watts", "Modelled always-on power.", energy.baseline_watts)
    yield _metric("simulated_seconds_total", "The simulated clock.", energy.elapsed_seconds)


def _disks(disks: list[models.Disk]) -> Iterator[Metric]:
    states: dict[tuple[str, ...], float] = {
        (str(disk.id), state): disk.state == state for disk in disks for state in models.DISK_STATES
    }
    yield _metric("disk_state", "1 for the state that a disk is in.", states, "disk", "state")
    for name, help_text, field in (
        ("disk_spin_ups_total", "Spin-ups.", "spin_ups"),
        ("disk_spin_ups_left", "What is left of the budget for 24 hours.", "spin_ups_left"),
        ("disk_reads_total", "Read accesses.", "reads"),
        ("disk_writes_total", "Write accesses.", "writes"),
        ("disk_energy_joules_total", "Modelled energy.", "energy_joules"),
        ("disk_writable", "0 for a disk that has failed, is read-only or was drained.", "writable"),
        ("disk_size_bytes", "What it may hold.", "size_bytes"),
        ("disk_used_bytes", "Taken by chunks.", "used_bytes"),
    ):
        yield _metric(name, help_text, {str(d.id): getattr(d, field) for d in disks}, "disk")
    hot = {str(disk.id): disk.temperature == "hot" for disk in disks}
    yield _metric("disk_hot", "1 for a hot disk, 0 for a cold one.", hot, "disk")


def _drives(disks: list[models.Disk]) -> Iterator[Metric]:
    disks = [disk for disk in disks if disk.state != models.DRAINED]
    places: dict[tuple[str, ...], float] = {
        (str(disk.id), disk.folder or "", disk.device or "", disk.serial or ""): 1 for disk in disks
    }
    yield _metric("disk_info", "Where a disk is.", places, "disk", "folder", "device", "serial")
    wakes = {str(disk.id): disk.outside_wakes for disk in disks}
    yield _metric("disk_outside_wakes_total", "Spin-ups caused by something else.", wakes, "disk")
    warnings = {str(disk.id): len(disk.warnings) for disk in disks}
    yield _metric("disk_warnings", "Faults of its drive's set-up or commands.", warnings, "disk")
    smart = {str(disk.id): disk.smart for disk in disks if disk.smart}
    failing = {d: each.health == "failing" for d, each in smart.items() if each.health != "unknown"}
    yield _metric("disk_smart_failing", "1 if the drive reports a coming failure.", failing, "disk")
    for name, help_text, field in (
        ("disk_temperature_celsius", "As SMART last gave it.", "temperature_celsius"),
        ("disk_start_stops_total", "Over the drive's life, from SMART.", "start_stop_count"),
        ("disk_bad_sectors", "Reallocated, pending or grown defects.", "bad_sectors"),
        ("disk_smart_age_seconds", "Since SMART was last read.", "age_seconds"),
    ):
        values = {disk: getattr(each, field) for disk, each in smart.items()}
        yield _metric(name, help_text, {d: v for d, v in values.items() if v is not None}, "disk")


def _array(status: models.Status) -> Iterator[Metric]:
    facts = {
        "version": status.version,
        "code": status.code.name,
        "layout": status.layout,
        "policy": status.policy,
        "kernel": status.kernel,
    }
    yield _metric("info", "How the daemon is set up.", {tuple(facts.values()): 1}, *facts)
    health = {name: status.health == name for name in get_args(Health)}
    yield _metric("health", "1 for the array's health.", health, "health")
    counts = {str(state): count for state, count in status.disk_states.items()}
    yield _metric("disks", "Disks in each state.", counts, "state")
    yield _metric(
        "failures_survived",
        "Further disk failures that lose nothing; -1 if data is unreadable.",
        status.failures_survived,
    )
    yield _metric(
        "failures_survived_without_wake",
        "Further disk failures after which no read waits for a spin-up.",
        status.failures_survived_without_wake,
    )
    yield _metric(
        "overloaded", "1 if the spinning disks cannot carry the reads.", status.overloaded
    )


def _move(move: models.Move) -> Iterator[Metric]:
    yield _metric("reshape_running", "1 during a reshape, drain, swap or upgrade.", move.running)
    yield _metric("reshape_done_bytes", "Moved so far by it, or by the last.", move.done)
    yield _metric("reshape_total_bytes", "To be moved in all.", move.total)
    yield _metric("reshape_bytes_per_second", "Its recent rate.", move.bytes_per_second or 0)
    unknown = math.nan if move.running else 0
    seconds = unknown if move.seconds_left is None else move.seconds_left
    yield _metric("reshape_seconds_left", "At that rate; NaN while that is unknown.", seconds)


def _space(status: models.Status) -> Iterator[Metric]:
    yield _metric("blocks", "Blocks stored.", status.blocks)
    yield _metric("stored_bytes", "The size of all blocks.", status.stored_bytes)
    yield _metric("lost_blocks", "Blocks that are known to be lost.", status.lost_blocks)
    yield _metric("lost_bytes", "The whole size of those blocks.", status.lost_bytes)
    yield _metric("landed_bytes", "Waiting in landing stripes.", status.landed_bytes)
    yield _metric("capacity_bytes", "What the array can store.", status.capacity_bytes)
    yield _metric("free_bytes", "What it can still store.", status.free_bytes)
    yield _metric("cache_used_bytes", "Taken by the read cache.", status.cache.used_bytes)
    yield _metric("width_disks", "Data disks that the fill calls for.", status.width.data_disks)
