"""The store held against its files, while no call is running."""

from collections import Counter

import numpy as np

from coldspin.store._errors import CorruptError, DiskConflictError
from coldspin.store._invariants import Invariant
from coldspin.store.catalog import NO_SEGMENT, record_weight
from coldspin.store.format import Chunk
from coldspin.store.members import examine
from tests.simulation import clients
from tests.simulation.scheduler import BrokenPromiseError, require
from tests.simulation.volume import BLANK


def check_blocks(world, largest=200_000):
    store = world.store
    finish_background_work(world, until=lambda: not world.catalog.closed_because)
    if world.catalog.closed_because:
        return
    accesses = _accesses(store)
    clients.list_blocks(world)
    records, totals = store.page("", "", 1_000_000), world.catalog.totals
    require(store.stat("never written") is None, "a missing key is missing")
    store.diagnose()
    require(_accesses(store) == accesses, "looking touches no disk")
    sizes = [record.size for record in records]
    require((totals.blocks, totals.block_bytes) == (len(sizes), sum(sizes)), "totals are right")
    is_within_promise = len(world.harmed | world.absent) < world.distance and not world.lost_values
    require(not (is_within_promise and any(store.lost_among(records))), "nothing is called lost")
    for record in records:
        if record.size <= largest:
            clients.get(world, record.key)


def check_catalog(world):
    """Whatever a disk in service lacks, the store knows of, unless it was harmed in silence."""
    store, table = world.store, world.catalog.stripes
    require(not store.setbacks.bugs, f"no unexpected error: {store.setbacks.findings()}")
    if world.catalog.closed_because:
        return
    _check_accounts(world.catalog)
    trusted = store.array.healthy() - world.rotten
    for stripe in table.by_id.values():
        for disk in trusted.intersection(stripe.disks) - table.missing_from(stripe):
            chunk = Chunk.of(store.array.id, stripe, disk)
            file = world.volume(disk).files.get(chunk.path)
            require(file and len(file.data) >= chunk.file_bytes, Invariant.KNOWN_GAPS)
    for disk in trusted - world.harmed - world.sick - world.absent:
        used = sum(map(len, world.volume(disk).chunks().values()))
        require(used <= store.array.sizes.by_disk[disk], "no disk holds more than its size")
    if not (world.rotten or world.seen["rot in the past"]):
        damage = sum(tally.damaged_chunks for name, tally in store.tallies.items())
        require(not damage, "no disk is called damaged without cause")


def finish_background_work(world, until=lambda: False):
    store = world.store
    for _ in range(20_000):
        if until():
            return
        engine = store.engine
        if not world.checked(store.maintain) and engine is store.engine:
            return
    raise BrokenPromiseError("background work ends")


def come_to_rest(world):
    """The faults stop. After this the array must bear d - 1 further failures."""
    store, machine = world.store, world.machine
    machine.glitch, machine.squeeze = None, 0
    for volume in [*machine.volumes, *machine.spares]:
        volume.recover()
    _wait_for_retries(world)
    patients = [disk for disk in world.disks if store.array.disks[disk].may_return]
    require(not patients, f"disks {patients} come back by themselves once they answer")
    for _ in range(2):
        _bring_all_back(world)
        _wait_for_retries(world)
        if not world.rotten:
            _require_ok(world)
            break
        store.start_scrub()
        finish_background_work(world)
    _bring_all_back(world)
    _wait_for_retries(world)
    _end_moves(world)
    _require_ok(world)
    _check_files(world)
    world.distance = store.array.roster.least_distance
    world.seen["rot in the past"] += bool(world.rotten)
    for disks in (world.harmed, world.rotten, world.sick, world.absent):
        disks.clear()
    world.seen["came to rest"] += 1


def check_space_returns(world):
    store = world.store
    world.let_go()
    for key in clients.listing(store):
        clients.delete(world, key)
    with store.array.awake(world.disks, "a test"):
        # The first may copy a deletion before the block that it hides has gone.
        for _ in range(2):
            store.flush()
        finish_background_work(world)
    left = {path for volume in world.volumes.values() for path in volume.chunks()}
    require(not left, f"dead space returns, but {len(left)} stripes are left")


def _check_accounts(catalog):
    """What is kept up step by step, through every crash, against what the index holds."""
    live, owned = Counter(), Counter()
    with catalog.index() as index:
        for segment in [NO_SEGMENT, *catalog.stripes.by_segment]:
            live[segment] += sum(map(record_weight, index.records_in(segment)))
            for extent in index.extents_in(segment):
                live[segment] += extent.length
                owned[extent.blob] += 0
        parts = [part for record in index.blocks() for part in record.parts if part.blob]
        require(all(index.part(part.blob) == part for part in parts), "each digest is at hand")
        owned.update(part.blob for part in parts)
    require(live == Counter({s: u.live for s, u in catalog.usage.items()}), "live bytes are right")
    leaked = {blob for blob, owners in owned.items() if not owners} - {*catalog.pins.unowned()}
    require(not leaked, "no bytes are kept that no block needs")


def _wait_for_retries(world):
    world.machine.scheduler.sleep(601)
    world.store.watch()
    finish_background_work(world)
    if world.catalog.stripes.stuck:
        world.machine.clock.advance(90_000)
        finish_background_work(world)


def _bring_all_back(world):
    store, gone = world.store, []
    for disk in world.disks:
        try:
            store.restore(disk)
        except DiskConflictError:
            gone.append(disk)
    for disk in gone:
        # A new drive goes in, and no smaller than the old.
        volume = world.volume(disk)
        volume.size = volume.size and max(volume.size, store.array.sizes.by_disk[disk])
        if examine(volume).identity not in (None, (store.id, disk)):
            volume.revert(BLANK)
        store.replace(disk)


def _end_moves(world):
    """Only a lack of room may keep one from its end, and the status must then say so."""
    store = world.store
    world.machine.clock.advance(601)
    finish_background_work(world)
    if swap := store.array.roster.label.swap:
        # A spare that has lost its label is never written again.
        spare = next(each for each in world.machine.spares if each.name == swap.target)
        if examine(spare).identity != (store.id, swap.disk):
            store.keep(swap.disk)
    if store.overview().reshape.running:
        require(world.is_crowded() and store.diagnose().warnings, "a move ends")
        world.seen["a move lacks room"] += 1


def _require_ok(world):
    diagnosis = world.store.diagnose()
    require(diagnosis.health == "ok", f"it comes to rest: {diagnosis.warnings}")
    require(
        diagnosis.failures_survived >= world.store.array.roster.least_distance - 1,
        "the margin is back",
    )


def _check_files(world):
    array = world.store.array
    for stripe in world.catalog.stripes.by_id.values():
        shape = array.shape_of(stripe)
        word = np.zeros((shape.code.n, stripe.length), np.uint8)
        for disk in stripe.disks:
            chunk = Chunk.of(array.id, stripe, disk)
            try:
                data = _check_file(chunk, world.volume(disk).files[chunk.path].on_device)
            except (KeyError, CorruptError) as error:
                raise BrokenPromiseError(f"at health ok disk {disk} is whole: {error}") from None
            word[shape.disks.index(disk), : len(data)] = data
        k = shape.code.k
        require((shape.code.encode(word[:k]) == word[k:]).all(), "at health ok the parity is right")
    rotten = world.rotten & array.roster.members
    with array.awake(rotten, "a test"):
        for disk in sorted(rotten):
            finding = examine(world.volume(disk))
            require(finding.is_label_intact and finding.ledger, f"disk {disk} says which it is")


def _check_file(chunk, data):
    chunk.check_head(data[: chunk.offset_of(0)])
    spans = chunk.run_spans(0, chunk.length)
    parts = [memoryview(bytearray(data[start : start + length])) for start, length in spans]
    if chunk.described.is_sealed:
        chunk.check_tail(data[chunk.tail_span()[0] :])
    return chunk.check_runs(0, chunk.length, parts)


def _accesses(store):
    return sum(disk.reads + disk.writes for disk in store.array.disks)
