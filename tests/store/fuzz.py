"""Fuzzing the on-disk parsers. `python -m tests.store.fuzz 200000` makes a long run.

A checksum would turn nearly every mutant away, so most get a right one after the mutation.
"""

import logging
import sys
import zlib
from collections import Counter
from random import Random

import msgspec
from xxhash import xxh3_64_digest

from coldspin import ColdspinError
from coldspin.store import Options, Store
from coldspin.store.format import (
    PAGE_BYTES,
    Contents,
    read_label,
    read_ledger,
    read_row_head,
    read_row_list,
    read_trailer,
    unpack,
    write_row_head,
)
from coldspin.store.format._packing import seal, unseal
from coldspin.store.reading import read_contents_list
from tests.simulation.machine import Machine
from tests.store import blocks

ODD_VALUES = [0, 1, 7, 255, 256, -1, 2**31, 2**63, None, True, "", "x", [], [0], [0, 0], {}, 1.5]
FOOTER_BYTES = 28


def mutate_bytes(random, data):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8])):
        at = random.randint(0, len(data))
        data[at : at + random.choice([0, 1, 1, 4, 10_000])] = random.randbytes(random.randrange(3))
    return bytes(data)


def mutate_value(random, value):
    if value and isinstance(value, list | dict) and random.random() < 0.9:
        place = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[place] = mutate_value(random, value[place])
        return value
    return random.choice(ODD_VALUES)


def mutate(random, data, codec):
    if random.random() < 0.5:
        return mutate_bytes(random, data)
    return codec.encode(mutate_value(random, codec.decode(data)))


def mutate_packed(random, packed):
    return zlib.compress(mutate(random, zlib.decompress(packed), msgspec.msgpack))


def mutate_file(random, path, data):
    if random.random() < 0.1:
        return mutate_bytes(random, data)
    if path == "label":
        return seal(mutate(random, unseal(data), msgspec.json))
    if path == "ledger":
        mark, copy = unseal(data)[:2], msgspec.msgpack.decode(unseal(data)[2:])
        if random.random() < 0.8:
            copy[-1] = mutate_packed(random, copy[-1])
        else:
            copy = mutate_value(random, copy)
        return seal(mark + msgspec.msgpack.encode(copy))
    if data[-12:-8] != b"CSPN":
        return mutate_trailer(random, data[:PAGE_BYTES])[-PAGE_BYTES:] + data[PAGE_BYTES:]
    return mutate_trailer(random, data)


def mutate_trailer(random, data):
    footer = data[-FOOTER_BYTES - 8 : -8]
    start = len(data) - 8 - FOOTER_BYTES - int.from_bytes(footer[18:22], "little")
    description = mutate(random, data[start : -FOOTER_BYTES - 8], msgspec.msgpack)
    trailer = description + footer[:18] + len(description).to_bytes(4, "little") + footer[22:]
    return data[:start] + trailer + xxh3_64_digest(trailer)


def sample_array():
    machine, expected = Machine(Random(0)), {"settled": bytes(range(256)) * 9, "landed": b"abc"}
    with Store(Options("rs-5-3", disk_bytes=1 << 20), machine.environment()) as store:
        blocks.put(store, "settled", expected["settled"], {"a": "b"})
        store.flush()
        blocks.put(store, "landed", expected["landed"])
        stripe = next(iter(store.engine.catalog.stripes.by_id.values()))
        segment, reader = stripe.segments[0], store.engine.reads.stripes
        contents = stripe, read_contents_list(reader, stripe, segment, store.tallies["scrub"])
    return machine, expected, contents


def fuzz_parsers(rounds):
    """Each parser returns, or raises one of our errors. Returns how often each happened."""
    random, outcomes = Random(1), Counter()
    machine, _, (stripe, row_list) = sample_array()
    (segment,) = stripe.segments
    files = machine.volumes[0].snapshot()[1]
    (row,) = read_row_list(row_list, stripe, segment)
    parsers = {
        "label": read_label,
        "ledger": lambda data: read_ledger(data).ledger(),
        "contents": lambda data: unpack(data, Contents),
        "rows": lambda data: read_row_list(data, stripe, segment),
        "head": lambda data: read_row_head(data.ljust(100), segment),
    }
    mutants = {
        "contents": lambda: random.choice([mutate_packed, mutate_bytes])(
            random, row.packed_contents
        ),
        "rows": lambda: mutate(random, row_list, msgspec.msgpack),
        "head": lambda: mutate_bytes(random, write_row_head(row)),
    }
    for _ in range(rounds):
        path = random.choice([*files, *mutants])
        mutant = mutants[path]() if path in mutants else mutate_file(random, path, files[path])
        if path not in parsers and files[path][-12:-8] != b"CSPN":
            mutant = mutant[:PAGE_BYTES]
        try:
            parsers.get(path, read_trailer)(mutant)
            outcomes["accepted"] += 1
        except ColdspinError:
            outcomes["refused"] += 1
    return outcomes


def fuzz_start(rounds):
    """With a forged file on one disk, the store gives right bytes or one of our errors."""
    random, outcomes = Random(2), Counter()
    machine, expected, _ = sample_array()
    snapshots = [volume.snapshot() for volume in machine.volumes]
    for _ in range(rounds):
        for volume, snapshot in zip(machine.volumes, snapshots, strict=True):
            volume.revert(snapshot)
        path, file = random.choice(sorted(machine.volumes[0].files.items()))
        file.data = mutate_file(random, path, file.data)
        try:
            with Store(Options(), machine.environment()) as store:
                store.check()
                found = {key: blocks.get(store, key) for key in blocks.keys(store)}
        except ColdspinError:
            outcomes["refused"] += 1
        else:
            assert found.items() <= expected.items()
            outcomes["whole" if found == expected else "partial"] += 1
    return outcomes


if __name__ == "__main__":
    logging.disable()
    print(fuzz_parsers(int(sys.argv[1])), fuzz_start(int(sys.argv[1]) // 20))
