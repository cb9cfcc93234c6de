"""What an operator does who buys, retires and swaps disks, and changes the code."""

from contextlib import suppress

from coldspin.codecs import get_code
from coldspin.store._errors import ArrayFullError, DiskConflictError
from tests.simulation import operations
from tests.simulation.volume import BLANK

CODES = ("rs-3-2", "rs-4-2", "rs-5-3", "rs-6-4", "rs-7-4", "rs-8-6", "lrc-4-2-1", "ldpc-10-5")


def reshape(world):
    """Never to a code that the disks which are harmed already would be too many for."""
    random = world.random
    code = get_code(random.choice(CODES)) if random.random() < 0.8 else None
    if code and code.minimum_distance <= len(world.harmed | world.absent):
        return
    layout = random.choice([None, "spread", "packed"])
    if code:
        world.distance = min(world.distance, code.minimum_distance)
    if random.random() < 0.2:
        world.machine.any_glitch(30 * len(world.disks))
    with world.excusing("flush"), suppress(DiskConflictError, ArrayFullError):
        outlook = world.store.reshape(code, layout)
        world.seen["reshape"] += 1
        world.seen["grow"] += bool(outlook.joining_folders)
        world.seen["shrink"] += bool(outlook.leaving_disks)


def drain(world):
    def drain(disk):
        with suppress(ArrayFullError):
            world.store.drain(disk)

    operations.change_disk(world, drain, _some_disk(world))


def swap(world):
    """It is no harm: a disk that works is copied, and one that has failed is harmed already."""
    operations.change_disk(world, world.store.swap, _some_disk(world))


def keep(world):
    label = world.store.array.roster.label
    if going := [*label.draining, *([label.swap.disk] if label.swap else [])]:
        operations.change_disk(world, world.store.keep, world.random.choice(going))


def fill_drained_place(world):
    if drained := world.store.array.roster.label.drained:
        disk = world.random.choice(drained)
        # Were it a member again by the time of the call, it would be erased.
        if disk in world.harmed or len(world.harmed) < world.distance - 1:
            world.harmed.add(disk)
            change = world.random.choice([world.store.replace, world.store.swap])
            operations.change_disk(world, change, disk)


def put_in_larger_disk(world):
    disk = world.may_harm(silently=True)
    volume = world.volume(disk)
    volume.revert(BLANK)
    volume.size = volume.size and max(volume.size, world.machine.new_size())
    operations.change_disk(world, world.store.replace, disk)


def harm_spare(world):
    """It may become the disk at any moment, so this counts as harm to that."""
    swap, spare, random = world.store.array.roster.label.swap, world.store.array.spare, world.random
    if swap and spare and (swap.disk in world.harmed or len(world.harmed) < world.distance - 1):
        world.harmed.add(swap.disk)
        harm = random.choice(["is_full", "is_read_only", "fails_syncs", "hangs_until"])
        until = world.machine.scheduler.time + random.choice([5, 30, 200])
        setattr(spare.bay.volume, harm, until if harm == "hangs_until" else True)


def wait(world):
    for _ in range(world.random.randint(1, 6)):
        world.machine.scheduler.pause(1)


def _some_disk(world):
    failed = sorted(world.store.power.failed())
    return world.random.choice(failed if failed and world.random.random() < 0.5 else world.disks)


WEIGHTS = {
    reshape: 8,
    drain: 4,
    swap: 4,
    keep: 1,
    fill_drained_place: 2,
    put_in_larger_disk: 1,
    harm_spare: 2,
    wait: 6,
}
