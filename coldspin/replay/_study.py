"""A comparison: every combination of the chosen policies, codes, layouts, drives and so on."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

from coldspin import ColdspinError
from coldspin.codecs import Code
from coldspin.disk_sim import DAY_SECONDS, DriveProfile
from coldspin.policy import PolicySettings, distance
from coldspin.replay.run import Outcome, Scenario, placement_for, replay
from coldspin.replay.traces import MAX_SPAN_DAYS, Trace, TraceSummary
from coldspin.store import MAX_DISKS, MIN_DISK_BYTES, Layout

MAX_SCENARIOS = 200
MIN_LOAD, MAX_LOAD = 0.01, 10_000
LAYOUTS: tuple[Layout, ...] = get_args(Layout)

_MAX_SWEPT_WIDTHS = 6
_SWEEP_MARGIN_DISKS = 0.02
_YEAR_SECONDS = 365 * DAY_SECONDS
_JOULES_PER_KWH = 3.6e6


def scenarios(
    policies: Sequence[PolicySettings],
    codes: Sequence[Code],
    layouts: Sequence[str],
    drives: Mapping[str, DriveProfile],
    fills: Sequence[float],
    disk_bytes: int,
    loads: Sequence[float],
    cache_sizes: Sequence[int],
) -> list[Scenario]:
    for code in codes:
        distance(code)
        if code.n > MAX_DISKS:
            raise ColdspinError(f"{code.name} needs {code.n} disks; the limit is {MAX_DISKS}")
    known = {str(layout): layout for layout in LAYOUTS}
    if unknown := [layout for layout in layouts if layout not in known]:
        raise ColdspinError(f"unknown layout {unknown[0]!r}: use {' or '.join(LAYOUTS)}")
    if outside := [fill for fill in fills if not 0 <= fill <= 1]:
        raise ColdspinError(f"a fill is a share of the capacity from 0 to 1, not {outside[0]:g}")
    if outside := [load for load in loads if not MIN_LOAD <= load <= MAX_LOAD]:
        raise ColdspinError(
            f"a load multiplies the request rate by {MIN_LOAD} to {MAX_LOAD:,}, not {outside[0]:g}"
        )
    if disk_bytes < MIN_DISK_BYTES:
        raise ColdspinError(f"a disk needs at least {MIN_DISK_BYTES} bytes, not {disk_bytes}")
    count = len(policies) * len(codes) * len(layouts) * len(drives) * len(fills) * len(loads)
    count *= len(cache_sizes)
    if count > MAX_SCENARIOS:
        raise ColdspinError(f"that makes {count} combinations; the limit is {MAX_SCENARIOS}")
    return [
        Scenario(settings, code, known[layout], name, drives[name], fill, disk_bytes, load, cache)
        for name, code, layout, fill, load, cache, settings in itertools.product(
            drives, codes, layouts, fills, loads, cache_sizes, policies
        )
    ]


def charted(chosen: Sequence[Scenario]) -> Scenario:
    """What a chart holds fixed: the first of each setting, under the first policy that sleeps."""
    return next((each for each in chosen if each.settings.name != "always-on"), chosen[0])


def rivals(chosen: Sequence[Scenario]) -> list[Scenario]:
    """What the headline weighs besides: the other layout, and `coded`, which stalls no read."""
    first = chosen[0]
    wanted = dict.fromkeys(
        replace(each, layout=layout, settings=replace(each.settings, name=policy))
        for each in chosen
        if (each.fill, each.load) == (first.fill, first.load)
        for layout in LAYOUTS
        for policy in (each.settings.name, "coded")
        if policy != "always-on"
    )
    return [each for each in wanted if each not in chosen]


def fill_sweep(chosen: Sequence[Scenario]) -> list[Scenario]:
    """Both layouts at the fullest point of some of their widths, with the least and the most."""
    base, sweep = charted(chosen), []
    for layout in LAYOUTS:
        widths = placement_for(replace(base, layout=layout)).widths
        spacing = (len(widths) - 1) / (_MAX_SWEPT_WIDTHS - 1)
        for width in sorted({widths[round(at * spacing)] for at in range(_MAX_SWEPT_WIDTHS)}):
            # A little under the step, so that what the trace adds does not widen it.
            fill = (width - _SWEEP_MARGIN_DISKS) / base.code.k
            sweep.append(replace(base, layout=layout, fill=fill))
    return sweep


@dataclass(frozen=True)
class Study:
    trace: TraceSummary
    outcomes: Sequence[Outcome]
    sweep: Sequence[Outcome]
    rivals: Sequence[Outcome]
    price_per_kwh: float

    def rows(self) -> list[dict[str, Any]]:
        return [_row(outcome, self.price_per_kwh) for outcome in self.outcomes]

    def contenders(self) -> list[dict[str, Any]]:
        """All that was replayed at the first fill and load, which are given and not chosen."""
        first = self.outcomes[0].scenario
        return [
            _row(outcome, self.price_per_kwh)
            for outcome in (*self.outcomes, *self.rivals)
            if (outcome.scenario.fill, outcome.scenario.load) == (first.fill, first.load)
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "energy": "modelled disk energy",
            "price_per_kwh": self.price_per_kwh,
            "trace": asdict(self.trace),
            "results": self.rows(),
        }


def run_study(
    trace: Trace,
    chosen: Sequence[Scenario],
    sweep: Sequence[Scenario],
    others: Sequence[Scenario],
    price_per_kwh: float,
    progress: Callable[[int], None] = lambda _: None,
) -> Study:
    slowest = min(each.load for each in chosen)
    if slowest < 1 and trace.end_seconds / slowest > MAX_SPAN_DAYS * DAY_SECONDS:
        raise ColdspinError(f"at a load of {slowest:g} the trace lasts over {MAX_SPAN_DAYS} days")

    def run(group: Sequence[Scenario]) -> list[Outcome]:
        return [replay(trace, scenario, progress) for scenario in group]

    return Study(trace.summary, run(chosen), run(sweep), run(others), price_per_kwh)


def _row(outcome: Outcome, price_per_kwh: float) -> dict[str, Any]:
    scenario = outcome.scenario
    years = outcome.elapsed_seconds / _YEAR_SECONDS
    kwh, baseline_kwh = (
        joules / _JOULES_PER_KWH / years if years else 0.0
        for joules in (outcome.energy_joules, outcome.baseline_joules)
    )
    return {
        "policy": scenario.settings.name,
        "code": scenario.code.name,
        "layout": scenario.layout,
        "drive": scenario.drive_name,
        "fill": scenario.fill,
        "load": scenario.load,
        "cache_bytes": scenario.cache_bytes,
        "disks": scenario.code.n,
        "data_disks": outcome.width,
        "elapsed_seconds": outcome.elapsed_seconds,
        "energy_joules": outcome.energy_joules,
        "baseline_joules": outcome.baseline_joules,
        "saved_fraction": outcome.saved_fraction,
        "kwh_per_year": kwh,
        "saved_kwh_per_year": baseline_kwh - kwh,
        "cost_per_year": kwh * price_per_kwh,
        "saved_cost_per_year": (baseline_kwh - kwh) * price_per_kwh,
        **asdict(outcome.counts),
        "spin_ups": sum(outcome.spin_ups_by_disk),
        "max_spin_ups_per_disk": max(outcome.spin_ups_by_disk),
        "max_spin_ups_per_disk_day": outcome.timeline.most_spin_ups_in_a_day,
        "spin_up_budget_per_day": scenario.drive.spin_ups_per_day,
        "read_latency_seconds": asdict(outcome.read_latency),
        "write_latency_seconds": asdict(outcome.write_latency),
    }
