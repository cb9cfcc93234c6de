"""What the operator does."""

from contextlib import suppress

from coldspin.policy._controller import DiskBusyError, SleepRefusedError
from coldspin.store._errors import DiskConflictError
from tests.simulation.scheduler import require


def flush(world):
    catalog = world.catalog
    landed = set(catalog.stripes.landed_at)
    with world.excusing("flush"):
        world.store.flush()
        left = landed & catalog.stripes.landed_at.keys()
        require(not left or catalog.closed_because, "a flush settles what had landed")


def scrub(world):
    with world.excusing("read"):
        world.store.start_scrub()


def sleep_disks(world):
    for disk in world.random.sample(world.disks, len(world.disks) // 2 + 1):
        with suppress(SleepRefusedError, DiskBusyError):
            world.store.power.sleep(disk)


def wake_disk(world):
    world.store.power.wake(world.random.choice(world.disks))


def pass_time(world):
    for _ in range(world.random.randint(1, 3)):
        world.machine.clock.advance(world.random.choice([1, 20, 100, 700, 90_000]))
        world.machine.scheduler.pause(1)


def fail_disk(world):
    with suppress(DiskConflictError):
        world.store.fail(world.may_harm())


def change_disk(world, change, disk):
    """It may fail half way, and may be refused."""
    if world.random.random() < 0.4:
        world.machine.any_glitch(40, world.volume(disk))
    with world.excusing("flush"), suppress(DiskConflictError):
        change(disk)
        world.seen[change.__name__] += 1


def replace_disk(world):
    change_disk(world, world.store.replace, world.may_harm())


def bring_back(world):
    if out := sorted(set(world.disks) - world.store.array.writable()):
        disk = world.random.choice(out)
        world.volume(disk).recover()
        may_erase = disk in world.harmed and world.random.random() < 0.5
        change_disk(world, world.store.replace if may_erase else world.store.restore, disk)


def fail_any_disk(world):
    world.absent.add(disk := world.random.choice(world.disks))
    world.store.fail(disk)


def replace_any_disk(world):
    """Unforced, this may never cost a byte, whatever has become of the label."""
    world.absent.add(disk := world.random.choice(world.disks))
    if world.random.random() < 0.5:
        world.rotten.add(disk)
        world.volume(disk).files.pop("label", None)
    change_disk(world, world.store.replace, disk)


WEIGHTS = {
    flush: 7,
    pass_time: 10,
    scrub: 1,
    sleep_disks: 4,
    wake_disk: 1,
    fail_disk: 1.5,
    replace_disk: 2,
    bring_back: 4,
}
RECKLESS_WEIGHTS = {fail_any_disk: 4, replace_any_disk: 4, bring_back: 2, flush: 1}
