"""Folders that a disk has left, or has not reached yet, must never pass for it."""

import shutil
from contextlib import contextmanager

import pytest

from coldspin.store._errors import NoSpareError, OpenError, UnavailableError


@contextmanager
def started_without(shelf, *folders):
    shelf.close()
    for folder in folders:
        folder.rename(shelf.root / f"unmounted {folder.name}")
        folder.mkdir()
    yield shelf.open()
    shelf.work()
    shelf.close()
    for folder in folders:
        folder.rmdir()
        (shelf.root / f"unmounted {folder.name}").rename(folder)
    shelf.open()


def test_a_replaced_drive_does_not_come_back_while_its_successor_is_unmounted(shelf):
    store = shelf.open(code="rs-5-4")
    shelf.fill(5)
    spares = [shelf.add_spare(), shelf.add_spare()]
    for disk in (0, 1):
        store.fail(disk)
        store.swap(disk)
        shelf.work()
    shelf.put("later", 3 << 20)
    store.flush()
    with started_without(shelf, *spares) as store:
        assert store.power.failed() == {0, 1}
    assert (shelf.store.diagnose().health, shelf.stored()) == ("ok", shelf.expected)


def test_half_a_copy_does_not_become_the_disk_while_that_is_unmounted(shelf):
    store = shelf.open(code="rs-5-4", disk_bytes=2 << 20)
    shelf.fill()
    spare = shelf.add_spare()
    store.fail(0)
    store.swap(2)
    while len(list(spare.glob("chunks/*"))) < 3:
        store.maintain()
    with started_without(shelf, shelf.folder(2)) as store:
        assert store.power.failed() == {0, 2}
    shelf.work()
    assert (shelf.store.disks()[2].folder, shelf.stored()) == (str(spare), shelf.expected)


def test_used_disks_among_the_spares_do_not_decide_which_array_this_is(shelf, other_shelf):
    for each, code in ((shelf, "rs-3-2"), (other_shelf, "rs-6-4")):
        each.open(code=code)
        each.put("key", len(code) + each.store.code.n)
        each.close()
    for disk in range(6):
        shutil.copytree(other_shelf.folder(disk), shelf.root / f"spare {disk}")
    shelf.open()
    assert shelf.stored() == shelf.expected
    shelf.close()
    shelf.remove(range(3))
    with pytest.raises(OpenError, match="there is an index but no disk with a label"):
        shelf.open()
    shelf.remove(index=True)
    shelf.open(code="rs-3-2")
    assert not shelf.stored()


def test_the_two_drives_of_a_swap_may_change_places(shelf):
    store = shelf.open(code="rs-5-3", disk_bytes=2 << 20)
    shelf.fill()
    spare = shelf.add_spare()
    (shelf.folder(2) / "old drive").touch()
    store.swap(2)
    while len(list(spare.glob("chunks/*"))) < 3:
        store.maintain()
    shelf.close()
    spare.rename(shelf.root / "out")
    shelf.folder(2).rename(spare)
    (shelf.root / "out").rename(shelf.folder(2))
    shelf.open()
    shelf.work()
    assert {path.name for path in spare.iterdir()} == {"old drive", "retired-by-coldspin", "chunks"}
    assert (shelf.store.diagnose().health, shelf.stored()) == ("ok", shelf.expected)


def test_a_disk_that_is_mounted_late_is_expected_where_it_last_was(shelf):
    store = shelf.open(code="rs-5-3")
    shelf.fill(5)
    spare, _ = shelf.add_spare(), shelf.add_spare()
    store.swap(1)
    shelf.work()
    shelf.close()
    spare.rename(shelf.root / "unmounted")
    spare.mkdir()
    store = shelf.open()
    (shelf.root / "unmounted").replace(spare)
    store.restore(1)
    assert store.diagnose().health == "ok"


def test_a_spare_with_somebody_s_files_is_not_free(shelf):
    store = shelf.open(code="rs-5-3")
    spare = shelf.add_spare()
    (spare / "lost+found").mkdir()
    (spare / "ledger").write_text("my accounts")
    with pytest.raises(NoSpareError, match="is not empty: it holds 'ledger'"):
        store.swap(1)
    (spare / "ledger").unlink()
    store.swap(1)


def test_a_spare_that_takes_no_ledger_does_not_end_the_swap(shelf):
    store = shelf.open([4 << 20] * 5, code="rs-5-3")
    shelf.fill(5)
    spare = shelf.add_spare(32 << 20)
    store.swap(2)
    (spare / "ledger.new").mkdir()
    shelf.work()
    assert (store.diagnose().health, store.overview().reshape.running) == ("degraded", True)
    disk = shelf.seal().disks()[2]
    assert (disk.folder, disk.size_bytes) == (str(shelf.folder(2)), 4 << 20)


def test_an_array_opens_when_all_that_is_left_of_it_lies_in_spares(shelf):
    store = shelf.open(code="rs-2-1")
    shelf.put("key", 100)
    shelf.add_spare()
    store.fail(0)
    store.swap(0)
    shelf.work()
    shelf.close()
    shelf.remove([0, 1], index=True)
    shelf.open()
    assert shelf.stored() == shelf.expected


def test_a_bare_label_in_a_place_does_not_hide_an_array_that_lies_in_spares(shelf):
    store = shelf.open(code="rs-2-1")
    shelf.put("key", 100)
    shelf.add_spare()
    store.fail(0)
    store.swap(0)
    shelf.work()
    shelf.close()
    label = (shelf.folder(1) / "label").read_bytes()
    shelf.remove([0, 1], index=True)
    shelf.folder(1).mkdir()
    (shelf.folder(1) / "label").write_bytes(label)
    shelf.open()
    assert shelf.stored() == shelf.expected


def test_no_swap_begins_while_the_index_is_being_rebuilt(shelf):
    store = shelf.open(code="rs-5-3")
    shelf.fill(5)
    spare = shelf.add_spare()
    store.engine.catalog.close("the index failed")
    with pytest.raises(UnavailableError, match="the index failed"):
        store.swap(1)
    assert (store.array.roster.label.swap, list(spare.iterdir())) == (None, [])
    shelf.work()
    store.swap(1)
    shelf.work()
    assert (store.disks()[1].folder, shelf.stored()) == (str(spare), shelf.expected)
