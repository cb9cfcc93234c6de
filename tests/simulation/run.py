"""One seed is one history. `python -m tests.simulation.run 0 10000` runs a range of seeds."""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.simulation import actions
from tests.simulation.machine import Crash
from tests.simulation.world import World, pick

STEPS = 30


def simulate(seed):
    """Returns counts of what happened. Raises if a promise is broken."""
    with tempfile.TemporaryDirectory() as scratch:
        world = World(seed, Path(scratch))
        # Filling a wide array takes long, so few seeds do.
        bulk_share = 0.3 if world.options.layout == "packed" else 0.1
        is_bulk = world.random.random() < (bulk_share if world.code.n <= 12 else bulk_share / 10)
        try:
            world.start()
            actions.remember_disks(world)
            for _ in range(STEPS):
                step(
                    world, pick(world.random, actions.BULK_WEIGHTS if is_bulk else actions.WEIGHTS)
                )
            finale(world)
        except Exception as error:
            error.add_note(f"seed {seed}: {world.code.name}, {world.options.layout}")
            raise
        finally:
            world.crash()
    return world.seen


def step(world, action):
    random, store = world.random, world.store
    last_event = store.power.last_event_id()
    if random.random() < (0.35 if action in (actions.flush, actions.heal) else 0.12):
        world.machine.fuse = int(
            world.code.n * 2 ** random.uniform(-2, 8 if action is actions.flush else 4)
        )
    try:
        action(world)
    except Crash:
        world.seen[f"crash in {action.__name__}"] += 1
        for kind in {event.kind for event in store.power.events(last_event, 2000)}:
            world.seen[f"crash after {kind}"] += 1
        world.crash()
        actions.while_down(world)
        world.start()
    world.machine.fuse = None
    world.seen["merged stripes"] += any(
        s.merged for s in world.store.engine.catalog.stripes.by_id.values()
    )
    keys = sorted(world.expected)
    small = [key for key in keys if len(world.expected[key]) < 200_000]
    world.check(keys if world.store is not store else small)


def finale(world):
    """Promise 2 in full: a power cut, d - 1 disks and the index, all together."""
    world.crash()
    world.machine.cut_power()
    world.lose_index()
    for _ in range(3 * world.code.minimum_distance):
        actions.lose_disk(world)
    world.start()
    world.check(sorted(world.expected))


def _attempt(seed):
    logging.disable()
    try:
        return simulate(seed)
    except Exception as error:
        print(f"seed {seed} failed: {error!r}", flush=True)
        return Counter({"FAILED SEEDS": 1})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int, help="the first seed that is not run")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.end)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        seen = sum(pool.map(_attempt, seeds, chunksize=5), Counter())
    for name, count in sorted(seen.items()):
        print(f"{count:>9}  {name}")
    print(f"{len(seeds) - seen['FAILED SEEDS']} of {len(seeds)} seeds kept every promise")
    sys.exit(bool(seen["FAILED SEEDS"]))


if __name__ == "__main__":
    main()
