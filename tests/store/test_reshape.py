import shutil

import pytest

from coldspin.codecs import InvalidCodeError, get_code
from coldspin.policy._controller import SleepRefusedError
from coldspin.store._errors import ArrayFullError, DiskConflictError, UnavailableError
from tests.files import contents_of

MIB = 1 << 20


def is_moving(store):
    return store.overview().reshape.running


def steps(shelf, each):
    """Background work, with a pause after so many steps, for as long as a move runs."""
    while is_moving(shelf.store):
        assert sum(shelf.store.maintain() for _ in range(each))
        yield


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (("rs-5-3", "spread"), ("rs-6-4", None)),
        (("rs-6-4", "spread"), ("ldpc-10-5", "packed")),
        (("ldpc-10-5", "packed"), ("rs-4-2", None)),
        (("rs-8-6", "spread"), (None, "packed")),
        (("rs-8-6", "packed"), ("rs-8-4", "spread")),
    ],
)
def test_every_moment_of_a_reshape_survives_the_lesser_of_the_two_codes(
    shelf, other_shelf, old, new
):
    store = shelf.open(code=old[0], layout=old[1], disk_bytes=2 * MIB)
    shelf.fill(12, 60_000)
    shelf.put("landed", 100)
    code = get_code(new[0] or old[0])
    least = min(code.minimum_distance, store.code.minimum_distance) - 1
    outlook = store.reshape(new[0] and code, new[1])
    assert outlook.failures_survived == least
    assert 720_000 < outlook.move_bytes == store.overview().reshape.total < 730_000
    done = []
    for _ in steps(shelf, 8):
        shelf.put(f"meanwhile {len(done)}", 3000)
        done.append(store.overview().reshape.done)
        assert store.diagnose().failures_survived >= least
        assert shelf.survives(other_shelf, shelf.random.sample(range(len(store.disks())), least))
    assert done == sorted(done)
    assert len(set(done)) > 2
    # The settings that it was created with do not keep it from starting.
    shelf.close()
    store = shelf.open(code=old[0], layout=old[1])
    assert (store.code, store.layout, len(store.disks())) == (code, new[1] or old[1], code.n)
    assert store.diagnose().failures_survived == code.minimum_distance - 1
    assert shelf.survives(other_shelf, range(code.minimum_distance - 1))
    left = [path for path in shelf.root.glob("disks/*/**/*") if path.is_file()]
    assert {int(path.relative_to(shelf.root).parts[1]) for path in left} == set(range(code.n))


def test_the_sleep_rule_covers_old_and_new_stripes_together(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=2 * MIB)
    shelf.fill(20, 60_000)
    store.reshape(get_code("rs-10-5"), None)
    next(steps(shelf, 20))
    # A move that is under way keeps its disks spinning, and one that has stopped does not.
    store.engine.maintenance.settling.end()
    for disk in (0, 1, 7):
        store.power.sleep(disk)
    with pytest.raises(SleepRefusedError, match="could not be read without disks 0, 1, 2"):
        store.power.sleep(2)
    assert shelf.stored() == shelf.expected
    assert set(range(10)) - store.power.spinning() == {0, 1, 7}
    shelf.work()
    shelf.clock.advance(100)
    for disk in (0, 1, 2):
        store.power.sleep(disk)


def test_a_full_array_takes_writes_as_soon_as_it_grows(shelf):
    store = shelf.open(code="rs-5-3", disk_bytes=8 * MIB)
    shelf.fill_up(250_000)
    store.reshape(get_code("rs-6-4"), None)
    for number in range(8):
        shelf.put(f"more {number}", 250_000)
    move = store.overview().reshape
    assert move.done < move.total / 2
    shelf.fill_up(200_000)
    shelf.work()
    assert not is_moving(store)
    assert sum(map(len, shelf.expected.values())) > 0.98 * 0.9 * 4 * 8 * MIB
    assert shelf.stored() == shelf.expected


def test_a_trial_and_a_refusal_change_nothing(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=MIB)
    shelf.fill(30, 100_000)
    before = contents_of(shelf.root / "disks")
    assert store.reshape(get_code("rs-8-6"), None, is_trial=True).joining_folders == [
        str(shelf.folder(disk)) for disk in (6, 7)
    ]
    for change in (lambda: store.reshape(get_code("rs-7-3"), None), lambda: store.drain(2)):
        with pytest.raises(ArrayFullError, match="the data would not fit"):
            change()
    with pytest.raises(InvalidCodeError, match="the store needs GF"):
        store.reshape(get_code("ldpc-10-5-gf8"), None)
    assert (store.code.name, is_moving(store)) == ("rs-6-4", False)
    assert contents_of(shelf.root / "disks") == before


def test_a_new_disk_is_never_made_of_a_folder_that_holds_another_array(shelf, other_shelf):
    other_shelf.open(code="rs-3-2")
    other_shelf.put("theirs", 100)
    other_shelf.close()
    store = shelf.open(code="rs-4-2")
    shutil.copytree(other_shelf.folder(0), shelf.folder(4))
    with pytest.raises(DiskConflictError, match="04 belongs to another array"):
        store.reshape(get_code("rs-5-3"), None)
    assert contents_of(shelf.folder(4)) == contents_of(other_shelf.folder(0))


def test_a_reshape_can_be_turned_back_half_way(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=2 * MIB)
    shelf.fill(20, 60_000)
    store.reshape(get_code("rs-4-2"), None)
    next(steps(shelf, 30))
    moved = store.overview().reshape.done
    assert store.reshape(get_code("rs-6-4"), None).move_bytes == moved
    shelf.work()
    assert (len(store.disks()), is_moving(store), shelf.stored()) == (6, False, shelf.expected)


@pytest.mark.long_after(2)
@pytest.mark.parametrize("layout", ["spread", "packed"])
@pytest.mark.parametrize(("disk", "has_failed"), [(0, False), (5, False), (1, True)])
def test_a_drained_disk_leaves_the_full_margin(shelf, other_shelf, layout, disk, has_failed):
    store = shelf.open(code="rs-6-4", layout=layout, disk_bytes=2 * MIB)
    shelf.fill(20, 60_000)
    shelf.put("landed", 100)
    if has_failed:
        store.fail(disk)
    assert store.drain(disk).capacity_bytes == int(0.9 * 3 * 2 * MIB)
    next(steps(shelf, 10))
    shelf.crash()
    store = shelf.open()
    assert store.overview().reshape.job == "drain"
    shelf.work()
    assert has_failed or not shelf.chunks(disk)
    shelf.close()
    shelf.remove([disk])
    store = shelf.open()
    diagnosis = store.diagnose()
    assert (diagnosis.health, diagnosis.warnings, diagnosis.failures_survived) == ("ok", [], 2)
    assert shelf.survives(other_shelf, [2, 3])
    assert len(shelf.let_disks_sleep() - {disk}) == 2
    with pytest.raises(DiskConflictError, match="was drained"):
        store.restore(disk)
    store.replace(disk)
    assert shelf.seal().overview().capacity_bytes == int(0.9 * 4 * 2 * MIB)
    assert shelf.stored() == shelf.expected


def test_a_drain_can_be_called_off_and_never_takes_the_last_data_disk(shelf):
    store = shelf.open(code="rs-4-2", disk_bytes=2 * MIB)
    shelf.fill(5, 60_000)
    store.drain(0)
    with pytest.raises(DiskConflictError, match="2 disks would be left"):
        store.drain(1)
    store.keep(0)
    assert not is_moving(store)
    with pytest.raises(DiskConflictError, match="neither drained nor copied"):
        store.keep(0)


def test_a_change_of_code_needs_most_disks_of_both(shelf):
    store = shelf.open(code="rs-6-2")
    for disk in range(3):
        store.fail(disk)
    with pytest.raises(UnavailableError, match="Nothing was changed"):
        store.reshape(get_code("rs-12-10"), None)


def test_disks_that_missed_a_reshape_cannot_pass_for_the_whole_array(shelf, other_shelf):
    """The new code's writes lie on fewer disks than the old one could lose."""
    store = shelf.open(code="rs-8-3", disk_bytes=2 * MIB)
    shelf.put("key", 100)
    store.flush()
    shelf.let_disks_sleep()
    store.reshape(get_code("rs-8-7"), None)
    shelf.put("key", 100)
    (log,) = (store.engine.catalog.stripes.by_id[i] for i in store.engine.catalog.stripes.landed_at)
    shelf.crash()
    shelf.remove(log.disks, index=True)
    assert shelf.open().diagnose().health == "salvage"


def test_a_swap_keeps_the_whole_margin_at_every_step_and_resumes(shelf, other_shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=2 * MIB)
    shelf.fill(20, 60_000)
    spare = shelf.add_spare()
    store.swap(1)
    assert store.disks()[1].copying_to == str(spare)
    for number, _ in enumerate(steps(shelf, 6)):
        shelf.put(f"meanwhile {number}", 20_000)
        assert shelf.store.diagnose().failures_survived == 2
        assert shelf.survives(other_shelf, [0, 2])
        if number == 3:
            copied = {path: path.stat().st_ino for path in spare.glob("chunks/*")}
            shelf.crash()
            store = shelf.open()
    assert copied
    assert all(path.stat().st_ino == inode for path, inode in copied.items())
    assert (store.disks()[1].folder, store.tallies["repair"].written_chunks) == (str(spare), 0)
    assert list(map(str, contents_of(shelf.folder(1)))) == ["retired-by-coldspin"]
    with pytest.raises(DiskConflictError, match="no folder of spare_folders is free"):
        store.swap(2)


def test_a_swap_mends_what_the_old_disk_has_lost_and_outlives_it(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=2 * MIB)
    shelf.fill(20, 60_000)
    shelf.chunks(1)[0].write_bytes(b"rot")
    spare = shelf.add_spare()
    store.swap(1)
    next(steps(shelf, 10))
    shelf.remove([1])
    shelf.work()
    assert (store.disks()[1].folder, store.diagnose().health) == (str(spare), "ok")
    assert store.check().damaged_chunks == 0


def test_a_spare_that_fails_harms_nothing_and_its_swap_can_be_called_off(shelf):
    store = shelf.open(code="rs-6-4", disk_bytes=2 * MIB)
    shelf.fill(20, 60_000)
    spare = shelf.add_spare()
    store.swap(1)
    next(steps(shelf, 10))
    shutil.rmtree(spare)
    shelf.work()
    diagnosis = store.diagnose()
    assert (diagnosis.health, diagnosis.failures_survived) == ("ok", 2)
    assert "the swap stopped" in diagnosis.warnings[0]
    store.keep(1)
    shelf.work()
    assert (store.diagnose().warnings, is_moving(store)) == ([], False)


def test_a_reshape_that_has_begun_ends_without_most_of_the_old_disks(shelf):
    store = shelf.open(code="rs-4-2", disk_bytes=2 * MIB)
    shelf.fill(20, 60_000)
    store.reshape(get_code("rs-12-6"), None)
    next(steps(shelf, 5))
    store.fail(0)
    store.fail(1)
    store = shelf.seal()
    shelf.put("later", 100)
    assert store.drain(0, is_trial=True).failures_survived == 0
    shelf.work()
    assert (is_moving(store), shelf.stored()) == (False, shelf.expected)


@pytest.mark.long
@pytest.mark.parametrize("layout", ["spread", "packed"])
def test_no_write_waits_for_much_of_a_move_while_clients_overwrite(shelf, layout):
    store = shelf.open(code="rs-6-4", layout=layout, disk_bytes=8 * MIB)
    shelf.fill(75, 200_000)
    total = store.drain(1).move_bytes
    for number, _ in enumerate(steps(shelf, 1)):
        before = store.overview().reshape.done
        shelf.put(f"churn {number % 3}", 200_000)
        assert store.overview().reshape.done - before < total / 8
    assert shelf.stored() == shelf.expected
