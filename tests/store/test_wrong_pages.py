"""Pages that are wrong under a right checksum, as a bit that flips in memory leaves them."""

from itertools import islice

import pytest

from coldspin.store._errors import MemoryFaultError, UnavailableError
from coldspin.store.format import RUN_BYTES, Chunk
from coldspin.store.reading import locate
from coldspin.store.upkeep._batch import Batch
from coldspin.store.writing import _encoding
from tests.files import contents_of
from tests.store import blocks


def place_of(shelf, key, offset=0):
    """The stripe, the disk and the position of one byte of a block."""
    catalog, (part,) = shelf.store.engine.catalog, shelf.store.stat(key).parts
    with catalog.index() as index:
        ((stripe, (want,), _),) = locate(catalog, index, part, offset, offset + 1)
    return stripe, want.disk, want.start


def miswrite(shelf, stripe, disk, at):
    chunk, start = Chunk.of(shelf.store.id, stripe, disk), at // RUN_BYTES * RUN_BYTES
    ((offset, length),) = chunk.run_spans(start, start + RUN_BYTES)
    with (shelf.folder(disk) / chunk.path).open("r+b") as file:
        file.seek(offset)
        data = bytearray(file.read(length - 4))
        data[at - start] ^= 0x10
        file.seek(offset)
        file.write(chunk.pages(start, bytes(data)))


def byte_of(shelf, key, offset):
    with shelf.store.open(key) as reader:
        return blocks.read(reader, offset, offset + 1)[0]


def all_chunks(shelf):
    return [contents_of(folder) for folder in sorted(shelf.root.glob("disks/*/chunks"))]


def spoil_for_good(shelf, key, offset):
    """The parity is made to agree with a wrong byte, so that nothing tells the right one."""
    stripe, disk, at = place_of(shelf, key, offset)
    miswrite(shelf, stripe, disk, at)
    for parity in stripe.parity_disks:
        shelf.store.replace(parity)
    shelf.work()


@pytest.mark.parametrize("code", ["rs-3-2", "rs-6-4", "ldpc-36-27"])
@pytest.mark.parametrize("side", ["data", "parity"])
def test_a_scrub_repairs_the_side_at_fault(shelf, code, side):
    shelf.open(code=code)
    shelf.fill(3, 200_000)
    store, before = shelf.seal(), all_chunks(shelf)
    stripe, disk, at = place_of(shelf, "block 1", 70_000)
    disk = disk if side == "data" else stripe.parity_disks[-1]
    miswrite(shelf, stripe, disk, at)
    losses = store.check()
    assert (losses.lost, losses.damaged_chunks) == ([], 1)
    assert [event.disk for event in store.power.events(0, 1000) if event.kind == "damage"] == [disk]
    shelf.work()
    assert all_chunks(shelf) == before
    assert store.diagnose().health == "ok"


@pytest.mark.parametrize("loses_index", [False, True])
def test_a_wrong_page_is_not_read_again_while_it_awaits_repair(shelf, loses_index):
    shelf.open(code="rs-6-4")
    shelf.fill(1, 50_000)
    shelf.seal()
    miswrite(shelf, *place_of(shelf, "block 0", 20_000))
    shelf.store.check()
    shelf.crash()
    shelf.remove(index=loses_index)
    store = shelf.open()
    assert byte_of(shelf, "block 0", 20_000) == shelf.expected["block 0"][20_000]
    assert not store.read_small_blocks([("", "block 0")])
    shelf.work()
    assert store.tallies["repair"].written_chunks == 1


def test_the_digests_decide_where_a_rebuild_has_spread_the_error(shelf):
    """The equations alone would then blame the one disk that the rebuild did not read."""
    shelf.open(code="rs-6-4")
    shelf.fill(1, 200_000)
    store, before = shelf.seal(), all_chunks(shelf)
    stripe, disk, at = place_of(shelf, "block 0", 70_000)
    for page in range(3):
        miswrite(shelf, stripe, disk, (at + 2 * page * RUN_BYTES) % stripe.length)
    store.replace(next(each for each in stripe.data_disks if each != disk))
    shelf.work()
    assert store.check().damaged_chunks == 2
    shelf.work()
    assert all_chunks(shelf) == before


def test_two_wrong_pages_of_one_block_are_judged_together(shelf):
    shelf.open(code="rs-3-2", disk_bytes=8 << 20)
    shelf.fill(1, 1 << 20)
    store, before = shelf.seal(), all_chunks(shelf)
    places = [place_of(shelf, "block 0", offset) for offset in (10_000, 900_000)]
    assert places[0][0] != places[1][0]
    for place in places:
        miswrite(shelf, *place)
    assert not store.check().lost
    shelf.work()
    assert all_chunks(shelf) == before


@pytest.mark.parametrize(("code", "failures"), [("rs-2-1", 0), ("ldpc-36-27", 0), ("rs-6-4", 2)])
def test_a_scrub_repairs_a_wrong_shard_of_the_contents_list(shelf, code, failures):
    shelf.open(code=code)
    shelf.fill(100, 100)
    store, before = shelf.seal(), all_chunks(shelf)
    stripe, disk, _ = place_of(shelf, "block 0")
    chunk, (segment,) = Chunk.of(store.id, stripe, disk), stripe.segments
    path, (start, _) = shelf.folder(disk) / chunk.path, chunk.shard_span(segment)
    data = path.read_bytes()
    shard = bytearray(data[start : start + segment.shard_bytes])
    shard[len(shard) // 2] ^= 1
    path.write_bytes(data[:start] + chunk.tail({segment.id: shard}))
    for parity in stripe.parity_disks[:failures]:
        store.fail(parity)
    assert store.check().damaged_chunks == 1
    assert shelf.stored() == shelf.expected
    shelf.work()
    assert all_chunks(shelf) == before


def test_a_read_that_fails_its_digest_leads_to_a_repair(shelf):
    shelf.open(code="rs-6-4")
    shelf.fill(1, 200_000)
    store = shelf.seal()
    miswrite(shelf, *place_of(shelf, "block 0", 70_000))
    with pytest.raises(UnavailableError, match="checksum"):
        blocks.get(store, "block 0")
    shelf.work()
    assert shelf.stored() == shelf.expected


@pytest.mark.parametrize("size", [3_000, 3 << 20])
def test_settling_copies_no_wrong_page(shelf, size):
    store = shelf.open(code="rs-6-4", disk_bytes=16 << 20)
    shelf.let_disks_sleep()
    shelf.put("key", size)
    stripe, disk, at = place_of(shelf, "key", size // 2)
    assert stripe.landing
    miswrite(shelf, stripe, disk, at)
    store.flush()
    assert not store.overview().landed_bytes
    assert shelf.stored() == shelf.expected


def test_with_no_parity_left_settling_checks_a_large_block_by_its_digest(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=16 << 20)
    shelf.let_disks_sleep()
    shelf.put("key", 1 << 20)
    stripe, disk, at = place_of(shelf, "key", 1000)
    miswrite(shelf, stripe, disk, at)
    for parity in stripe.parity_disks:
        store.fail(parity)
    with pytest.raises(UnavailableError, match="digest"):
        store.flush()
    for parity in stripe.parity_disks:
        store.restore(parity)
    assert not store.check().lost
    assert shelf.stored() == shelf.expected


def test_a_block_that_was_corrupt_for_want_of_disks_is_mended_once_they_are_back(shelf):
    store = shelf.open(code="rs-6-4")
    shelf.put("key", 3000)
    stripe, disk, at = place_of(shelf, "key", 1000)
    miswrite(shelf, stripe, disk, at)
    for parity in stripe.parity_disks:
        store.fail(parity)
    assert store.check().lost
    for parity in stripe.parity_disks:
        store.restore(parity)
    store.flush()
    assert shelf.stored() == shelf.expected


@pytest.mark.parametrize("replaced", range(5))
def test_settling_notices_a_wrong_page_that_a_rebuild_has_spread(shelf, replaced):
    shelf.open(code="rs-6-4", disk_bytes=16 << 20)
    shelf.fill(1, 1 << 20)
    store = shelf.seal()
    stripe, disk, at = place_of(shelf, "block 0", 1000)
    miswrite(shelf, stripe, disk, at)
    store.replace([each for each in stripe.disks if each != disk][replaced])
    shelf.work()
    store.reshape(None, "packed")
    shelf.work()
    assert shelf.stored() == shelf.expected


def test_neighbouring_pages_may_be_wrong_on_different_disks(shelf):
    shelf.open(code="rs-3-2")
    shelf.fill(1, 50_000)
    store, before = shelf.seal(), all_chunks(shelf)
    stripe, _, _ = place_of(shelf, "block 0")
    for page, disk in enumerate(stripe.data_disks, 1):
        miswrite(shelf, stripe, disk, page * RUN_BYTES)
    assert not store.check().lost
    shelf.work()
    assert all_chunks(shelf) == before


def test_a_neighbour_that_is_lost_elsewhere_does_not_stop_a_repair(shelf):
    shelf.open(code="rs-6-4", disk_bytes=8 << 20)
    shelf.put("small", 100)
    shelf.let_disks_sleep()
    shelf.put("large", 1 << 20)
    shelf.store.flush()
    store = shelf.seal()
    (stripe, disk, at), (other, _, _) = place_of(shelf, "small"), place_of(shelf, "large")
    assert stripe.id == place_of(shelf, "large", (1 << 20) - 1)[0].id != other.id
    miswrite(shelf, stripe, disk, at)
    for each in other.data_disks:
        (shelf.folder(each) / Chunk.of(store.id, other, each).path).unlink()
    assert [record.key for record in store.check().lost] == ["large"]
    assert blocks.get(store, "small") == shelf.expected["small"]


def test_nothing_is_rewritten_on_a_guess(shelf):
    shelf.open(code="rs-4-2")
    shelf.fill(1, 50_000)
    store = shelf.seal()
    stripe, _, _ = place_of(shelf, "block 0")
    for disk in stripe.disks[:3]:
        miswrite(shelf, stripe, disk, RUN_BYTES + disk)
    before = all_chunks(shelf)
    assert store.check().lost
    shelf.work()
    assert all_chunks(shelf) == before
    shelf.delete("block 0")
    store.flush()
    assert store.diagnose().health == "ok"


def test_a_wrong_page_of_an_upload_waits_for_its_digest(shelf):
    store = shelf.open(code="rs-3-2", disk_bytes=16 << 20)
    data = shelf.expected["key"] = shelf.random.randbytes(1 << 20)
    with store.upload() as upload:
        blocks.send(upload, data, is_last=False)
        stripe = next(iter(store.engine.catalog.stripes.by_id.values()))
        miswrite(shelf, stripe, stripe.data_disks[0], 9000)
        store.check()
        shelf.work()
        store.commit(blocks.setting("key", upload), upload)
    assert not store.check().lost
    assert shelf.stored() == shelf.expected


def test_two_checks_at_once_reach_one_verdict(shelf):
    shelf.open(code="rs-3-2")
    shelf.fill(1, 50_000)
    store = shelf.seal()
    for head_start in range(20):
        miswrite(shelf, *place_of(shelf, "block 0", 10_000))
        steps = store.engine.maintenance.scrubber.run("a test", [])
        list(islice(steps, head_start))
        store.check()
        list(steps)
        shelf.work()
        assert shelf.stored() == shelf.expected


def test_a_block_that_no_repair_can_mend_is_lost_and_no_range_of_it_is_served(shelf):
    shelf.open(code="rs-6-4")
    shelf.fill(3, 200_000)
    shelf.seal()
    spoil_for_good(shelf, "block 1", 70_000)
    assert [record.key for record in shelf.store.check().lost] == ["block 1"]
    shelf.delete("block 0")
    shelf.store.flush()
    store = shelf.seal()
    assert store.diagnose().lost.names == (("", "block 1"),)
    with pytest.raises(UnavailableError, match="checksum"):
        byte_of(shelf, "block 1", 70_000)
    shelf.put("block 1", 100)
    assert store.diagnose().health == "ok"
    assert shelf.stored() == shelf.expected


def test_a_row_whose_parity_is_wrong_is_not_written(shelf, monkeypatch):
    store = shelf.open(code="rs-6-4")
    shelf.put("key", 100)
    parity_of = _encoding.parity_of

    def flipping(shape, parity_disks, data):
        parity = parity_of(shape, parity_disks, data)
        parity[parity_disks[0]][-1] ^= 1
        return parity

    with monkeypatch.context() as patched:
        patched.setattr(_encoding, "parity_of", flipping)
        for size in (100, 3 << 20):
            with pytest.raises(MemoryFaultError):
                blocks.put(store, "key", bytes(size))
    assert shelf.stored() == shelf.expected
    assert not store.check().damaged_chunks


def test_bytes_that_change_while_they_wait_to_settle_are_not_written(shelf, monkeypatch):
    store = shelf.open(code="rs-6-4")
    shelf.put("key", 3000)
    add_bytes = Batch.add_bytes

    def flipping(batch, *arguments):
        add_bytes(batch, *arguments)
        batch.payload[0] ^= 1

    with monkeypatch.context() as patched:
        patched.setattr(Batch, "add_bytes", flipping)
        with pytest.raises(MemoryFaultError):
            store.flush()
    store.flush()
    assert shelf.stored() == shelf.expected
