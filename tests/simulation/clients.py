"""What clients do. Each call is put to the dictionary as well."""

from contextlib import ExitStack
from functools import partial

from coldspin.store import BLOCKS, Edit
from coldspin.store._errors import UnavailableError
from tests.simulation.scheduler import require
from tests.store import blocks

KEYS = [f"key {number}" for number in range(8)]


def value_of(record):
    return record and tuple(part.digest for part in record.parts)


def some_data(world):
    size = world.random.choice([0, 100, 3_000, 3_000, 20_000, 100_000])
    return world.random.randbytes(world.random.randint(size // 2, size))


def some_key(world):
    """Mostly one that exists."""
    stored = {key for state in world.dictionary.states() for key in state}
    return world.random.choice(sorted(stored) if stored and world.random.random() < 0.8 else KEYS)


def commit(world, keys, decide, upload=None):
    """`decide` maps the keys' parts, None where there is no block, to their new parts."""
    found = None

    def change(lookup):
        nonlocal found
        records = [lookup(BLOCKS, key) for key in keys]
        found = tuple(map(value_of, records))
        edits = decide(*(record and record.parts for record in records), new=new_parts)
        for key, parts in edits.items():
            world.history[key].add(tuple(part.digest for part in parts or ()) or None)
        return [Edit(BLOCKS, key, parts or ()) for key, parts in edits.items()]

    def effect(state):
        values = tuple(map(state.get, keys))
        return decide(*values, new=tuple(part.digest for part in new_parts)), values

    def obstacle():
        return engine.catalog.closed_because or engine.bookkeeper.setback

    def refused():
        # It may yet turn up after a restart only if no ledger could be written for it.
        if obstacle() is None or obstacle() is obstacle_before:
            world.dictionary.refuse(call)

    new_parts, engine = (upload.part(),) if upload else (), world.store.engine
    obstacle_before = obstacle()
    call, unsure = world.dictionary.begin(keys, effect), [(key, object()) for key in keys]
    world.unsure_keys.update(unsure)
    with world.excusing("put" if upload or len(keys) > 1 else "delete", refused):
        for record in world.store.commit(change, upload):
            world.acknowledged[record.key].append((record.sequence, engine.catalog.ids.next()))
        world.dictionary.end(call, found)
        world.unsure_keys.difference_update(unsure)


def finish_upload(world, key, upload, data):
    world.bytes_of[upload.part().digest] = data
    commit(world, [key], lambda _, new: {key: new}, upload)


def put(world, key=None, data=None):
    key, data = key or world.random.choice(KEYS), data or some_data(world)
    with world.excusing("put"), world.store.upload(len(data)) as upload:
        blocks.send(upload, data)
        finish_upload(world, key, upload, data)


def delete(world, key=None):
    key = key or some_key(world)
    commit(world, [key], lambda old, new: {key: None} if old else {})


def join_blocks(world):
    """As completing a multipart upload does."""
    first, second = world.random.sample(KEYS, 2)
    commit(
        world,
        [first, second],
        lambda one, other, new: {first: one + other, second: None} if one and other else {},
    )


def slow_upload(world):
    with world.excusing("put"), ExitStack() as ending:
        upload, sent = world.uploads.pop() if world.uploads else (world.store.upload(), b"")
        ending.enter_context(upload)
        if upload.catalog is not world.catalog:
            return
        blocks.send(upload, data := some_data(world), is_last=False)
        ending_by = world.random.choice(["more", "more", "commit", "abandon"])
        if ending_by == "more":
            world.uploads.append((upload, sent + data))
            ending.pop_all()
        elif ending_by == "commit":
            finish_upload(world, world.random.choice(KEYS), upload, sent + data)


def open_block(world, key):
    call = world.dictionary.begin([key], lambda state: ({}, state.get(key)))
    with world.excusing("read", partial(world.dictionary.refuse, call)):
        reader = world.store.open(key)
        world.dictionary.end(call, value_of(reader and reader.record))
        return reader
    return None


def bytes_of(world, record):
    return b"".join(world.bytes_of[digest] for digest in value_of(record))


def read_block(world, reader, engine):
    start, end = 0, reader.record.size
    # Only a whole blob has a digest to show a wrong page by.
    if world.random.random() < 0.3 and not world.is_miswritten:
        start, end = sorted(world.random.randint(0, end) for _ in range(2))
    is_lost = not world.lost_values.isdisjoint(value_of(reader.record))
    with reader, world.excusing("read"):
        try:
            found = blocks.read(reader, start, end)
        except UnavailableError:
            if is_lost or engine is not world.store.engine:
                return
            raise
        expected = bytes_of(world, reader.record)[start:end] if start < end else b""
        require(found == expected, "right bytes")
        world.seen[reader.way] += 1
        is_calm = not (world.harmed or world.absent or world.lost_values or engine.salvage_reason)
        if world.options.policy.name in ("coded", "always-on") and is_calm:
            require(reader.way != "woke", "no read waits for a spin-up while no disk has failed")


def get(world, key=None):
    key, engine = key or some_key(world), world.store.engine
    if reader := open_block(world, key):
        read_block(world, reader, engine)
    call = world.dictionary.begin([key], lambda state: ({}, state.get(key)))
    cached = None
    with world.excusing("read"):
        names = [(BLOCKS, some_key(world)), (BLOCKS, key)]
        cached = world.store.read_small_blocks(names).get(names[1])
    if cached:
        world.dictionary.end(call, value_of(cached[0]))
        require(cached[1] == bytes_of(world, cached[0]), "right bytes from the fast path")
    else:
        world.dictionary.refuse(call)


def slow_read(world):
    """It must see the block that it opened, whatever happens to the key meanwhile."""
    engine = world.store.engine
    if world.readers:
        read_block(world, *world.readers.pop())
    elif reader := open_block(world, some_key(world)):
        world.readers.append((reader, engine))


def listing(store):
    return {record.key: value_of(record) for record in store.page("", "", 1_000_000)}


def list_blocks(world):
    call = world.dictionary.begin([], lambda state: ({}, frozenset(state.items())))
    with world.excusing("read", partial(world.dictionary.refuse, call)):
        world.dictionary.end(call, frozenset(listing(world.store).items()))


def fill(world):
    """Enough to make a packed array widen, and in a few steps to fill any."""
    placement = world.catalog.placement
    size = int(placement.capacity_bytes(placement.widths[0]) * world.random.uniform(0.3, 0.7))
    put(world, f"bulk {world.random.randrange(8)}", world.random.randbytes(min(size, 5 << 20)))


def empty(world):
    for number in range(8):
        if world.random.random() < 0.7:
            delete(world, f"bulk {number}")


WEIGHTS = {
    put: 20,
    delete: 8,
    join_blocks: 3,
    slow_upload: 4,
    get: 10,
    slow_read: 4,
    list_blocks: 1,
}
BULK_WEIGHTS = WEIGHTS | {fill: 6, empty: 3}
