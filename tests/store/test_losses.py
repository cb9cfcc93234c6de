"""Beyond the code: no old version is served, and what is lost is known by name."""

import os
import sqlite3
from contextlib import closing

import pytest

from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import _catalog, _witnesses
from coldspin.store.format import PAGE_BYTES, chunk_name
from tests.files import flip
from tests.store import blocks


def unreadable(shelf):
    """Everything else must be right."""
    keys = []
    for key in sorted(shelf.expected):
        try:
            assert blocks.get(shelf.store, key) == shelf.expected[key]
        except UnavailableError:
            keys.append(key)
    return keys


def lost_keys(store):
    records = store.page("", "", 1000)
    return [each.key for each, lost in zip(records, store.lost_among(records), strict=True) if lost]


def remove_stripe_of(shelf, key, disks):
    """With a crash, and the loss of the index."""
    with shelf.store.engine.catalog.index() as index:
        name = chunk_name(index.latest("", key)[1])
    shelf.store.engine.record()
    shelf.crash()
    shelf.remove(index=True)
    for disk in disks:
        (shelf.folder(disk) / "chunks" / name).unlink(missing_ok=True)
    return shelf.open()


def with_old_version(shelf):
    """It takes too little of its stripe for a flush to compact that."""
    shelf.open(code="rs-6-4", disk_bytes=64 << 20)
    shelf.put("key", 1000)
    shelf.fill(10, 100_000)
    return shelf.seal()


@pytest.mark.parametrize("change", ["large", "settled", "deleted", "stored again", "sealed"])
def test_a_lost_change_leaves_an_error_and_not_the_old_version(shelf, change):
    store = with_old_version(shelf)
    if change in ("deleted", "stored again"):
        shelf.delete("key")
    if change != "deleted":
        shelf.put("key", 1000 if change == "settled" else 600_000)
    if change != "large":
        store.flush()
    if change == "sealed":
        shelf.seal()
    store = remove_stripe_of(shelf, "key", range(6))
    with pytest.raises(UnavailableError):
        blocks.get(store, "key")
    assert lost_keys(store) == ["key"]
    assert blocks.get(store, "block 0") == shelf.expected["block 0"]


def test_with_no_witness_nothing_is_served_until_the_loss_is_accepted(shelf, monkeypatch):
    for module in (_catalog, _witnesses):
        monkeypatch.setattr(module, "MAX_SEALED_WITNESSES", 0)
    with_old_version(shelf)
    shelf.put("key", 600_000)
    assert not shelf.seal().engine.bookkeeper.latest.overwrites
    store = remove_stripe_of(shelf, "key", range(6))
    assert unreadable(shelf) == sorted(shelf.expected)
    assert not store.read_small_blocks([("", "key")])
    assert any("old versions" in line for line in store.diagnose().warnings)
    store.accept_loss()
    assert blocks.get(store, "block 0") == shelf.expected["block 0"]
    assert not store.diagnose().lost.blocks


def test_an_index_whose_rows_are_corrupt_is_no_full_witness(shelf, monkeypatch):
    for module in (_catalog, _witnesses):
        monkeypatch.setattr(module, "MAX_SEALED_WITNESSES", 0)
    with_old_version(shelf)
    older = set(shelf.root.glob("disks/*/chunks/*"))
    shelf.put("key", 600_000)
    shelf.close()
    for path in set(shelf.root.glob("disks/*/chunks/*")) - older:
        path.unlink()
    with closing(sqlite3.connect(shelf.root / "index" / "index.sqlite")) as index, index:
        index.execute("UPDATE records SET checksum = 0")
    shelf.open()
    assert "key" in unreadable(shelf)


def test_a_corrupt_row_of_the_index_is_no_witness_of_a_loss(shelf):
    store = shelf.open(code="rs-6-4")
    shelf.put("precious", 3000)
    index = store.engine.catalog.database.connection
    ((body,),) = index.execute("SELECT body FROM records")
    index.execute("UPDATE records SET body = ?", (body.replace(b"precious", b"preciouS"),))
    index.commit()
    assert unreadable(shelf) == ["precious"]
    shelf.work()
    assert store.diagnose().health == "ok"
    assert shelf.stored() == shelf.expected


@pytest.mark.parametrize("is_settled", [False, True])
def test_the_index_keeps_a_key_deleted_though_all_disks_go_back_by_one_ledger(shelf, is_settled):
    store = shelf.open(code="rs-6-4")
    shelf.put("key", 3000)
    shelf.put("other", 3000)
    if is_settled:
        store.flush()
    files = {path: path.read_bytes() for path in shelf.root.glob("disks/**/*") if path.is_file()}
    shelf.delete("key")
    store.flush()
    shelf.crash()
    for path in shelf.root.glob("disks/*/chunks/*"):
        path.unlink()
    for path, data in files.items():
        path.write_bytes(data)
    store = shelf.open()
    assert (store.diagnose().health, blocks.keys(store)) == ("salvage", ["other"])


def test_a_loss_of_half_the_disks_is_accepted_once_blank_ones_are_in(shelf):
    shelf.open(code="rs-6-4")
    shelf.fill(3)
    shelf.close()
    shelf.remove(range(3), index=True)
    store = shelf.open()
    with pytest.raises(UnavailableError, match="coldspin disk replace"):
        store.accept_loss()
    store.replace(0)
    store.accept_loss()
    assert store.diagnose().health == "damaged"


def test_the_index_keeps_a_key_deleted_though_its_log_is_cut_back(shelf):
    shelf.open(code="rs-6-4")
    shelf.put("key", 100)
    lengths = {path: path.stat().st_size for path in shelf.root.glob("disks/*/chunks/*")}
    shelf.delete("key")
    shelf.crash()
    for path, length in lengths.items():
        os.truncate(path, length)
    store = shelf.open()
    assert store.diagnose().health == "salvage"
    store.accept_loss()
    assert store.stat("key") is None


def test_the_index_keeps_a_key_deleted_though_every_ledger_is_lost(shelf):
    store = shelf.open(code="rs-6-4")
    shelf.put("key", 100)
    log = {path: path.read_bytes() for path in shelf.root.glob("disks/*/chunks/*")}
    store.flush()
    shelf.delete("key")
    store.flush()
    shelf.close()
    assert not shelf.chunk_bytes()
    for path, data in log.items():
        path.write_bytes(data)
    for path in shelf.root.glob("disks/*/ledger"):
        path.unlink()
    assert blocks.keys(shelf.open()) == []


@pytest.mark.parametrize("code", ["rs-8-6", "ldpc-10-5"])
def test_lost_blocks_are_named_with_no_access_and_return_with_their_disks(shelf, code):
    store = shelf.open(code=code, disk_bytes=16 << 20)
    shelf.fill(200, 10_000)
    failed = range(store.code.n - store.code.k + 1)
    for disk in failed:
        store.fail(disk)
    accesses = sum(disk.reads for disk in store.array.disks)
    diagnosis, listed = store.diagnose(), lost_keys(store)
    first, marker = store.lost(("", ""), 7)
    rest, end = store.lost(marker, 1000)
    assert sum(disk.reads for disk in store.array.disks) == accesses
    assert listed == [record.key for record in first + rest] == unreadable(shelf)
    assert (len(first), end) == (7, None)
    assert 7 < len(listed) == diagnosis.lost.blocks < 200
    assert diagnosis.findings[0].what == f"{len(listed)} blocks are lost"
    store.check()
    events = {event.kind: event.reason for event in store.power.events(0, 1000)}
    assert events["loss"] in events["scrub"]
    assert f"{len(failed)} failed disks" in events["scrub"]
    for disk in failed:
        store.restore(disk)
    assert not store.diagnose().lost.blocks


def test_rot_beyond_the_code_costs_only_the_blocks_that_it_touches(shelf):
    shelf.open(code="rs-6-4")
    shelf.fill(100, 10_000)
    store = shelf.seal()
    for disk in range(3):
        flip(shelf.chunks(disk)[0], 20 * PAGE_BYTES)
    assert not lost_keys(store)
    lost = unreadable(shelf)
    shelf.work()
    assert lost_keys(store) == lost
    assert 0 < len(lost) <= 6


@pytest.mark.parametrize("restarts", [False, True])
def test_blocks_stay_lost_on_blank_disks_until_they_are_deleted(shelf, restarts):
    store = shelf.open(code="rs-6-4")
    shelf.fill(100, 10_000)
    for disk in range(3):
        store.fail(disk)
    lost = lost_keys(store)
    for disk in range(3):
        store.replace(disk, force=True)
    assert lost_keys(store) == lost
    store = shelf.seal() if restarts else store
    shelf.work()
    assert store.diagnose().lost.blocks == len(lost) == len(unreadable(shelf)) > 0
    for key in lost:
        shelf.delete(key)
    shelf.work()
    assert store.diagnose().health == "ok"
