"""What `coded` saves under steady uniform reads, for each code. Checks the targets, and can chart.

python -m benchmarks.load [--chart docs/images/load.svg]
"""

import argparse
import random
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks._table import print_table
from coldspin import ColdspinError
from coldspin.codecs import get_code
from coldspin.disk_sim.model._profiles import get_drive
from coldspin.policy._settings import PolicySettings
from coldspin.replay.report._charts import savings_against_load
from coldspin.replay.report._tables import percent
from coldspin.replay.run import Outcome, Scenario, replay
from coldspin.replay.traces import Op, Row, Trace

CODES = ("ldpc-36-27", "rs-36-27", "ldpc-36-27-sleep", "lrc-27-5-4")
RATES = (1, 50, 100, 160, 220, 300, 450, 600)
READ_BYTES = 256 << 10
LEAST_SAVED = -0.005
TARGETS = {("ldpc-36-27", 300): 0.015}


def uniform_reads(rate: float, seconds: float, idle_before: float) -> Iterator[Row]:
    """Poisson arrivals, at aligned places of a volume of 4 TiB."""
    chance, now = random.Random(rate), idle_before
    yield Row(0, Op.LOOK, 0, 0, 0, False)
    while now < idle_before + seconds:
        yield Row(
            int(now * 1e9), Op.READ, 0, chance.getrandbits(24) * READ_BYTES, READ_BYTES, False
        )
        now += chance.expovariate(rate)


def cell(outcome: Outcome) -> str:
    asleep = sum(round(disk[-1]) for disk in outcome.timeline.asleep)
    return f"{percent(outcome.saved_fraction)} ({asleep})"


def write_chart(saved: dict[str, dict[float, float]], path: Path) -> None:
    inline = savings_against_load(saved, "Reads of 256 KiB a second")
    namespaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    path.write_text(inline.replace("<svg", f"<svg {namespaces}", 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--codes", nargs="+", default=CODES)
    parser.add_argument("--rates", nargs="+", type=float, default=RATES)
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--idle-before", type=float, default=0, help="seconds with no read")
    parser.add_argument("--drive", default="es2")
    parser.add_argument("--chart", type=Path, help="write the chart to this SVG file")
    options = parser.parse_args()
    if min(*options.rates, options.seconds) <= 0 or options.idle_before < 0:
        parser.error("--rates and --seconds must be above 0, and --idle-before 0 or more")
    try:
        drive = get_drive(options.drive)
        scenarios = {
            name: Scenario(
                PolicySettings(), get_code(name), "spread", options.drive, drive, 0.3, 3 * 10**12
            )
            for name in options.codes
        }
    except ColdspinError as error:
        parser.error(str(error))
    saved: dict[str, dict[float, float]] = {name: {} for name in scenarios}
    missed = []

    def row(rate: float) -> list[str]:
        reads = uniform_reads(rate, options.seconds, options.idle_before)
        with Trace(enumerate(reads), "uniform", "made up") as trace:
            outcomes = {name: replay(trace, scenario) for name, scenario in scenarios.items()}
        for name, outcome in outcomes.items():
            saved[name][rate] = outcome.saved_fraction
            least = TARGETS.get((name, rate), LEAST_SAVED)
            if outcome.saved_fraction < least or outcome.counts.stalled_reads:
                missed.append(
                    f"{name} at {rate:g} a second saves under {least:.1%}, or stalls a read"
                )
        return [f"{rate:g}", *map(cell, outcomes.values())]

    print("Energy saved (disks asleep at the end)")
    print_table("Reads a second", list(scenarios), map(row, options.rates))
    if options.chart:
        write_chart(saved, options.chart)
    # The targets are for the default drives, when all spin as the load begins.
    if options.drive != parser.get_default("drive") or options.idle_before:
        return
    if missed:
        sys.exit("Missed:\n" + "\n".join(missed))
    print("\nEvery target is met.")


if __name__ == "__main__":
    main()
