"""What goes wrong by itself."""

import math

from tests.simulation.flips import flip_soon
from tests.simulation.volume import BLANK


def lose_disk(world):
    world.volume(world.may_harm(silently=True)).revert(BLANK)


def spoil(world, volume, path):
    random, data = world.random, bytearray(volume.files[path].on_device)
    if data and random.random() < 0.7:
        data[random.randrange(len(data))] ^= 1 << random.randrange(8)
    elif random.random() < 0.5:
        del data[random.randrange(len(data) + 1) - 1 :]
    else:
        del volume.files[path]
        return
    volume.files[path].overwrite(bytes(data), stays_cached="/" in path and random.random() < 0.5)


def rot(world):
    volume, random = world.volume(world.may_harm(silently=True)), world.random
    paths = sorted(volume.files)
    for path in random.sample(paths, min(len(paths), random.choice([1, 3, 1000]))):
        spoil(world, volume, path)


def cut_back(world, volume, lengths):
    """Its appended files are as long as they once were, each at the end of a row."""
    for path, length in lengths.items():
        if file := volume.files.get(path):
            file.overwrite(file.on_device[:length])


def cut_back_one_disk(world):
    volume = world.volume(world.may_harm(silently=True))
    _, files = world.snapshots.get(volume.name, BLANK)
    cut_back(world, volume, {path: len(data) for path, data in files.items() if "/" in path})


def fill_disk(world):
    """A chunk that cannot be repaired for lack of room is damage, so this counts as harm."""
    volume = world.volume(world.may_harm())
    volume.is_full = not volume.is_full


def hang(world):
    seconds = world.random.choice([5, 30, 30, 200, math.inf])
    world.volume(world.may_harm()).hangs_until = world.machine.scheduler.time + seconds
    world.seen["hang"] += 1


def break_syncs(world):
    world.volume(world.may_harm()).fails_syncs = True


def turn_read_only(world):
    """Any number of disks: nothing that they hold is lost."""
    count = world.random.choice([1, 1, 2, len(world.disks)])
    for disk in world.random.sample(world.disks, count):
        world.sick.add(disk)
        world.volume(disk).is_read_only = True
    world.seen["read-only"] += 1


def recover(world):
    for volume in [*world.machine.volumes, *world.machine.spares]:
        if world.random.random() < 0.8:
            volume.recover()


def glitch(world):
    world.machine.any_glitch(world.random.choice([10, 30 * world.code.n]))


def harm_cache(world):
    cache, random = world.machine.cache, world.random
    harm = random.choice(["rot", "delete", "hang", "fill", "recover"])
    for path in sorted(cache.files) if harm == "rot" else ():
        spoil(world, cache, path)
    if harm == "delete":
        cache.revert(BLANK)
    cache.is_full = harm == "fill"
    cache.hangs_until = world.machine.scheduler.time + 100 * (harm == "hang")


def break_index(world):
    if len(world.harmed | world.absent) < world.distance:
        with world.catalog.lock:
            world.catalog.closed_because = "the index failed"
            world.catalog.is_corrupt = world.random.random() < 0.5
        world.troubles += 1
        world.seen["index failed"] += 1


def while_down(world):
    """Up to d - 1 disks are lost, or come back as they were long ago."""
    random = world.random
    for _ in range(random.choice([0, 0, 1, world.distance - 1])):
        volume = world.volume(world.may_harm(silently=True))
        volume.revert(random.choice([BLANK, world.snapshots.get(volume.name, BLANK)]))
    if random.random() < 0.3:
        remember_disks(world)
    if random.random() < 0.2:
        world.lose_index()
    elif random.random() < 0.1:
        world.put_back_older_index()


def remember_disks(world):
    world.snapshots = {volume.name: volume.snapshot() for volume in world.volumes.values()}


WEIGHTS = {
    lose_disk: 1,
    rot: 2,
    cut_back_one_disk: 0.5,
    flip_soon: 1.5,
    fill_disk: 1,
    hang: 2,
    break_syncs: 1,
    turn_read_only: 1.5,
    recover: 2,
    glitch: 5,
    break_index: 0.5,
    harm_cache: 1,
}
