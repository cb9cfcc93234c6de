"""Runs a range of seeds (`0 3000`) or fresh ones (`--fresh 3000`). One alone shows its log."""

import argparse
import logging
import secrets
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest

from tests.simulation.histories import STORIES, simulate
from tests.simulation.sabotage import SABOTAGES
from tests.simulation.scheduler import BrokenPromiseError


def attempt(without, seed):
    logging.disable()
    try:
        with pytest.MonkeyPatch.context() as monkeypatch:
            if without:
                SABOTAGES[without](monkeypatch)
            return simulate(seed)
    except (Exception, BrokenPromiseError) as error:
        print(f"seed {seed} failed: {error!r}", flush=True)
        return Counter({"FAILED SEEDS": 1})


def main():
    names = sorted({story.__name__ for story in STORIES})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?")
    parser.add_argument("end", type=int, nargs="?", help="the first seed that is not run")
    parser.add_argument("--fresh", type=int, metavar="COUNT", help="that many, from a random seed")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--story", choices=names, help="only the seeds that tell it")
    parser.add_argument("--without", choices=SABOTAGES, help="take a safeguard out")
    arguments = parser.parse_args()
    if (arguments.fresh is None) == (arguments.first is None):
        parser.error("give either seeds or --fresh")
    if arguments.fresh is not None:
        arguments.first = secrets.randbelow(10**9)
        arguments.end = arguments.first + arguments.fresh
        print(f"fresh seeds: {arguments.first} to {arguments.end - 1}", flush=True)
    if arguments.end is None:
        logging.basicConfig(level=logging.INFO, format="%(message)s")
        print(simulate(arguments.first))
        return
    seeds = [
        seed
        for seed in range(arguments.first, arguments.end)
        if arguments.story in (None, STORIES[seed % len(STORIES)].__name__)
    ]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        seen = sum(pool.map(partial(attempt, arguments.without), seeds, chunksize=5), Counter())
    for name, count in sorted(seen.items()):
        print(f"{count:>9}  {name}")
    print(f"{len(seeds) - seen['FAILED SEEDS']} of {len(seeds)} seeds kept every promise")
    sys.exit(bool(seen["FAILED SEEDS"]))


if __name__ == "__main__":
    main()
