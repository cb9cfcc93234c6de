"""One seed is one history: rounds in which clients, the operator and faults all act at once."""

import gc
import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from tests.files import in_memory
from tests.simulation import (
    checks,
    clients,
    disasters,
    faults,
    flips,
    invariants,
    old_arrays,
    operations,
    reshaping,
)
from tests.simulation.scheduler import Crash, require
from tests.simulation.world import World, pick


def simulate(seed):
    """Returns counts of what happened. Raises if a promise is broken."""
    story = STORIES[seed % len(STORIES)]
    # The index is a real database, and its syncs would take most of the time on a disk.
    with tempfile.TemporaryDirectory(dir=in_memory()) as scratch:
        world = World(
            seed, Path(scratch), *_shape_for(story, seed), mixed_share=_MIXED_SHARES.get(story, 0)
        )
        # The collector would end abandoned generators at moments that the seed does not pick.
        gc.disable()
        try:
            if story is upgrade:
                old_arrays.start_on(world, old_arrays.old_array(seed // len(STORIES)))
            else:
                world.start()
                # An array with no ledger yet would be made anew, and the copies be of another.
                checks.come_to_rest(world)
            faults.remember_disks(world)
            with flips.failing_memory(world):
                story(world)
            finale(world)
        except BaseException as error:
            error.add_note(f"seed {seed}: {story.__name__}, {world.options}")
            raise
        finally:
            world.crash()
            gc.enable()
    world.seen[story.__name__] += 1
    return world.seen


def everyday(world, rounds=5, weights=clients.WEIGHTS, reshapes=False):
    for _ in range(rounds):
        actors = [actor(world, weights, 4) for _ in range(world.random.randint(1, 3))]
        actors += [actor(world, operations.WEIGHTS, 3), actor(world, faults.WEIGHTS, 2)]
        actors += [actor(world, reshaping.WEIGHTS, 4)] * reshapes
        play(world, partial(world.together, actors), crash_share=0.5 if reshapes else 0.3)
        if world.random.random() < 0.3:
            play(world, partial(checks.come_to_rest, world))
        if world.random.random() < 0.15:
            world.stop()
            restart(world)


def bulk(world):
    """The array fills and empties, and if packed it widens and narrows."""
    everyday(world, 4, clients.BULK_WEIGHTS)


def crowded(world):
    """Settling runs short of room, while clients delete and overwrite what it is moving."""
    random, capacity = world.random, world.catalog.placement.capacity_bytes()
    keys = []
    while world.catalog.totals.live < capacity * 0.8 and len(keys) < 200:
        keys.append(f"block {len(keys)}")
        clients.put(world, keys[-1], random.randbytes(random.randint(12_000, 45_000)))

    def change_some():
        for key in random.sample(keys, 20):
            world.machine.scheduler.pause(1)
            clients.delete(world, key) if random.random() < 0.8 else clients.put(world, key)

    for _ in range(2):
        actors = [partial(operations.flush, world), change_some, change_some]
        if random.random() < 0.3:
            actors.append(actor(world, operations.WEIGHTS, 3))
        play(world, partial(world.together, actors))


def growing(world):
    """A packed array outgrows its width, and later shrinks below it, amid faults and crashes."""
    random, placement, keys = world.random, world.catalog.placement, []

    def fill_to(disks):
        while world.catalog.totals.live < placement.capacity_bytes(1) * disks and len(keys) < 70:
            keys.append(f"block {len(keys)}")
            clients.put(world, keys[-1], random.randbytes(random.randint(40_000, 120_000)))

    def empty():
        for key in random.sample(keys, len(keys) // 2):
            clients.delete(world, key)

    fill_to(placement.widths[0] - 0.05)
    operations.flush(world)
    for change in (partial(fill_to, placement.widths[0] + random.uniform(0.05, 0.4)), empty):
        change()
        actors = [partial(operations.flush, world), actor(world, clients.WEIGHTS, 4)]
        actors += [actor(world, operations.WEIGHTS, 2), actor(world, faults.WEIGHTS, 2)]
        play(world, partial(world.together, actors[: random.choice([2, 4])]), crash_share=0.7)


def changing(world):
    """The array grows, shrinks and changes its code, layout and disks, amid everything else."""
    random = world.random
    share = random.choice([0.02, 0.1, 0.1, 0.3, 0.6])
    wanted_bytes = min(share * world.catalog.placement.capacity_bytes(), 2 << 20)
    while world.catalog.totals.live < wanted_bytes:
        key = f"block {world.catalog.totals.blocks}"
        clients.put(world, key, random.randbytes(random.randint(20_000, 120_000)))
    everyday(world, 4, reshapes=True)


def squeezed(world):
    """Settling finds no space now and then, while clients delete what it has already read."""
    random, machine, keys = world.random, world.machine, [f"block {n}" for n in range(30)]
    for key in keys:
        clients.put(world, key, random.randbytes(random.randint(1, 3000)))
    world.sick.update(range(world.code.n))

    def delete_and_squeeze():
        machine.scheduler.pause(1)
        for key in keys[: random.randint(5, 30)]:
            clients.delete(world, key)
        machine.squeeze = world.code.n

    actors = [partial(operations.flush, world), delete_and_squeeze]
    play(world, partial(world.together, actors))
    checks.come_to_rest(world)


def reckless(world):
    """The operator fails and replaces any number of disks, but never by force."""
    everyday(world, 1)
    checks.come_to_rest(world)
    for _ in range(3):
        actors = [actor(world, operations.RECKLESS_WEIGHTS, 4) for _ in range(2)]
        world.together([*actors, actor(world, clients.WEIGHTS, 5)])
        checks.check_catalog(world)
    checks.come_to_rest(world)


def lost_ledgers(world):
    _with_disaster(world, disasters.lose_labels_and_ledgers)


def lost_disks(world):
    _with_disaster(world, disasters.take_disks_away)


def cut_logs(world):
    _with_disaster(world, disasters.cut_logs_back)


def miswritten(world):
    """A page is wrong under a right checksum. Settling, a repair or a read may meet it first."""
    random = world.random
    everyday(world, 1)
    for _ in range(3):
        world.let_go()
        checks.come_to_rest(world)
        store, world.rows_until_flip = world.store, 0
        clients.put(world, data=random.randbytes(random.choice([2_000, 50_000, 300_000])))
        # A row's head has no digest, and a lost index would need it before a scrub could mend it.
        may_crash = random.random() < 0.5
        disk = flips.miswrite(world, in_a_block=may_crash or random.random() < 0.7)
        world.is_miswritten = True
        world.harmed.add(disk)
        world.rotten.add(disk)
        steps = [operations.flush, operations.sleep_disks, clients.get, clients.delete, clients.put]
        if world.distance > 2 and not may_crash:
            other = random.choice([each for each in world.disks if each != disk])
            world.harmed.add(other)
            random.choice([store.fail, store.replace, store.restore])(other)
        with suppress(Crash):
            world.machine.fuse = random.randrange(20 * world.code.n) if may_crash else None
            world.together([actor(world, dict.fromkeys(steps, 1), 5)])
            store.start_scrub()
            checks.finish_background_work(world)
        if may_crash:
            world.crash()
            world.start()
        checks.come_to_rest(world)
        world.is_miswritten = False
        checks.check_blocks(world, largest=1 << 30)


def upgrade(world):
    """An array of format 1 is moved to format 2, while everything else goes on."""
    reshapes = world.random.random() < 0.25
    everyday(world, 3, reshapes=reshapes)
    checks.come_to_rest(world)
    require(reshapes or not world.store.overview().reshape.running, "the upgrade ends")


STORIES = [
    *[everyday] * 5,
    *[changing] * 6,
    growing,
    squeezed,
    *[bulk, crowded, reckless, lost_ledgers, lost_disks, cut_logs, miswritten, upgrade] * 2,
]
# How often the disks differ in size.
_MIXED_SHARES = {
    everyday: 0.15,
    changing: 0.5,
    bulk: 0.3,
    crowded: 0.25,
    growing: 0.3,
    reckless: 0.15,
}


def actor(world, weights, most_steps):
    def act():
        for _ in range(world.random.randint(1, most_steps)):
            if world.random.random() < 0.3:
                world.machine.scheduler.pause(1)
            pick(world.random, weights)(world)
            invariants.check(world)

    return act


def play(world, work, crash_share=0.3):
    """It may be cut short by a crash. The promises are checked either way."""
    random, store = world.random, world.store
    last_event = store.power.last_event_id()
    if random.random() < crash_share:
        world.machine.fuse = int(world.code.n * 2 ** random.uniform(-1, 8))
    try:
        work()
    except Crash:
        world.crash()
        world.seen["crash"] += 1
        for kind in {event.kind for event in store.power.events(last_event, 2000)}:
            world.seen[f"crash after {kind}"] += 1
        restart(world)
        return
    world.machine.fuse = world.machine.glitch = None
    checks.check_catalog(world)
    checks.check_blocks(world, largest=10_000)


def restart(world):
    faults.while_down(world)
    world.start()
    require(
        not world.store.engine.salvage_reason,
        f"no salvage mode: {world.store.engine.salvage_reason}",
    )
    checks.check_catalog(world)
    checks.check_blocks(world)


def finale(world):
    """Promise 2 in full: a power cut, d - 1 disks and the index, all together. Then rest."""
    if world.random.random() < 0.5:
        checks.come_to_rest(world)
    world.crash()
    world.machine.cut_power()
    world.lose_index()
    # It would hide what the disks have lost.
    world.options = replace(world.options, cache_bytes=0)
    for _ in range(3 * world.distance):
        faults.lose_disk(world)
    world.start()
    require(
        not world.store.engine.salvage_reason,
        f"no salvage mode: {world.store.engine.salvage_reason}",
    )
    checks.check_blocks(world, largest=1 << 30)
    checks.come_to_rest(world)
    operations.flush(world)
    checks.check_space_returns(world)
    checks.check_catalog(world)


def _with_disaster(world, disaster):
    everyday(world, 2, clients.BULK_WEIGHTS if world.random.random() < 0.2 else clients.WEIGHTS)
    for _ in range(world.random.choice([1, 1, 2])):
        disaster(world)
        checks.come_to_rest(world)
        everyday(world, 1)


def _shape_for(story, seed):
    """Filling a wide array takes long, so few seeds do."""
    turn = seed // len(STORIES)
    if story is upgrade:
        array = old_arrays.old_array(turn)
        # Short stripes of several rows hold less, so the fuller arrays keep to one row.
        is_full = sum(map(len, array["states"][0].values())) > 1 << 20
        return array["code"], array["layout"], 1 if is_full else None
    if story is changing:
        return reshaping.CODES[seed % len(reshaping.CODES)], None
    if story is growing:
        return ("rs-8-6", "rs-7-5", "rs-12-9")[turn % 3], "packed"
    if story is crowded:
        return "rs-6-4", "packed" if turn % 4 else "spread"
    if story is not everyday and turn % 20:
        return ("rs-6-4", "rs-8-6", "ldpc-10-5", "rs-6-4", "rs-12-8", "rs-3-2")[turn % 6], None
    return None, None
