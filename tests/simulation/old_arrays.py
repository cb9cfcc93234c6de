"""Arrays as the release that wrote format 1 left them: stopped or crashed, whole or harmed.

Each is the end of a history of that release's own simulation. Never remake the archive.
"""

import lzma
from functools import cache
from pathlib import Path

import msgspec

from tests.simulation import clients
from tests.simulation.dictionary import Dictionary
from tests.simulation.scheduler import require
from tests.store import blocks


def old_array(number):
    arrays = _archive()
    return arrays[number % len(arrays)]


def start_on(world, array):
    volumes = world.machine.environment().volumes(world.code.n)
    for volume, (folders, files) in zip(volumes, array["disks"], strict=True):
        volume.revert((folders, files))
    world.harmed.update(array["harmed"])
    world.rotten.update(array["harmed"])
    world.seen["rot in the past"] += 1
    world.start()
    store, found = world.store, {}
    for record in store.page("", "", 1_000_000):
        rest = found[record.key] = blocks.get(store, record.key)
        for part in record.parts:
            world.bytes_of[part.digest], rest = rest[: part.size], rest[part.size :]
    require(found in array["states"], "an array of format 1 opens whole")
    world.dictionary = Dictionary(clients.listing(store).items())
    world.note_start()


@cache
def _archive():
    packed = Path(__file__).with_name("format-1.msgpack.xz").read_bytes()
    return msgspec.msgpack.decode(lzma.decompress(packed))
