"""Landing, settling, compaction and the full array."""

from contextlib import suppress

import pytest

from coldspin.store import BLOCKS, Edit
from coldspin.store._errors import ArrayFullError
from tests.store import blocks


def test_compaction_returns_the_space_of_deleted_and_overwritten_blocks(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=8 << 20)
    shelf.fill(100, 50_000)
    full = shelf.chunk_bytes()
    for number in range(0, 100, 2):
        shelf.delete(f"block {number}")
    shelf.put("block 1", 50_000)
    store.flush()
    assert shelf.chunk_bytes() < 0.56 * full
    assert shelf.stored() == shelf.expected
    for key in list(shelf.expected):
        shelf.delete(key)
    store.flush()
    assert shelf.chunk_bytes() == 0


def test_a_reader_keeps_its_block_through_a_delete_and_a_compaction(shelf):
    store = shelf.open(code="rs-6-4")
    shelf.put("key", 5 << 20)
    data = shelf.expected["key"]
    with store.open("key") as reader:
        windows = reader.windows()
        first = b"".join(next(windows))
        shelf.delete("key")
        store.flush()
        assert first + b"".join(b"".join(window) for window in windows) == data
    store.flush()
    assert shelf.chunk_bytes() == 0


@pytest.mark.parametrize("crashes", [False, True])
def test_an_unfinished_upload_leaves_nothing(shelf, crashes):
    upload = shelf.open(code="rs-6-4").upload()
    blocks.send(upload, bytes(5 << 20))
    assert shelf.chunk_bytes()
    if crashes:
        shelf.crash()
        shelf.open()
    else:
        upload.close()
    shelf.store.flush()
    assert shelf.chunk_bytes() == 0


def test_writes_that_wait_together_share_a_stripe(shelf):
    store = shelf.open()
    uploads = [store.upload() for _ in range(20)]
    for number, upload in enumerate(uploads):
        upload.add(b"x" * 100)
        store.submit(blocks.setting(str(number), upload), upload)
    assert store.commit_next()
    assert len(blocks.keys(store)) == 20
    assert len(list(shelf.root.glob("disks/*/chunks/*"))) == 6


def test_landed_blocks_settle_after_a_day_with_one_wake(shelf):
    store = shelf.open()
    sleepers = shelf.let_disks_sleep()
    shelf.put("key", 1000)
    shelf.clock.advance(23 * 3600)
    shelf.work()
    assert not any(disk.spin_ups for disk in store.power.disks())
    shelf.clock.advance(3600)
    shelf.work()
    assert not store.engine.catalog.stripes.landed_at
    assert {
        disk.id: disk.spin_ups for disk in store.power.disks() if disk.spin_ups
    } == dict.fromkeys(sleepers, 1)


def test_spread_puts_user_data_on_every_disk(shelf):
    store = shelf.open(disk_bytes=2 << 20)
    shelf.fill(20, 100_000)
    stripes = store.engine.catalog.stripes.by_id.values()
    assert {disk for stripe in stripes for disk in stripe.data_disks} == set(range(36))


@pytest.mark.parametrize("layout", ["spread", "packed"])
def test_a_full_array_still_reads_deletes_compacts_and_restarts(shelf, layout):
    store = shelf.open(code="rs-6-4", layout=layout, disk_bytes=2 << 20)
    for size in (100_000, 3000, 0):
        shelf.fill_up(size)
        assert sum(map(len, shelf.expected.values())) > 0.85 * 4 * (2 << 20)
    with pytest.raises(ArrayFullError):
        blocks.put(store, "block 0 of 100000", bytes(100_000))
    shelf.crash()
    store = shelf.open()
    assert shelf.stored() == shelf.expected
    for key in list(shelf.expected)[::3]:
        shelf.delete(key)
    shelf.put("more", 1 << 20)
    store.flush()
    assert shelf.stored() == shelf.expected
    assert all(sum(p.stat().st_size for p in shelf.chunks(disk)) <= 2 << 20 for disk in range(6))


def test_settling_copies_each_byte_once_where_rows_cut_through_extents(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=256 << 20)
    assert shelf.let_disks_sleep()
    for number in range(12):
        shelf.put(f"block {number}", 1_500_000)
    store.flush()
    assert shelf.chunk_bytes() < 1.02 * 12 * 1_500_000 * 6 / 4
    assert shelf.stored() == shelf.expected


@pytest.mark.long
def test_an_array_full_of_long_keys_can_be_emptied(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=1 << 20, rows_per_stripe=2)
    with suppress(ArrayFullError):
        while True:
            shelf.put(shelf.random.randbytes(512).hex(), 1)
    shelf.work()
    for key in list(shelf.expected)[::2] + list(shelf.expected)[1::2]:
        shelf.delete(key)
    store.flush()
    store.flush()
    assert shelf.chunk_bytes() == 0


def fill_with_described_blocks(shelf):
    store = shelf.open(code="rs-6-4", layout="packed", disk_bytes=1 << 20)
    with suppress(ArrayFullError):
        while True:
            key, data = f"block {len(shelf.expected)}", shelf.random.randbytes(20_000)
            blocks.put(store, key, data, long_note(shelf))
            shelf.expected[key] = data
    return store


def long_note(shelf):
    return {"note": shelf.random.randbytes(3000).hex()}


def test_an_edit_cannot_grow_a_record_on_a_full_array_by_many_short_names(shelf):
    store = fill_with_described_blocks(shelf)
    blocks.edit(store, "block 0", long_note(shelf))
    with pytest.raises(ArrayFullError):
        blocks.edit(store, "block 0", {f"{number:03x}": "" for number in range(2000)})


def test_edits_leave_room_for_deletes_on_a_full_array_that_cannot_settle(shelf):
    store = fill_with_described_blocks(shelf)
    store.fail(0)
    store.fail(1)
    with suppress(ArrayFullError):
        for key in shelf.random.choices(list(shelf.expected), k=200):
            blocks.edit(store, key, long_note(shelf))
    for key in list(shelf.expected)[:8]:
        shelf.delete(key)
    assert shelf.stored() == shelf.expected


def with_gaps(shelf):
    """Nearly full, with a fifth of every stripe deleted. Returns how many blocks that was."""
    store = shelf.open(code="rs-6-4", disk_bytes=8 << 20)
    shelf.fill(int(store.overview().capacity_bytes * 0.95) // 32_000, 32_000)
    gone = list(shelf.expected)[::5]
    store.commit(lambda _: [Edit(BLOCKS, key) for key in gone])
    shelf.expected = {key: data for key, data in shelf.expected.items() if key not in gone}
    return len(gone)


def test_a_write_that_needs_room_waits_for_a_few_stripes_of_many(shelf):
    count, tally, waits = with_gaps(shelf), shelf.store.tallies["settle"], []
    for number in range(count // 2):
        before = tally.read_bytes
        shelf.put(f"new {number}", 32_000)
        waits.append(tally.read_bytes - before)
    assert 0 < max(waits) < shelf.store.overview().capacity_bytes / 10
    assert shelf.stored() == shelf.expected


def test_compaction_begins_before_a_write_has_to_wait_for_it(shelf):
    count, tally = with_gaps(shelf), shelf.store.tallies["settle"]
    for number in range(count // 2):
        shelf.work()
        before = tally.read_bytes
        shelf.put(f"new {number}", 32_000)
        assert tally.read_bytes == before
    reasons = [event.reason for event in shelf.store.power.events(0, 1000)]
    assert any("twice the room" in reason for reason in reasons)
