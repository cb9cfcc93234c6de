import math
import random
import time

import pytest
from pydantic import ValidationError

from coldspin import ColdspinError
from coldspin.disk_sim.model._masks import mask_of, members
from coldspin.disk_sim.model._power import DiskPower, PowerState, Trigger
from coldspin.disk_sim.model._profiles import DriveProfile, UnknownDriveError, get_drive
from coldspin.disk_sim.model._shelf import DAY_SECONDS, Shelf
from coldspin.disk_sim.runtime._clock import ScaledClock, VirtualClock

ES2 = get_drive("es2")
FIGURES = {
    "active_watts": 10,
    "idle_watts": 6,
    "standby_watts": 1,
    "spin_up_watts": 20,
    "spin_up_seconds": 10,
    "seek_seconds": 1,
    "transfer_bytes_per_second": 1000,
}
SLOW = DriveProfile(**FIGURES)
PARKED = {"after_seconds": 10, "watts": 4, "recovery_seconds": 1}
SLOWED = {"after_seconds": 30, "watts": 3, "recovery_seconds": 5}
DOZING = DriveProfile(**FIGURES, idle_states=[PARKED, SLOWED])


def test_requests_queue_and_only_the_work_done_so_far_is_charged():
    disk = DiskPower(SLOW)
    assert [disk.serve(2000, now=5), disk.serve(0, now=6)] == [8, 9]
    assert (disk.state(7), disk.state(9)) == (PowerState.ACTIVE, PowerState.IDLE)
    assert disk.energy_joules(7) == 5 * 6 + 2 * 10
    assert disk.energy_joules(20) == 16 * 6 + 4 * 10


def test_an_idle_disk_steps_down_and_the_next_access_pays_the_recovery():
    disk = DiskPower(DOZING)
    assert [disk.resting_watts(now) for now in (10, 11, 31)] == [6, 4, 3]
    assert disk.energy_joules(100) == 10 * 6 + 20 * 4 + 70 * 3 == 350
    assert [disk.serve(0, now) for now in (100, 101, 117, 138)] == [106, 107, 118, 140]
    assert disk.energy_joules(145) == 350 + (7 + 1 + 2) * 10 + (10 + 10 + 5) * 6 + 10 * 4


def test_idle_timers_stop_with_the_disk_and_start_again_when_it_is_up():
    shelf = Shelf(1, DOZING, 0, spin_up_limit_watts=100)
    shelf.sleep(0, 20)
    shelf.advance(100)
    shelf.wake(0, 100)
    shelf.advance(125)
    before, after = 10 * 6 + 10 * 4, 10 * 6 + 5 * 4
    assert shelf.disks[0].energy_joules(125) == before + 2 * 6 + 78 * 1 + 10 * 20 + after


def test_a_capped_queue_drops_the_excess():
    disk = DiskPower(SLOW, max_backlog_seconds=2.5)
    assert [disk.serve(0, now=0) for _ in range(4)] == [1, 2, 2.5, 2.5]
    assert disk.busy_seconds(100) == 2.5


def test_a_failed_disk_draws_nothing_and_loses_its_queue():
    disk = DiskPower(SLOW)
    disk.serve(9000, now=0)
    disk.apply(Trigger.FAIL, 4)
    assert disk.energy_joules(1000) == 4 * 10


def test_a_change_outside_the_table_is_refused():
    with pytest.raises(RuntimeError, match="idle cannot wake"):
        DiskPower(SLOW).apply(Trigger.WAKE, 0)


def test_a_disk_drains_its_queue_and_stops_fully_before_it_starts_again():
    shelf = Shelf(1, SLOW, 0, spin_up_limit_watts=100)
    shelf.disks[0].serve(2000, now=0)
    shelf.sleep(0, 1)
    shelf.wake(0, 2)
    assert shelf.ready_at(1, 2) == 3 + 2 + 10
    shelf.advance(14.9)
    assert not shelf.spinning
    shelf.advance(20)
    assert shelf.spinning
    assert shelf.disks[0].energy_joules(20) == 3 * 10 + 2 * 6 + 10 * 20 + 5 * 6


def test_spin_ups_overlap_up_to_the_power_limit():
    shelf = Shelf(5, SLOW, 0, spin_up_limit_watts=45)
    for disk in range(5):
        shelf.sleep(disk, 0)
    shelf.advance(100)
    for disk in range(5):
        shelf.wake(disk, 100)
    assert [shelf.ready_at(1 << disk, 100) for disk in range(5)] == [110, 110, 120, 120, 130]
    for moment, up in ((110, 2), (120, 4), (130, 5)):
        shelf.advance(moment)
        assert members(shelf.spinning) == list(range(up))


def test_the_budget_is_a_sliding_day():
    shelf = Shelf(1, ES2, 0, spin_up_limit_watts=100)
    for moment in (0, 1000):
        shelf.sleep(0, moment)
        shelf.advance(moment + 10)
        shelf.wake(0, moment + 10)
        shelf.advance(moment + 100)
    moments = (2000, DAY_SECONDS + 10, DAY_SECONDS + 1010)
    assert [shelf.spin_ups_left(0, moment) for moment in moments] == [25, 26, 27]


def test_the_meter_agrees_with_sampling_the_state():
    watts = {"active": 10, "idle": 6, "spinning_down": 6, "standby": 1, "spinning_up": 20}
    chance, shelf, sampled = random.Random(1), Shelf(1, SLOW, 0, spin_up_limit_watts=100), 0
    disk, seen = shelf.disks[0], set()
    for now in range(3000):
        shelf.advance(now)
        if disk.state(now) is PowerState.IDLE and chance.random() < 0.1:
            shelf.sleep(0, now)
        elif shelf.spinning and chance.random() < 0.2:
            disk.serve(1000 * chance.randrange(3), now)
        elif shelf.asleep and chance.random() < 0.1:
            shelf.wake(0, now)
        seen.add(disk.state(now))
        sampled += watts[disk.state(now)]
    assert seen == set(watts)
    assert disk.energy_joules(3000) == sampled


@pytest.mark.parametrize(
    "change",
    [
        {"idle_watts": 11},
        {"standby_watts": 6},
        {"spin_up_seconds": 0},
        {"active_watts": math.inf},
        {"rpm": 7200},
        {"idle_states": [PARKED | {"watts": 6}]},
        {"idle_states": [PARKED | {"watts": 1}]},
        {"idle_states": [PARKED, SLOWED | {"after_seconds": 10}]},
        {"idle_states": [PARKED | {"recovery_seconds": -1}]},
    ],
)
def test_an_impossible_profile_is_refused(change):
    with pytest.raises(ValidationError):
        DriveProfile(**FIGURES | change)


def test_profiles_are_found_by_name():
    assert get_drive("mine", {"mine": SLOW}) is SLOW
    ibm = get_drive("36z15")
    assert ibm.spin_up_watts * ibm.spin_up_seconds == pytest.approx(135)
    with pytest.raises(UnknownDriveError, match=r"es2, 36z15, exos, red-plus, .*, mine"):
        get_drive("other", {"mine": SLOW})


@pytest.mark.parametrize(
    ("name", "watts"),
    [
        ("es2", [7.4, 7.4, 7.4]),
        ("exos", [6.53, 6.53, 2.99]),
        ("es2-idle", [7.4, 6.22, 4.18]),
        ("exos-stock", [6.53, 3.99, 3.99]),
    ],
)
def test_an_idle_drive_steps_down_by_the_timers_of_its_profile(name, watts):
    disk = DiskPower(get_drive(name))
    assert [disk.resting_watts(seconds) for seconds in (119, 121, 86_400)] == watts


def test_a_scaled_clock_sleeps_the_scaled_time():
    started, clock = time.monotonic(), ScaledClock(10_000)
    clock.sleep_until(200)
    assert clock.now() >= 200
    assert time.monotonic() - started >= 0.02
    with pytest.raises(ColdspinError, match="time scale"):
        ScaledClock(0)


def test_a_virtual_clock_never_runs_backwards():
    clock = VirtualClock()
    clock.advance(5)
    clock.sleep_until(3)
    assert clock.now() == 5


def test_masks_round_trip():
    assert members(mask_of([200, 0, 7])) == [0, 7, 200]
