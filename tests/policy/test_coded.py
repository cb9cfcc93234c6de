import random
from itertools import combinations

import pytest

from coldspin import ColdspinError
from coldspin.codecs import UnrecoverableError
from coldspin.disk_sim.model._power import DiskUnavailableError
from coldspin.policy._controller import DiskBusyError, SleepRefusedError
from coldspin.policy._reports import Margins
from coldspin.policy._settings import PolicySettings
from tests.policy.rig import DAY, HOUR, Rig, landing

MEGABYTE = 10**6


@pytest.mark.parametrize("code", ["ldpc-36-27", "rs-36-27", "ldpc-76-57", "rs-2-1", "rs-256-200"])
def test_the_parity_count_sleeps_and_no_read_waits(code):
    rig = Rig(code=code).run(120)
    asleep = rig.asleep()
    assert len(asleep) == min(rig.code.n - rig.code.k, rig.code.n - rig.code.minimum_distance)
    for disk in rig.all:
        route = rig.read(disk)
        assert route.way == ("decoded" if disk in asleep else "direct")
        assert not asleep & set(route.disks)


def test_the_coldest_disks_sleep():
    rig = Rig(code="rs-36-27")
    for disk in range(9, 36):
        rig.read(disk)
    assert rig.run(120).asleep() == set(range(9))


def test_with_even_heat_the_sleepers_decode_cheaply():
    rig = Rig().run(120)
    assert sum(len(rig.power.stand_ins(disk)) for disk in rig.asleep()) / 9 < 21


def test_a_little_uneven_heat_does_not_outweigh_a_cheap_set():
    rig = Rig(code="ldpc-36-27-sleep")
    for disk in [*range(18, 36)] * 10:
        rig.read(disk)
    assert [len(rig.power.stand_ins(disk)) for disk in rig.run(120).asleep()] == [15] * 9


def test_a_burst_of_reads_changes_nothing():
    rig = Rig().run(120)
    asleep = rig.asleep()
    for number in range(10_000):
        rig.read(number % 36, 20_000)
    assert rig.run(HOUR).asleep() == asleep
    assert not any(rig.spin_ups())


def test_a_sleeper_in_demand_trades_places_with_a_cold_disk():
    rig = Rig().run(120)
    wanted = max(rig.asleep(), key=lambda disk: len(rig.power.stand_ins(disk)))
    for _ in range(300):
        assert rig.read(wanted, 15 * MEGABYTE).way != "woke"
        rig.run(1)
    assert rig.power.is_spinning(wanted)
    assert len(rig.asleep()) == 9
    assert sum(rig.spin_ups()) == 1
    hot = [disk.id for disk in rig.power.disks() if disk.temperature == "hot"]
    assert hot == [wanted]


def test_load_on_every_disk_wakes_them_all_until_it_ends():
    rig = Rig().run(120)
    for _ in range(60):
        for disk in rig.all:
            rig.read(disk, 600 * MEGABYTE)
        rig.run(10)
    assert not rig.asleep()
    assert len(rig.run(2 * HOUR).asleep()) == 9


def test_load_that_comes_and_goes_stays_inside_the_budget():
    rig = Rig(code="rs-6-4", heat_seconds=30)
    for _ in range(DAY // 600):
        for disk in rig.all:
            rig.read(disk, 4000 * MEGABYTE)
        rig.run(600)
    assert max(rig.spin_ups()) == 27
    assert not rig.asleep()
    assert len(rig.run(DAY).asleep()) == 2


def test_background_reads_warm_nothing_and_leave_the_baseline_to_the_caller():
    rig = Rig(code="rs-36-27").run(120)
    rig.read(35, 150 * MEGABYTE, background=True)
    assert not any(disk.heat for disk in rig.power.disks())
    assert rig.run(10).power.energy().baseline_joules == pytest.approx(36 * 7.4 * 130)


def test_a_decoded_read_costs_the_baseline_one_access():
    rig = Rig(code="rs-36-27").run(120)
    before = rig.power.energy()
    rig.read(35, 150 * MEGABYTE)
    after, access_joules = rig.run(10).power.energy(), 1.008 * (11.3 - 7.4)
    assert after.baseline_joules - before.baseline_joules == pytest.approx(2664 + access_joules)
    resting_joules = 10 * (27 * 7.4 + 9 * 1.37)
    assert after.used_joules - before.used_joules == pytest.approx(
        resting_joules + 27 * access_joules
    )


def test_a_sleeping_disk_cannot_be_used():
    rig = Rig().run(120)
    sleeper = min(rig.asleep())
    with pytest.raises(DiskUnavailableError, match="standby"):
        rig.power.record(sleeper, 1, write=True)
    assert rig.power.hold_spinning([sleeper]) is None


def test_looking_neither_wakes_a_disk_nor_keeps_it_awake():
    rig = Rig("timer")
    for _ in range(70):
        power = rig.run(10).power
        power.disks(), power.energy(), power.margins(), power.overloaded(), power.stand_ins(3)
    assert rig.asleep() == rig.all
    assert not any(rig.spin_ups())


@pytest.mark.parametrize("policy", ["coded", "deep", "timer"])
def test_no_disk_sleeps_under_work_that_needs_it(policy):
    rig = Rig(policy)
    with rig.power.hold(rig.all, "a scrub") as hold:
        assert not rig.run(DAY).asleep()
        with pytest.raises(DiskBusyError):
            rig.power.sleep(0)
        hold.release()
    assert len(rig.run(120).asleep()) >= 9


def test_one_wait_covers_all_the_disks_that_wake():
    rig = Rig("timer").run(1000)
    hold = rig.power.hold(rig.all, "a flush")
    rig.power.wait(hold)
    assert rig.clock.now() == hold.ready_at == 1015
    assert rig.power.spinning() == rig.all


def test_landing_stripes_bind_the_sleep_set():
    rig = Rig(code="rs-36-27")
    rig.power.set_shapes(rig.home, [landing(range(26, 36))])
    asleep = rig.run(120).asleep()
    assert (len(asleep), len(asleep & set(range(26, 36)))) == (9, 5)


def test_a_failure_wakes_the_fewest_disks_at_once():
    rig = Rig().run(120)
    failed = sorted(rig.power.spinning())[:5]
    for disk in failed:
        rig.power.fail(disk, "a test")
    assert len(rig.in_state("spinning_up")) == 5
    assert rig.power.margins().failures_survived_without_wake == -1
    rig.run(15)
    assert {rig.read(disk).way for disk in rig.all} == {"direct", "decoded"}
    assert [event.kind for event in rig.power.events(after=9, limit=2)] == ["fail", "wake"]
    for disk in failed:
        rig.power.restore(disk)
    assert len(rig.run(120).asleep()) == 9


def test_beyond_the_code_everything_wakes_and_what_is_left_is_read():
    rig = Rig(code="rs-6-4").run(120)
    for disk in (0, 1, 2):
        rig.power.fail(disk, "a test")
    assert not rig.run(HOUR).asleep()
    assert rig.power.margins() == Margins(-1, -1)
    assert rig.read(3).way == "direct"
    with pytest.raises(UnrecoverableError):
        rig.read(0)


def test_a_rebuilding_disk_spins_but_holds_nothing():
    rig = Rig().run(120)
    blank = min(rig.asleep())
    rig.power.set_rebuilding(frozenset({blank}))
    assert len(rig.run(HOUR).asleep()) == 8
    assert rig.power.is_spinning(blank)
    assert rig.power.margins().failures_survived == 4


def test_damage_is_decoded_with_one_wake_and_only_if_allowed():
    rig = Rig().run(120)
    disk = min(rig.power.spinning())
    damaged = frozenset({disk})
    assert rig.power.route_read(rig.home, disk, 1, damaged=damaged, may_wake=False) is None
    assert not any(rig.spin_ups())
    route = rig.read(disk, damaged=damaged)
    assert (route.way, route.plan.targets, sum(rig.spin_ups())) == ("woke", (disk,), 1)


def test_a_reserve_bears_that_many_failures_with_no_wake():
    rig = Rig(reserve=2).run(120)
    asleep = rig.asleep()
    assert len(asleep) >= 6
    assert all(rig.code.can_recover([*asleep, *two]) for two in combinations(rig.all - asleep, 2))
    assert rig.power.margins() == Margins(5, 2)


@pytest.mark.parametrize("policy", ["coded", "deep", "timer", "always-on"])
def test_the_operator_cannot_stop_an_uncorrectable_set(policy):
    rig, chance = Rig(policy), random.Random(1)
    sets = (chance.sample(range(36), 8) for _ in range(10_000))
    *allowed, last = next(
        s for s in sets if not rig.code.can_recover(s) and rig.code.can_recover(s[:-1])
    )
    for disk in allowed * 2:
        rig.power.sleep(disk)
    with pytest.raises(SleepRefusedError, match=", ".join(map(str, sorted([*allowed, last])))):
        rig.power.sleep(last)
    assert rig.asleep() == set(allowed)


def test_under_always_on_a_parked_disk_is_decoded_and_returns_to_sleep():
    rig = Rig("always-on")
    rig.power.sleep(4)
    assert len(rig.run(DAY).read(4).disks) == 11
    with rig.power.hold([4], "a flush") as hold:
        rig.power.wait(hold)
    assert rig.run(60).asleep() == {4}
    rig.power.wake(4)
    assert not rig.run(DAY).asleep()


def test_a_disk_that_the_operator_woke_is_left_alone_for_an_hour():
    rig = Rig("timer").run(1000)
    rig.power.wake(7)
    assert rig.run(HOUR - 1).power.spinning() == {7}
    assert not rig.run(2).power.spinning()


@pytest.mark.parametrize(
    ("code", "width", "sleepers"),
    [("ldpc-36-27", 9, 27), ("ldpc-36-27", 27, 9), ("rs-36-27", 9, 26)],
)
def test_packed_sleeps_parity_and_unused_disks_only(code, width, sleepers):
    rig = Rig(code=code)
    rig.pack(width)
    assert len(rig.run(120).asleep()) == sleepers
    assert {rig.read(disk).way for disk in range(width)} == {"direct"}


def test_sustained_load_shows_as_overload_and_a_burst_does_not():
    rig = Rig()
    rig.pack(9)
    seen = []
    for _ in range(100):
        rig.read(0, 1500 * MEGABYTE)
        seen.append(rig.run(10).power.overloaded())
    assert (seen[10], seen[-1]) == (False, True)
    assert not rig.run(HOUR).power.overloaded()


@pytest.mark.parametrize("seed", range(6))
def test_whatever_happens_the_data_stays_readable_from_disks_that_are_not_asleep(seed):
    chance, rig, shapes = random.Random(seed), Rig(code=("ldpc-36-27", "rs-20-15")[seed % 2]), []
    power = rig.power
    for _ in range(250):
        disk, action = chance.randrange(rig.code.n), chance.randrange(8)
        if action == 0 and len(power.failed()) < 5:
            power.fail(disk, "a test")
        elif action == 1 and power.failed():
            power.restore(min(power.failed()))
        elif action == 2:
            shapes = [*shapes[-5:], landing(chance.sample(sorted(power.spinning()), 8))]
            power.set_shapes(rig.home, shapes)
        elif action == 3:
            power.hold(chance.sample(sorted(rig.all), 3), "a job").release()
        elif action == 4:
            is_steady = not rig.in_state("spinning_up", "spinning_down")
            assert (
                rig.read(disk, chance.choice([1, 5000]) * MEGABYTE).way != "woke" or not is_steady
            )
        else:
            rig.run(chance.choice([20, 100]))
        erased = rig.run(2).in_state("standby", "failed")
        for shape in (rig.home, *shapes):
            assert shape.code.can_recover(p for p, d in enumerate(shape.disks) if d in erased)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "x"}, "unknown policy"),
        ({"reserve": -1}, "reserve"),
        ({"idle_seconds": 0}, "idle_seconds"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ColdspinError, match=message):
        PolicySettings(**settings)
