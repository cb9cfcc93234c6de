import pytest

from coldspin.store._errors import DiskConflictError, OpenError

MIB = 1 << 20
SIZES = [size * MIB for size in (4, 4, 8, 8, 12, 16, 16, 16)]
IDEAL_BYTES = 0.9 * sum(SIZES[:-2])


def stored_bytes(shelf):
    return sum(map(len, shelf.expected.values()))


@pytest.mark.long
@pytest.mark.parametrize("layout", ["packed", "spread"])
@pytest.mark.parametrize("order", [range(8), (5, 0, 6, 2, 4, 7, 1, 3)])
def test_mixed_disks_hold_all_but_the_largest_and_again_after_deletes(
    shelf, other_shelf, layout, order
):
    sizes = [SIZES[disk] for disk in order]
    store = shelf.open(sizes, code="rs-8-6", layout=layout)
    assert store.overview().capacity_bytes == int(IDEAL_BYTES)
    shelf.fill_up(250_000)
    assert stored_bytes(shelf) > 0.98 * IDEAL_BYTES
    for key in shelf.random.sample(sorted(shelf.expected), 60):
        shelf.delete(key)
    shelf.fill_up(170_000)
    assert stored_bytes(shelf) > 0.98 * IDEAL_BYTES
    for disk, size in enumerate(sizes):
        assert sum(path.stat().st_size for path in shelf.chunks(disk)) <= size
    assert shelf.survives(other_shelf, [order.index(7), order.index(4)])


def test_packed_keeps_data_on_the_largest_disks_and_parity_on_none_smaller(shelf):
    store = shelf.open(SIZES[::-1], code="rs-8-6", layout="packed")
    shelf.fill(20, 500_000)
    roles = [disk.role for disk in store.disks()]
    assert roles == ["data", "parity", "parity", "data", "data", "unused", "unused", "unused"]
    assert shelf.let_disks_sleep() == {1, 2, 5, 6, 7}


def test_a_little_free_room_on_a_small_disk_does_not_rewrite_every_narrow_stripe(shelf):
    store = shelf.open([size * MIB for size in (2, 2, 16, 16, 16)], code="rs-5-3")
    shelf.fill(60, 250_000)
    for number in range(3):
        shelf.delete(f"block {number}")
    before = store.tallies["settle"].read_bytes
    store.flush()
    assert store.tallies["settle"].read_bytes - before < 1_500_000


def test_sizes_are_remembered_and_cannot_be_set_below_the_data(shelf):
    shelf.open(SIZES, code="rs-8-6")
    shelf.fill(40, 500_000)
    shelf.close()
    assert [disk.size_bytes for disk in shelf.open().disks()] == SIZES
    shelf.close()
    with pytest.raises(OpenError, match="too many for a disk size of 1048576"):
        shelf.open([MIB])
    assert shelf.open([6 * MIB]).overview().capacity_bytes == int(IDEAL_BYTES + 0.9 * 2 * MIB)
    assert shelf.stored() == shelf.expected


@pytest.mark.parametrize("has_failed", [False, True])
def test_a_larger_replacement_adds_its_space_and_one_too_small_is_refused(shelf, has_failed):
    store = shelf.open([2 * MIB, *[4 * MIB] * 4], code="rs-5-3")
    shelf.fill(30, 250_000)
    if has_failed:
        store.fail(0)
    spare = shelf.add_spare(MIB)
    with pytest.raises(DiskConflictError, match="too few to stand in for disk 0"):
        store.swap(0)
    assert not any(spare.iterdir())
    shelf.sizes[str(spare)] = 4 * MIB
    store.swap(0)
    shelf.work()
    shelf.sizes.clear()
    store = shelf.seal()
    assert (store.disks()[0].folder, store.diagnose().health) == (str(spare), "ok")
    shelf.fill_up(100_000)
    assert stored_bytes(shelf) > 0.97 * 0.9 * 12 * MIB
    assert shelf.stored() == shelf.expected


def test_one_larger_disk_among_equals_moves_no_data(shelf):
    store = shelf.open(code="rs-5-3", layout="packed", disk_bytes=4 * MIB)
    shelf.fill(20, 250_000)
    shelf.add_spare(16 * MIB)
    store.swap(0)
    shelf.work()
    before = shelf.chunks(1)
    store.flush()
    assert shelf.chunks(1) == before


def test_rows_change_their_form_safely_when_a_much_smaller_disk_comes(shelf):
    store = shelf.open([64 * MIB] * 5, code="rs-5-3", layout="packed")
    shelf.put("appended", 1_000_000)
    shelf.add_spare(60 * MIB)
    store.swap(2)
    shelf.put("whole", 500_000)
    assert shelf.stored() == shelf.expected


@pytest.mark.long
def test_a_full_array_whose_parity_disks_have_failed_still_deletes(shelf):
    """Compaction then makes three copies on the small disks, and must stop short of their end."""
    sizes = [64 << 20] * 2 + [128 << 20] * 3
    store = shelf.open(sizes, code="rs-5-3", layout="packed")
    shelf.fill(int(store.overview().capacity_bytes * 0.9) // 320_170, 320_000)
    for disk in (3, 4):
        store.fail(disk)
    shelf.fill_up(320_000)
    for key in shelf.random.sample(list(shelf.expected), len(shelf.expected)):
        shelf.delete(key)
    assert not store.overview().blocks
