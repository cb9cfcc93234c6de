"""Replays each trace in a folder, prints the tables of docs/simulate.md, and checks the targets.

python -m benchmarks.traces FOLDER
"""

import argparse
import random
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from coldspin import ColdspinError
from coldspin.codecs import get_code
from coldspin.disk_sim.model._profiles import get_drive
from coldspin.policy._settings import PolicySettings
from coldspin.replay.run import Outcome, Scenario, replay
from coldspin.replay.traces import Op, Row, Trace, open_trace
from coldspin.store import Layout

LDPC, REED_SOLOMON = "ldpc-36-27", "rs-36-27"
POLICIES = ("coded", "deep", "timer")
TODAYS_DRIVES = ("exos", "red-plus")
PACKED_TARGETS = {0.1: 0.64, 0.35: 0.55, 0.6: 0.40, 0.9: 0.22}
CACHE_BYTES = 1 << 30
WORKSTATION_SEEDS = range(100, 108)
# In a shorter trace the first minute, when every disk spins, weighs too much.
MIN_JUDGED_SECONDS = 3600


@dataclass
class Runs:
    name: str
    is_judged: bool
    spread: dict[tuple[str, str], Outcome]
    packed: dict[tuple[str, float], Outcome]
    drives: dict[tuple[str, str], Outcome]
    cached: dict[str, Outcome]
    slowest_seconds: float


def timed(
    trace: Trace,
    policy: str,
    code: str = LDPC,
    layout: Layout = "spread",
    fill: float = 0.3,
    drive_name: str = "es2",
    cache_bytes: int = 0,
) -> tuple[Outcome, float]:
    settings, drive = PolicySettings(policy), get_drive(drive_name)
    scenario = Scenario(settings, get_code(code), layout, drive_name, drive, fill, 3 * 10**12)
    scenario = replace(scenario, cache_bytes=cache_bytes)
    started = time.process_time()
    return replay(trace, scenario), time.process_time() - started


def run(path: Path) -> Runs:
    codes = (LDPC, REED_SOLOMON)
    started = time.process_time()
    with open_trace(path) as trace:
        read_seconds = time.process_time() - started
        spread = {(c, policy): timed(trace, policy, c) for c in codes for policy in POLICIES}
        packed = {(LDPC, f): timed(trace, "coded", LDPC, "packed", f) for f in PACKED_TARGETS}
        packed[REED_SOLOMON, 0.1] = timed(trace, "coded", REED_SOLOMON, "packed", 0.1)
        drives = {
            (drive, policy): timed(trace, policy, drive_name=drive)[0]
            for drive in TODAYS_DRIVES
            for policy in POLICIES
        }
        cached = {name: timed(trace, name, cache_bytes=CACHE_BYTES)[0] for name in POLICIES}
    return Runs(
        path.name.split(".")[0],
        trace.summary.span_seconds >= MIN_JUDGED_SECONDS,
        {key: outcome for key, (outcome, _) in spread.items()},
        {key: outcome for key, (outcome, _) in packed.items()},
        drives,
        cached,
        read_seconds + max(seconds for _, seconds in (*spread.values(), *packed.values())),
    )


def print_table(title: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |")


def saved(outcome: Outcome) -> str:
    return f"{outcome.saved_fraction:.1%} ({outcome.counts.stalled_reads:,})"


def stalled_writes(*outcomes: Outcome) -> str:
    return " / ".join(f"{each.counts.stalled_writes:,}" for each in outcomes)


def helpers(outcome: Outcome) -> str:
    counts = outcome.counts
    return f"{counts.helper_bytes / counts.decoded_bytes:.1f}" if counts.decoded_bytes else "-"


def report(all_runs: Sequence[Runs]) -> None:
    first = all_runs[0]
    print_table(
        "spread: energy saved (stalled reads)",
        ["Trace", *(f"{code} {policy}" for code, policy in first.spread)],
        [[runs.name, *map(saved, runs.spread.values())] for runs in all_runs],
    )
    print_table(
        "packed, coded: energy saved (stalled reads)",
        ["Trace", *(f"{code} {fill:.0%}" for code, fill in first.packed)],
        [[runs.name, *map(saved, runs.packed.values())] for runs in all_runs],
    )
    print_table(
        f"{LDPC} on today's drives: energy saved (stalled reads)",
        ["Trace", *(f"{drive} {policy}" for drive, policy in first.drives)],
        [[runs.name, *map(saved, runs.drives.values())] for runs in all_runs],
    )
    print_table(
        f"{LDPC} with a cache of 1 GiB: energy saved (stalled reads); stalled writes",
        ["Trace", "Reads that hit", *POLICIES, "deep / timer", "the same with no cache"],
        [
            [
                runs.name,
                f"{runs.cached['deep'].counts.cached_reads:,}",
                *map(saved, runs.cached.values()),
                stalled_writes(runs.cached["deep"], runs.cached["timer"]),
                stalled_writes(runs.spread[LDPC, "deep"], runs.spread[LDPC, "timer"]),
            ]
            for runs in all_runs
        ],
    )
    rows = []
    for runs in all_runs:
        coded = [runs.spread[code, "coded"] for code in (LDPC, REED_SOLOMON)]
        worst = (runs.spread[LDPC, name].timeline.most_spin_ups_in_a_day for name in POLICIES)
        rows.append(
            [
                runs.name,
                " / ".join(map(helpers, coded)),
                " / ".join(f"{each.read_latency.p99:.2f}" for each in coded),
                " / ".join(map(str, worst)),
                f"{runs.slowest_seconds:.1f}",
            ]
        )
    headings = ["Bytes read per byte decoded", "Read p99, s", "Worst disk-day", "CPU s"]
    print_table("work: LDPC / Reed-Solomon, and coded / deep / timer", ["Trace", *headings], rows)


def misses(all_runs: Sequence[Runs]) -> Iterator[str]:
    for runs in all_runs:
        coded, deep, timer = (runs.spread[LDPC, name] for name in POLICIES)
        least = [(coded, 0.17), *((runs.packed[LDPC, f], t) for f, t in PACKED_TARGETS.items())]
        for outcome, target in least:
            what = f"{runs.name}, {outcome.scenario.layout} at {outcome.scenario.fill}"
            if outcome.counts.stalled_reads:
                yield f"{what}: coded stalls a read"
            if outcome.timeline.most_spin_ups_in_a_day > outcome.scenario.drive.spin_ups_per_day:
                yield f"{what}: coded breaks the spin-up budget"
            if runs.is_judged and outcome.saved_fraction < target:
                yield f"{what}: coded saves under {target:.0%}"
        best = max(coded.saved_fraction, timer.saved_fraction)
        if runs.is_judged and deep.saved_fraction < best - 0.03:
            yield f"{runs.name}: deep is over 3 points behind"
        if deep.counts.stalled_reads > timer.counts.stalled_reads:
            yield f"{runs.name}: deep stalls more reads than the timer"
    stalls = {
        name: sum(runs.spread[LDPC, name].counts.stalled_reads for runs in all_runs)
        for name in POLICIES
    }
    print(f"\nStalled reads in all: {stalls}")
    if stalls["deep"] * 2 > stalls["timer"]:
        yield "deep stalls over half as many reads as the timer"
    cached = {n: sum(runs.cached[n].counts.stalled_reads for runs in all_runs) for n in POLICIES}
    print(f"With the cache: {cached}")
    if cached["deep"] * 15 > stalls["timer"]:
        yield "with a cache, deep stalls over a fifteenth as many reads as a plain timer"


def workstation(seed: int) -> Iterator[Row]:
    """A made-up week of short bursts. The seed also picks how often they come and what they do."""
    chance, seconds = random.Random(seed), 0.0
    day_gap, night_gap = chance.uniform(300, 2400), chance.uniform(1000, 10_000)
    write_share, large_share = chance.random() * 0.8, chance.choice([0, 0.01, 0.05, 0.15])
    while seconds < 7 * 86_400:
        only_writes = chance.random() < write_share
        for _ in range(min(60, int(2 * chance.paretovariate(1.1)))):
            op = Op.WRITE if only_writes or chance.random() < 0.15 else Op.READ
            size = 32 << 20 if chance.random() < large_share else chance.choice([4096, 65_536])
            yield Row(int(seconds * 1e9), op, 0, chance.randrange(1 << 24) << 12, size, False)
            seconds += chance.expovariate(2)
        seconds += chance.expovariate(1 / (day_gap if 9 <= seconds / 3600 % 24 < 18 else night_gap))


def report_workstations() -> None:
    rows = []
    for seed in WORKSTATION_SEEDS:
        with Trace(enumerate(workstation(seed)), "workstation", "synthetic") as trace:
            outcomes = [timed(trace, policy)[0] for policy in ("deep", "timer")]
        worst = " / ".join(str(each.timeline.most_spin_ups_in_a_day) for each in outcomes)
        rows.append([str(seed), *map(saved, outcomes), worst])
    print_table("made-up weeks of a workstation", ["Seed", "deep", "timer", "Worst disk-day"], rows)


def scaling_seconds(rows: int) -> float:
    """Five requests a second at random places of a volume, a third of them writes."""
    chance, ops = random.Random(1), (Op.READ, Op.READ, Op.WRITE)
    requests = (
        Row(row * 200_000_000, chance.choice(ops), 0, chance.randrange(1 << 26) << 12, 8192, False)
        for row in range(rows)
    )
    with Trace(enumerate(requests), "random", "synthetic") as trace:
        return timed(trace, "coded")[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    paths = sorted(path for path in folder.glob("*") if path.is_file() and path.suffix != ".md")
    if not paths:
        sys.exit(f"error: there is no trace in {folder}")
    try:
        all_runs = list(map(run, paths))
    except ColdspinError as error:
        sys.exit(f"error: {error}")
    report(all_runs)
    report_workstations()
    missed = list(misses(all_runs))
    small, large = scaling_seconds(50_000), scaling_seconds(500_000)
    print(f"50,000 rows take {small:.1f} s, and ten times as many {large / small:.1f} times that.")
    if missed:
        sys.exit("Missed:\n" + "\n".join(missed))
    print("Every savings and stall target is met.")


if __name__ == "__main__":
    main()
