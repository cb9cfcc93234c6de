"""Bits that flip in memory before their checksum is made."""

from contextlib import contextmanager
from unittest.mock import patch

from coldspin.store.format import RUN_BYTES, Chunk
from coldspin.store.reading import extents_of, wants_of
from coldspin.store.writing import _encoding


def flipped(random, data, at=None):
    data = bytearray(data)
    data[random.randrange(len(data)) if at is None else at] ^= 1 << random.randrange(8)
    return bytes(data)


@contextmanager
def failing_memory(world):
    """Once `world.rows_until_flip` is set, that row's parity is wrong, or its data after that."""
    parity_of = _encoding.parity_of

    def flipping(shape, parity_disks, data):
        parity = parity_of(shape, parity_disks, data)
        world.rows_until_flip -= 1
        if not world.rows_until_flip:
            pieces = world.random.choice([parity, data])
            disk = world.random.choice(sorted(pieces))
            pieces[disk] = flipped(world.random, pieces[disk])
            world.troubles += 1
            world.seen["flip in a write"] += 1
        return parity

    with patch.object(_encoding, "parity_of", flipping):
        yield


def flip_soon(world):
    world.rows_until_flip = world.random.randint(1, 5)


def miswrite(world, *, in_a_block):
    """Leave a wrong page with a right checksum, as a repair or an earlier release may have.

    Returns its disk.
    """
    random, catalog = world.random, world.catalog
    owned = [
        (stripe, want)
        for stripe in list(catalog.stripes.by_id.values())
        for extent, _ in extents_of(catalog, stripe)
        for want in wants_of(stripe, extent)
    ]
    stripe, want = random.choice(owned)
    disk = random.choice([want.disk, random.choice(stripe.parity_disks)])
    at = random.randrange(want.start, want.end)
    if not in_a_block:
        disk, at = random.choice(stripe.disks), random.randrange(stripe.length)
    chunk = Chunk.of(world.store.id, stripe, disk)
    file, start = world.volume(disk).files[chunk.path], at // RUN_BYTES * RUN_BYTES
    ((offset, length),) = chunk.run_spans(start, start + RUN_BYTES)
    page = chunk.pages(start, flipped(random, file.data[offset : offset + length - 4], at - start))
    file.overwrite(file.data[:offset] + page + file.data[offset + length :])
    world.seen["flip on a disk"] += 1
    return disk
