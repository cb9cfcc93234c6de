"""Times the analysis searches, and with --remake reruns every catalog code's command.

Exits 1 if a search misses its target or a command makes a different code.
"""

import argparse
import json
import random
import shlex
import subprocess
import sys
import time
from importlib.resources import files
from math import comb

import galois
import numpy as np

from coldspin import analysis
from coldspin.codecs import Code, get_code, list_codes


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def time_searches():
    small, large = get_code("ldpc-36-27"), get_code("ldpc-76-57")
    searches = [
        ("ultimate distance of [76,57]", 10, lambda: analysis.ultimate_distance(large)),
        ("minimum distance of [76,57]", 10, lambda: analysis.minimum_distance(large)),
        (
            "labels for [76,57,9] over GF(64)",
            60,
            lambda: analysis.search_labels(large, field_bits=6, polish=0),
        ),
        ("exact BP spectrum of [36,27]", 60, lambda: analysis.spectrum(small, "bp")),
        ("exact hybrid spectrum of [36,27]", 60, lambda: analysis.spectrum(small)),
    ]
    are_quick = True
    for name, target, work in searches:
        seconds = cpu_seconds(work)
        are_quick &= seconds < target
        print(f"{name:36}{seconds:7.3f} s of CPU (target {target} s)")
    ours = seconds / sum(comb(small.n, size) for size in range(1, 10))
    ratio = galois_seconds_per_pattern(small) / ours
    print(f"a pattern of that spectrum is decided {ratio:,.0f} times faster than by galois's rank")
    return are_quick


def galois_seconds_per_pattern(code, patterns=300):
    checks = galois.GF(2**code.field_bits, irreducible_poly=code.polynomial)(code.H)
    dice = random.Random(0)

    def rank_patterns():
        for _ in range(patterns):
            np.linalg.matrix_rank(checks[:, dice.sample(range(code.n), code.n - code.k)])

    rank_patterns()  # galois compiles on first use
    return cpu_seconds(rank_patterns) / patterns


def remake(name):
    entry = files("coldspin.codecs") / "catalog" / f"{name}.json"
    command = [sys.executable, "-m", *shlex.split(json.loads(entry.read_bytes())["command"])]
    start = time.monotonic()
    made = subprocess.run(command, capture_output=True, check=True)
    is_same = Code.from_dict(json.loads(made.stdout)) == get_code(name)
    print(f"{name:36}{time.monotonic() - start:7.1f} s  {'same' if is_same else 'DIFFERENT'}")
    return is_same


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--remake", action="store_true", help="also remake the catalog")
    names = list_codes() if parser.parse_args().remake else []
    sys.exit(0 if all([time_searches(), *map(remake, names)]) else 1)


if __name__ == "__main__":
    main()
