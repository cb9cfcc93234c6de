import pytest

from tests.files import contents_of


def widths_for(shelf, fills):
    placement = shelf.store.engine.catalog.placement
    size = placement.capacity_bytes() // 50
    for fill in fills:
        while len(shelf.expected) < fill * 50:
            shelf.put(f"block {len(shelf.expected)}", size - 200)
        while len(shelf.expected) > fill * 50:
            shelf.delete(next(iter(shelf.expected)))
        yield shelf.let_disks_sleep(), shelf.store.engine.catalog.stripes.width


def test_the_array_widens_and_narrows_by_itself(shelf):
    shelf.open(code="rs-8-6", layout="packed", disk_bytes=1 << 20)
    # Three disks spin at the least, since a write needs three.
    steps = [
        (len(asleep), width) for asleep, width in widths_for(shelf, [0.3, 0.6, 0.9, 0.64, 0.6, 0.3])
    ]
    assert steps == [(5, 2), (4, 4), (2, 6), (2, 6), (4, 4), (5, 2)]
    assert shelf.stored() == shelf.expected
    assert not shelf.chunks(2)


def test_merging_rewrites_no_data_and_survives_the_loss_of_all_parity(shelf):
    store = shelf.open(code="rs-6-4", layout="packed", disk_bytes=2 << 20)
    row_bytes = store.engine.catalog.placement.row_bytes
    shelf.put("first", 100 * row_bytes)
    store.flush()
    data_chunks = {
        p: d for p, d in contents_of(shelf.folder(0) / "chunks").items() if len(d) > row_bytes // 2
    }
    shelf.put("second", 100 * row_bytes)
    store.flush()
    assert data_chunks.items() <= contents_of(shelf.folder(0) / "chunks").items()
    assert len(shelf.chunks(4)) == len(shelf.chunks(0)) < len(shelf.chunks(0) + shelf.chunks(2))
    parity = contents_of(shelf.folder(4) / "chunks")
    shelf.close()
    shelf.remove([4, 5], index=True)
    store = shelf.open()
    store.replace(4)
    store.replace(5)
    shelf.work()
    assert contents_of(shelf.folder(4) / "chunks") == parity
    store.fail(0)
    store.fail(2)
    assert shelf.stored() == shelf.expected


@pytest.mark.parametrize("code", ["ldpc-36-27", "rs-7-5"])
def test_full_capacity_is_within_five_percent_of_spread(shelf, other_shelf, code):
    for each, layout in ((shelf, "packed"), (other_shelf, "spread")):
        each.open(code=code, layout=layout, disk_bytes=1 << 20)
        each.fill_up(1 << 20)
        each.fill_up(50_000)
    packed, spread = (sum(map(len, each.expected.values())) for each in (shelf, other_shelf))
    assert packed >= 0.95 * spread


@pytest.mark.parametrize(
    "code", ["ldpc-36-27-j2", "ldpc-52-39", "ldpc-76-57", "ldpc-10-5", "ldpc-64-48", "rs-36-27"]
)
@pytest.mark.parametrize("layout", ["spread", "packed"])
def test_every_store_code_sleeps_and_survives_in_both_layouts(shelf, code, layout):
    array = shelf.open(code=code, layout=layout, disk_bytes=4 << 20).array
    n, parities = array.code.n, array.code.n - array.code.k
    shelf.fill(3, 300_000)
    spinning = array.code.k if layout == "spread" else max(parities, array.distance)
    assert len(shelf.let_disks_sleep()) == n - spinning
    shelf.put("landed", 1000)
    assert shelf.stored() == shelf.expected
    assert not any(disk.spin_ups for disk in array.power.disks())
    shelf.crash()
    shelf.remove(range(array.distance - 1), index=True)
    shelf.open()
    assert shelf.stored() == shelf.expected
