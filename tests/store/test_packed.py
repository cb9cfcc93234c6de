import math

import pytest

from coldspin.codecs import get_code
from coldspin.disk_sim.model._profiles import BUILT_IN_DRIVES
from coldspin.store import Placement, WidthPlan
from tests.files import contents_of

DAY = 24 * 3600


def fill_to(shelf, percent):
    size = shelf.store.engine.catalog.placement.capacity_bytes() // 100
    while len(shelf.expected) < percent:
        shelf.put(f"block {shelf.random.random()}", size - 300)
    for key in shelf.random.sample(sorted(shelf.expected), len(shelf.expected) - percent):
        shelf.delete(key)


def width(shelf):
    return shelf.store.engine.catalog.stripes.width


@pytest.mark.long
@pytest.mark.parametrize("code", ["rs-8-6", "rs-12-9"])
def test_the_array_widens_and_narrows_by_itself_a_disk_at_a_time(shelf, code):
    array = shelf.open(code=code, layout="packed", disk_bytes=2 << 20).array
    n, k = array.roster.code.n, array.roster.code.k
    for percent in [*range(2, 100, 11), *range(99, 0, -11)]:
        fill_to(shelf, percent)
        for _ in range(4):
            shelf.clock.advance(DAY)
            asleep = shelf.let_disks_sleep()
        # A write needs d disks, so no fewer spin.
        assert asleep == set(range(max(array.roster.distance, math.ceil(percent * k / 100)), n))
    assert shelf.stored() == shelf.expected
    assert not shelf.chunks(array.roster.distance)


@pytest.mark.long
def test_a_wider_array_rewrites_only_as_much_as_the_new_data_needs(shelf):
    store = shelf.open(code="rs-14-12", layout="packed", disk_bytes=4 << 20)
    fill_to(shelf, 83)
    store.flush()
    assert width(shelf) == 10
    before = contents_of(shelf.folder(0) / "chunks")
    fill_to(shelf, 84)
    store.flush()
    assert width(shelf) == 11
    kept = before.items() & contents_of(shelf.folder(0) / "chunks").items()
    assert 0.7 < len(kept) / len(before) < 1
    shelf.close()
    shelf.remove([0, 10], index=True)
    shelf.open()
    assert shelf.stored() == shelf.expected


def test_an_unused_disk_stands_in_for_a_failed_one_until_that_is_back(shelf):
    store = shelf.open(code="rs-8-6", layout="packed", disk_bytes=1 << 20)
    store.fail(1)
    fill_to(shelf, 45)
    store.flush()
    assert [bool(shelf.chunks(disk)) for disk in range(6)] == [1, 0, 1, 1, 0, 0]
    store.restore(1)
    store.flush()
    assert [bool(shelf.chunks(disk)) for disk in range(6)] == [1, 1, 1, 0, 0, 0]
    assert shelf.stored() == shelf.expected


@pytest.mark.parametrize(("terabytes_a_day", "step"), [(0.1, 1), (0.3, 1), (2, 3), (15, 9)])
def test_steps_on_a_shelf_of_real_size_follow_the_growth(terabytes_a_day, step):
    placement = Placement(get_code("ldpc-36-27"), 6, "packed", [20 * 10**12] * 36)
    full = placement.capacity_bytes(10)
    plan = WidthPlan(placement, BUILT_IN_DRIVES["es2"], full - int(10 * terabytes_a_day * 1e12), 0)
    assert plan.wanted(10, 11, full + 1, 10 * DAY) == 10 + step


def test_a_spare_disk_is_given_up_once_it_has_used_what_that_costs():
    placement = Placement(get_code("ldpc-36-27"), 6, "packed", [20 * 10**12] * 36)
    live_bytes, drive = placement.capacity_bytes(10), BUILT_IN_DRIVES["es2"]
    plan = WidthPlan(placement, drive, live_bytes, 0)
    days = next(day for day in range(1000) if plan.wanted(11, 10, live_bytes, day * DAY) == 10)
    # 18 TB at the drive's rate: 10 disks read and 19 write, and 9 spin through both.
    seconds, spin_watts = (
        18e12 / drive.transfer_bytes_per_second,
        drive.idle_watts - drive.standby_watts,
    )
    joules = seconds * (29 * (drive.active_watts - drive.idle_watts) + 18 * spin_watts)
    assert days == math.ceil(joules / spin_watts / DAY)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("code", ["rs-7-5", "ldpc-36-27"])
def test_full_capacity_is_within_five_percent_of_spread(shelf, other_shelf, code):
    for each, layout in ((shelf, "packed"), (other_shelf, "spread")):
        each.open(code=code, layout=layout, disk_bytes=1 << 20)
        each.fill_up(1 << 20)
        each.fill_up(50_000)
    packed, spread = (sum(map(len, each.expected.values())) for each in (shelf, other_shelf))
    assert packed >= 0.95 * spread


@pytest.mark.long_after(4)
@pytest.mark.parametrize(
    "code", ["ldpc-36-27-j2", "ldpc-52-39", "ldpc-76-57", "ldpc-10-5", "ldpc-64-48", "rs-36-27"]
)
@pytest.mark.parametrize("layout", ["spread", "packed"])
def test_every_store_code_sleeps_and_survives_in_both_layouts(shelf, code, layout):
    array = shelf.open(code=code, layout=layout, disk_bytes=4 << 20).array
    shelf.fill(3, 300_000)
    spinning = (
        array.roster.code.k
        if layout == "spread"
        else min(array.roster.code.k, array.roster.distance)
    )
    assert len(shelf.let_disks_sleep()) == array.roster.code.n - max(
        spinning, array.roster.distance
    )
    shelf.put("landed", 1000)
    assert shelf.stored() == shelf.expected
    assert not any(disk.spin_ups for disk in array.power.disks())
    shelf.crash()
    shelf.remove(range(array.roster.distance - 1), index=True)
    shelf.open()
    assert shelf.stored() == shelf.expected


def test_a_swing_across_one_boundary_does_not_keep_the_other_disks_spinning():
    placement = Placement(get_code("ldpc-36-27"), 6, "packed", [20 * 10**12] * 36)
    live_bytes = placement.capacity_bytes(6)
    plan = WidthPlan(placement, BUILT_IN_DRIVES["es2"], live_bytes, 0)
    widths = [plan.wanted(27, 6 + hour % 2, live_bytes, hour * 3600) for hour in range(100)]
    assert (widths[0], widths[-1]) == (27, 7)


def test_logs_leave_room_on_the_disks_that_the_array_may_widen_to(shelf):
    store = shelf.open(code="rs-12-9", layout="packed", disk_bytes=1 << 20)
    fill_to(shelf, 44)
    store.flush()
    while width(shelf) == 4:
        used = [disk.used_bytes for disk in store.disks()]
        assert max(used[4:9]) < 0.1 * (1 << 20)
        shelf.put(f"small {len(shelf.expected)}", 3000)
    assert shelf.stored() == shelf.expected
