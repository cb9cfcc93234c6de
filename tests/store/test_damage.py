"""Rot, failures and repair, within what the code bears and beyond it."""

import shutil

import pytest

from coldspin.policy._controller import DiskBusyError
from coldspin.store._errors import DiskConflictError, UnavailableError
from coldspin.store.format import PAGE_BYTES
from tests.files import contents_of, flip
from tests.store import blocks


def readable(shelf):
    """What can be read, all of which must be right."""
    keys = set()
    for key, data in shelf.expected.items():
        try:
            assert blocks.get(shelf.store, key) == data
        except UnavailableError:
            continue
        keys.add(key)
    return keys


def test_rot_is_repaired_on_read(shelf):
    shelf.open()
    shelf.fill()
    shelf.seal()
    before = contents_of(shelf.root / "disks" / "03" / "chunks")
    for disk in range(5):
        flip(shelf.chunks(disk)[0], PAGE_BYTES + 100)
    assert shelf.stored() == shelf.expected
    shelf.work()
    assert shelf.store.tallies["repair"].written_chunks
    shelf.store.start_scrub()
    shelf.work()
    assert contents_of(shelf.root / "disks" / "03" / "chunks") == before


def test_a_scrub_finds_a_flip_anywhere_in_a_chunk_file(shelf):
    shelf.open(code="rs-4-2")
    shelf.fill(1, 100)
    store = shelf.seal()
    (path,) = shelf.chunks(1)
    original = path.read_bytes()
    for offset in range(0, len(original), 29):
        flip(path, offset)
        store.start_scrub()
        shelf.work()
        assert path.read_bytes() == original, offset


def test_a_chunk_in_the_wrong_place_is_an_erasure(shelf):
    shelf.open(code="rs-6-4", disk_bytes=4 << 20)
    shelf.fill()
    for first, second in zip(shelf.chunks(1), shelf.chunks(0), strict=True):
        shutil.copy(first, second)
    assert shelf.stored() == shelf.expected
    assert shelf.store.tallies["client"].damaged_chunks


def test_a_corrupt_helper_does_not_block_a_rebuild(shelf):
    shelf.open(code="rs-6-4")
    shelf.fill()
    store = shelf.seal()
    before = [contents_of(shelf.folder(disk) / "chunks") for disk in range(2)]
    flip(shelf.chunks(1)[0], PAGE_BYTES)
    store.replace(0)
    shelf.work()
    assert [contents_of(shelf.folder(disk) / "chunks") for disk in range(2)] == before


def test_rot_on_every_disk_is_borne_if_it_is_in_different_runs(shelf):
    shelf.open(code="rs-6-4")
    shelf.fill(1, 4 * 6 * PAGE_BYTES)
    store = shelf.seal()
    before = contents_of(shelf.folder(5) / "chunks")
    for disk in range(6):
        flip(shelf.chunks(disk)[0], (1 + disk) * PAGE_BYTES)
    assert shelf.stored() == shelf.expected
    assert not store.check().lost
    shelf.work()
    assert contents_of(shelf.folder(5) / "chunks") == before


@pytest.mark.parametrize(("code", "reads"), [("ldpc-36-27", 11), ("rs-36-27", 27)])
def test_a_rebuild_reads_the_fewest_disks_though_others_sleep(shelf, code, reads):
    store = shelf.open(code=code, disk_bytes=16 << 20)
    shelf.fill(4, 3 << 20)
    disk = min(set(range(36)) - shelf.let_disks_sleep())
    before = contents_of(shelf.folder(disk) / "chunks")
    store.replace(disk)
    shelf.work()
    tally = store.tallies["repair"]
    assert contents_of(shelf.folder(disk) / "chunks") == before
    assert reads - 0.5 < tally.read_bytes / tally.written_bytes <= reads


def test_a_rebuild_resumes_after_a_crash_and_takes_the_most_endangered_first(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=2 << 20)
    shelf.fill(10, 64 << 10)
    names = [path.name for path in shelf.chunks(0)]
    shelf.chunks(1)[5].unlink()
    store.check()
    store.replace(0)
    store.maintain()
    assert [path.name for path in shelf.chunks(0)] == [names[5]]
    with pytest.raises(DiskBusyError):
        store.power.sleep(0)
    shelf.crash()
    shelf.open()
    shelf.work()
    assert [path.name for path in shelf.chunks(0)] == names
    assert shelf.store.tallies["repair"].written_chunks == len(names) - 1


def test_no_disk_sleeps_under_a_scrub(shelf):
    store = shelf.open(disk_bytes=2 << 20)
    shelf.fill(20, 100_000)
    store.start_scrub()
    store.maintain()
    for _ in range(10):
        shelf.clock.advance(600)
        store.power.step()
    assert len(store.power.spinning()) == 36
    assert len(shelf.let_disks_sleep()) == 9


def test_a_scheduled_scrub_waits_for_the_disks_to_spin_anyway(shelf):
    store = shelf.open(scrub_interval_seconds=10_000)
    shelf.fill(3)
    shelf.let_disks_sleep()
    shelf.clock.advance(12_000)
    shelf.work()
    assert not store.tallies["scrub"].read_bytes
    shelf.fill(3)
    shelf.work()
    assert store.tallies["scrub"].read_bytes


def test_a_failure_is_remembered_across_a_restart(shelf):
    shelf.open(code="rs-6-4").fail(2)
    shelf.crash()
    assert shelf.open().power.failed() == {2}
    shelf.store.restore(2)
    shelf.close()
    assert not shelf.open().power.failed()


def test_beyond_the_code_what_can_be_read_is_served_and_the_rest_is_named(shelf):
    store = shelf.open()
    shelf.fill(60, 20_000)
    for disk in range(14):
        store.fail(disk)
    served = readable(shelf)
    assert 0 < len(served) < 60
    assert {record.key for record in store.check().lost} == shelf.expected.keys() - served
    with pytest.raises(DiskConflictError, match="cannot rebuild"):
        store.replace(5)
    for disk in range(14):
        store.restore(disk)
    assert shelf.stored() == shelf.expected


def test_a_write_that_too_few_disks_can_take_leaves_the_old_value(shelf):
    store = shelf.open(code="rs-6-4")
    shelf.put("key", 100)
    for disk in (2, 3, 4, 5):
        shelf.folder(disk).rename(shelf.root / f"away {disk}")
    with pytest.raises(UnavailableError, match="only 2 disks can be written"):
        blocks.put(store, "key", b"refused")
    shelf.crash()
    for disk in (2, 3, 4, 5):
        (shelf.root / f"away {disk}").rename(shelf.folder(disk))
    shelf.open()
    assert shelf.stored() == shelf.expected


@pytest.fixture(params=["crash", "lost index"])
def salvaging(shelf, request):
    """Six disks are away, with all copies of the newest writes, and the index is unusable."""
    shelf.open()
    shelf.fill(20, 10_000)
    shelf.put("block 0", 50)
    shelf.delete("block 1")
    shelf.put("new", 50)
    if request.param == "crash":
        shelf.crash()
    else:
        shelf.close()
        shelf.remove(index=True)
    for disk in range(6):
        shelf.folder(disk).rename(shelf.root / f"away {disk}")
    shelf.open()
    return shelf


def test_salvage_mode_serves_no_outdated_block_and_claims_no_key_is_missing(salvaging):
    assert salvaging.expected.keys() - readable(salvaging) == {"block 0", "new"}
    for key in ("block 1", "never written"):
        with pytest.raises(UnavailableError):
            blocks.get(salvaging.store, key)
    assert "block 0" in [record.key for record in salvaging.store.check().lost]


def test_salvage_mode_writes_nothing_and_ends_when_a_disk_is_back(salvaging):
    before = contents_of(salvaging.root / "disks")
    with pytest.raises(UnavailableError, match="salvage mode"):
        blocks.put(salvaging.store, "key", b"refused")
    salvaging.work()
    salvaging.close()
    assert contents_of(salvaging.root / "disks") == before
    store = salvaging.open()
    (salvaging.root / "away 2").rename(salvaging.folder(2))
    store.restore(2)
    salvaging.put("key", 10)
    assert salvaging.stored() == salvaging.expected


def test_accepting_the_loss_keeps_lost_blocks_as_errors_until_they_are_rewritten(salvaging):
    store = salvaging.store
    store.accept_loss()
    for disk in range(6):
        store.replace(disk)
    salvaging.work()
    salvaging.crash()
    store = salvaging.open()
    assert not store.engine.salvage_reason
    with pytest.raises(UnavailableError):
        blocks.get(store, "block 0")
    for key in ("block 0", "block 1", "new"):
        salvaging.put(key, 10)
    assert salvaging.stored() == salvaging.expected
    assert not store.check().lost


def test_a_disk_is_not_erased_on_trust_in_chunks_that_have_gone_unnoticed(shelf):
    store = shelf.open(code="rs-3-2")
    shelf.fill()
    shelf.chunks(0)[-1].unlink()
    with pytest.raises(DiskConflictError, match="cannot rebuild"):
        store.replace(1)
    shelf.work()
    store.replace(1)
    shelf.work()
    assert shelf.stored() == shelf.expected
