"""Losses beyond the promise. The store must give right bytes or an error, and go on afterwards."""

from contextlib import suppress
from typing import NamedTuple

from coldspin.store._errors import DiskConflictError, OpenError, UnavailableError
from coldspin.store.format import chunk_path
from tests.simulation import checks, clients, faults
from tests.simulation.dictionary import Dictionary
from tests.simulation.salvage import Oracle, newest_generation
from tests.simulation.scheduler import Crash, require
from tests.simulation.volume import BLANK
from tests.simulation.world import REFUSALS
from tests.store import blocks


def lose_labels_and_ledgers(world):
    """On any number of disks. No chunk is harmed, so no acknowledged block may be."""
    random, count = world.random, world.code.n
    before, spared = _go_down(world), random.randrange(count)
    for name in ("label", "ledger"):
        for disk in random.sample(range(count), random.choice([count, random.randint(0, count)])):
            # Something must be left that names the code.
            if name in world.volume(disk).files and (name, disk) != ("label", spared):
                faults.spoil(world, world.volume(disk), name)
                world.rotten.add(disk)
    # A disk that holds no chunk has then nothing left to say which it is.
    world.absent |= world.rotten
    oracle = Oracle(world, before)
    _accept_any_loss(world, oracle)
    found, unsure = clients.listing(world.store), {key for key, _ in world.unsure_keys}
    for key in {*found, *(key for state in before.states for key in state)}:
        values = {state.get(key) for state in before.states}
        if key in unsure or None in values:
            values |= world.history[key] | {None}
        require(found.get(key) in values, f"{key} outlives the labels and ledgers")
    _go_on(world, lambda key: key in unsure or not all(key in s for s in before.states))


def take_disks_away(world):
    """More than the code bears. They come back in time, too late, or never."""
    random, code = world.random, world.code
    before = _go_down(world)
    most = max(code.minimum_distance, code.n - max(code.minimum_distance, code.n // 2 + 1))
    away = random.sample(range(code.n), random.randint(code.minimum_distance, most))
    kept = {disk: world.volume(disk).snapshot() for disk in away}
    for disk in away:
        world.volume(disk).revert(BLANK)
    world.absent.update(away)
    if before.is_stopped or random.random() < 0.7:
        world.lose_index()
    oracle = Oracle(world, before)
    world.start()
    require(
        world.store.engine.salvage_reason, "with d disks gone and no sure index, it is salvage mode"
    )
    oracle.check()
    ending = random.choice(["in time", "too late", "never"])
    world.seen[f"disks came back {ending}"] += 1
    if ending != "in time":
        _accept_any_loss(world, oracle, blank=away[: len(away) - code.minimum_distance + 1])
        _go_on(world, may_be_lost=lambda key: True)
    for disk in away if ending != "never" else ():
        if disk in world.store.power.failed():
            world.volume(disk).revert(kept[disk])
            world.store.restore(disk)
    require(not world.store.engine.salvage_reason, "salvage mode ends once the disks are back")
    if ending != "in time":
        for key in clients.listing(world.store).keys() & {r.key for r in world.store.check().lost}:
            clients.delete(world, key)
        _forget_lost_stripes(world)


def cut_logs_back(world):
    """On all disks at once, as when a file system rolls back what it had called synced."""
    _random, lengths = world.random, {}

    def note_lengths():
        unsealed = {chunk_path(each) for each in world.catalog.stripes.unsealed}
        for disk, volume in world.volumes.items():
            lengths[disk] = {p: len(data) for p, data in volume.chunks().items() if p in unsealed}

    before = _go_down(world, note_lengths)
    for disk in world.disks:
        faults.cut_back(world, world.volume(disk), lengths[disk])
    world.rotten.update(world.disks)
    world.absent.update(world.disks)
    _accept_any_loss(world, Oracle(world, before))
    _go_on(world, may_be_lost=lambda key: True)


class Before(NamedTuple):
    """The states that the dictionary may be in, and what the witnesses were."""

    states: list
    generation: int
    index_losses: int
    is_stopped: bool


def _go_down(world, midway=lambda: None):
    random, is_stopped = world.random, False
    checks.come_to_rest(world)
    index_losses, world.rows_until_flip = world.index_losses, 0
    for _ in range(3):
        clients.put(world)
    midway()
    for change in random.choices([clients.put, clients.delete], k=random.randint(0, 4)):
        change(world, clients.some_key(world))
    if random.random() < 0.4:
        world.store.engine.record()
    if world.random.random() < 0.5:
        world.machine.fuse = int(world.code.n * 2 ** world.random.uniform(0, 6))
    with suppress(Crash):
        world.together([lambda: clients.put(world), lambda: clients.delete(world)])
        if world.random.random() < 0.5:
            world.store.flush()
        if world.random.random() < 0.3:
            is_stopped = True
            world.stop()
    if world.store:
        world.crash()
    world.machine.scheduler.time += 86_400
    world.seen["rot in the past"] += 1
    return Before(world.dictionary.states(), newest_generation(world), index_losses, is_stopped)


def _accept_any_loss(world, oracle, blank=()):
    """Accepting may be cut short too, any number of times."""
    random, machine = world.random, world.machine
    for tries_left in reversed(range(4)):
        world.start()
        store = world.store
        oracle.check()
        if not store.engine.salvage_reason:
            return
        world.seen["salvage"] += 1
        # Until most disks can be written, nothing can be made final.
        for disk in range(world.code.n):
            with suppress(DiskConflictError):
                store.restore(disk)
        for disk in blank or sorted(store.power.failed()):
            with suppress(DiskConflictError):
                store.replace(disk)
        if tries_left and random.random() < 0.4:
            machine.fuse = random.randrange(12 * world.code.n)
        elif tries_left and random.random() < 0.3:
            machine.any_glitch(20 * world.code.n)
        try:
            with suppress(*REFUSALS, OpenError):
                store.accept_loss()
        except Crash:
            world.seen["crash in accept-loss"] += 1
            world.crash()
        machine.fuse = machine.glitch = None
    require(not world.store.engine.salvage_reason, "the loss can be accepted")
    oracle.check()


def _go_on(world, may_be_lost):
    """What is there now is the truth. Further writes must not disturb it."""
    found = clients.listing(world.store)
    world.dictionary = Dictionary(found.items())
    for key in world.history:
        record, now = world.store.stat(key), world.catalog.ids.next()
        world.acknowledged[key] = [(record.sequence if record else now, now)]
    lost = world.store.check().lost
    require(world.store.diagnose().lost.blocks == len(lost), "the status counts what is lost")
    for record in lost:
        require(may_be_lost(record.key), f"{record.key} can still be read")
        with suppress(UnavailableError):
            blocks.get(world.store, record.key)
            require(world.store.cache, f"{record.key} is called lost only if it is")
        world.lost_values.update(found[record.key])
    for _ in range(4):
        clients.put(world)
    checks.check_blocks(world)
    if not world.store.power.failed():
        _forget_lost_stripes(world)
    faults.remember_disks(world)


def _forget_lost_stripes(world):
    """As the manual says: delete the lost keys, and flush."""
    store = world.store
    for disk in sorted(store.power.failed()):
        store.replace(disk, force=True)
    for record in store.check().lost:
        clients.delete(world, record.key)
    checks.finish_background_work(world)
    store.flush()
    faults.remember_disks(world)
