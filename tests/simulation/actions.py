"""What can happen to a world in one step."""

from contextlib import ExitStack, suppress

from coldspin.policy._controller import DiskBusyError, SleepRefusedError
from coldspin.store._committer import Edit
from coldspin.store._errors import ArrayFullError, DiskConflictError, UnavailableError
from coldspin.store._store import BLOCKS
from tests.simulation.world import require
from tests.store import blocks

KEYS = [f"key {number}" for number in range(10)]


def some_data(world):
    size = world.random.choice([0, 100, 3_000, 3_000, 20_000, 100_000])
    return world.random.randbytes(world.random.randint(size // 2, size))


def put(world, key=None, data=None):
    key, data = key or world.random.choice(KEYS), data or some_data(world)
    with world.changing({key: data}):
        blocks.put(world.store, key, data)


def delete(world, key=None):
    key = key or world.random.choice([*world.expected] or KEYS)
    with world.changing({key: None}):
        blocks.delete(world.store, key)


def commit_together(world):
    store, random, futures = world.store, world.random, []
    if store.engine.catalog.totals.live > store.engine.catalog.placement.capacity_bytes():
        return  # No upload can even begin.
    with ExitStack() as uploads:
        for key in random.sample(KEYS, 4):
            data = random.randbytes(random.randrange(2000)) if random.random() < 0.7 else None
            upload = None if data is None else uploads.enter_context(store.upload())
            if upload:
                upload.add(data)
            change = blocks.setting(key, upload) if upload else blocks.deleting(key)
            futures.append(({key: data}, store.submit(change, upload)))
        try:
            while store.commit_next():
                pass
        finally:
            world.in_flight = [edits for edits, future in futures if not future.done()]
            for edits, future in futures:
                if future.done() and not future.exception():
                    world.apply(edits)
    for _, future in futures:
        if error := future.exception():
            world.excuse(error)


def join_blocks(world):
    """As completing a multipart upload does."""
    if len(world.expected) < 2:
        return
    first, second = world.random.sample(sorted(world.expected), 2)

    def change(lookup):
        parts = lookup(BLOCKS, first).parts + lookup(BLOCKS, second).parts
        return [Edit(BLOCKS, first, parts), Edit(BLOCKS, second)]

    with world.changing({first: world.expected[first] + world.expected[second], second: None}):
        world.store.commit(change)


def slow_upload(world):
    try:
        upload, sent = world.uploads.pop() if world.uploads else (world.store.upload(), bytearray())
    except ArrayFullError as error:
        world.excuse(error)
        return
    data = some_data(world)
    with ExitStack() as ending:
        ending.enter_context(upload)
        try:
            blocks.send(upload, data, is_last=False)
        except (ArrayFullError, UnavailableError) as error:
            world.excuse(error)
            return
        sent += data
        ending_by = world.random.choice(["more", "more", "commit", "abandon"])
        if ending_by == "more":
            world.uploads.append((upload, sent))
            ending.pop_all()
        elif ending_by == "commit":
            key = world.random.choice(KEYS)
            with world.changing({key: bytes(sent)}):
                world.store.commit(blocks.setting(key, upload), upload)


def slow_read(world):
    if world.readers:
        reader, data = world.readers.pop()
        with reader:
            require(blocks.read(reader) == data, "a reader sees the block that it opened")
    elif world.expected:
        key = world.random.choice(sorted(world.expected))
        world.readers.append((world.store.open(key), world.expected[key]))


def fill(world):
    """Enough to make a packed array widen, and in a few steps to fill any."""
    placement = world.store.engine.catalog.placement
    size = int(placement.capacity_bytes(placement.widths[0]) * world.random.uniform(0.3, 0.7))
    key = f"bulk {world.random.randrange(8)}"
    put(world, key, world.random.randbytes(min(size, 5 << 20)))


def empty(world):
    for key in [key for key, data in world.expected.items() if len(data) > 200_000]:
        if world.random.random() < 0.7:
            delete(world, key)


def widen(world):
    """Fill a packed array past its width, and crash somewhere in the settling that follows."""
    catalog = world.store.engine.catalog
    lacking = catalog.placement.capacity_bytes(catalog.stripes.width) - catalog.totals.live
    extra = catalog.placement.segment_bytes * world.random.randint(1, 3)
    world.machine.fuse = None
    sleep_disks(world)
    put(world, f"bulk {world.random.randrange(8)}", world.random.randbytes(max(0, lacking) + extra))
    _flush_with_a_fuse(world)


def narrow(world):
    world.machine.fuse = None
    empty(world)
    _flush_with_a_fuse(world)


def _flush_with_a_fuse(world):
    world.machine.fuse = int(world.code.n * 2 ** world.random.uniform(0, 11))
    flush(world)


def flush(world):
    try:
        world.store.flush()
    except (ArrayFullError, UnavailableError) as error:
        world.excuse(error)
    else:
        require(not world.store.engine.catalog.stripes.landed_at, "a flush settles everything")


def pass_time(world):
    for _ in range(world.random.randint(1, 3)):
        world.machine.clock.advance(world.random.choice([1, 20, 100, 700, 90_000]))
        world.store.power.step()


def work_a_little(world):
    for _ in range(world.random.choice([1, 3, 10, 100])):
        if not world.store.maintain():
            break


def scrub(world):
    world.store.start_scrub()
    work_a_little(world)


def sleep_disks(world):
    for disk in world.random.sample(range(world.code.n), world.code.n // 2 + 1):
        with suppress(SleepRefusedError, DiskBusyError):
            world.store.power.sleep(disk)


def wake_disk(world):
    world.store.power.wake(world.random.randrange(world.code.n))


def fail_disk(world):
    world.store.fail(world.may_harm())


def lose_disk(world):
    world.volume(world.may_harm()).revert((set(), {}))


def break_syncs(world):
    world.volume(world.may_harm()).fails_syncs = True


def rot(world):
    volume, random = world.volume(world.may_harm()), world.random
    paths = sorted(volume.files)
    for path in random.sample(paths, min(len(paths), random.choice([1, 3, 1000]))):
        data = bytearray(volume.files[path].data)
        if data and random.random() < 0.8:
            data[random.randrange(len(data))] ^= 1 << random.randrange(8)
        else:
            del data[random.randint(0, len(data)) :]
        volume.files[path].data = bytes(data)


def fill_disk(world):
    """A chunk that cannot be repaired for lack of room is damage, so this counts as harm."""
    volume = world.volume(world.may_harm())
    volume.is_full = not volume.is_full


def bring_back(world, disk=None):
    failed = sorted(world.store.power.failed())
    if not failed:
        return
    disk = world.random.choice(failed) if disk is None else disk
    volume = world.volume(disk)
    volume.is_full = volume.fails_syncs = False
    with suppress(DiskConflictError):
        if world.random.random() < 0.5:
            world.store.restore(disk)
            return
    world.store.replace(disk)


def heal(world):
    """After this the array must bear d - 1 further failures, which later steps put to the test."""
    store = world.store
    for volume in world.machine.volumes:
        volume.is_full = volume.fails_syncs = False
    for _ in range(2):
        for disk in store.power.failed():
            bring_back(world, disk)
        blocks.finish_background_work(store)
        store.start_scrub()
        blocks.finish_background_work(store)
    require(not store.power.failed(), "every disk can be brought back")
    require(not any(store.engine.catalog.stripes.missing), "every chunk can be repaired")
    world.harmed.clear()


def restart(world):
    world.stop()
    while_down(world)
    world.start()


def while_down(world):
    """Up to d - 1 disks are lost, or come back as they were long ago."""
    random = world.random
    for _ in range(random.choice([0, 0, 1, world.code.minimum_distance - 1])):
        disk = world.may_harm()
        world.volume(disk).revert(random.choice([(set(), {}), world.snapshots[disk]]))
    if random.random() < 0.3:
        remember_disks(world)
    if random.random() < 0.2:
        world.lose_index()


def remember_disks(world):
    world.snapshots = [volume.snapshot() for volume in world.machine.volumes]


WEIGHTS = {
    put: 20,
    delete: 7,
    commit_together: 4,
    join_blocks: 2,
    slow_upload: 4,
    slow_read: 4,
    flush: 7,
    pass_time: 10,
    work_a_little: 8,
    scrub: 1,
    sleep_disks: 4,
    wake_disk: 1,
    fail_disk: 1.5,
    lose_disk: 1,
    break_syncs: 1,
    rot: 2,
    fill_disk: 1,
    bring_back: 3,
    heal: 5,
    restart: 2,
    remember_disks: 2,
}
BULK_WEIGHTS = WEIGHTS | {fill: 10, widen: 10, narrow: 8}
