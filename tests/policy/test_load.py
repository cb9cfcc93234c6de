"""`coded` under steady, uniform reads of 256 KiB, beside the power worked out by hand."""

import random

import pytest

from tests.policy.rig import HOUR, Rig

READ_SECONDS = 0.008 + (256 << 10) / 150e6
SLEEP_WATTS, BUSY_WATTS = 7.4 - 1.37, 11.3 - 7.4
TICK_SECONDS = 10


def load(rig, rate, seconds, chance=None):
    """Each disk gets the reads of a tick as one that takes as long, with Poisson's spread."""
    mean = rate * TICK_SECONDS / rig.code.n
    for _ in range(seconds // TICK_SECONDS):
        for disk in rig.all:
            reads = max(0, chance.gauss(mean, mean**0.5)) if chance else mean
            assert rig.read(disk, int(reads * READ_SECONDS * 150e6), seeks=False).way != "woke"
        rig.run(TICK_SECONDS)
    return rig


def saved_watts(rig, rate):
    before = rig.power.energy().saved_joules
    return (load(rig, rate, 100).power.energy().saved_joules - before) / 100


@pytest.mark.parametrize(
    ("code", "rate", "helpers"),
    [
        ("rs-36-27", 160, [27] * 9),
        ("rs-36-27", 300, []),
        ("ldpc-36-27", 300, [11] * 6),
        ("ldpc-36-27", 600, []),
        ("ldpc-36-27-sleep", 220, [15] * 9),
        ("lrc-27-5-4", 600, [5, 5, 5, 6, 6]),
    ],
)
def test_as_many_disks_sleep_as_pay(code, rate, helpers):
    rig = load(Rig(code=code), rate, 100)
    assert sorted(len(rig.power.stand_ins(disk)) for disk in rig.asleep()) == helpers
    heat = rate / 36 * READ_SECONDS
    by_hand = sum(SLEEP_WATTS - heat * (count - 1) * BUSY_WATTS for count in helpers)
    assert saved_watts(rig, rate) == pytest.approx(by_hand, abs=0.01)
    assert not any(rig.spin_ups())


@pytest.mark.long_after(4)
@pytest.mark.parametrize("seed", range(12))
def test_no_code_at_any_rate_uses_more_than_always_on_or_cycles_a_disk(seed):
    chance = random.Random(seed)
    code = ("rs-36-27", "ldpc-36-27", "rs-6-4", "rs-2-1", "ldpc-10-5", "lrc-12-2-2")[seed % 6]
    rig = load(Rig(code=code), chance.uniform(1, 600), HOUR // 4, chance)
    assert rig.power.energy().saved_fraction > -0.005
    assert max(rig.spin_ups()) <= 1


@pytest.mark.parametrize(("code", "rate", "asleep"), [("rs-36-27", 235, 0), ("ldpc-36-27", 300, 6)])
def test_a_change_of_load_is_followed_within_two_minutes(code, rate, asleep):
    rig = Rig(code=code).run(HOUR)
    assert len(load(rig, rate, 120).asleep()) == asleep
    assert len(load(rig, rate, 900).asleep()) == asleep
    assert len(rig.run(120).asleep()) == 9
    assert sum(rig.spin_ups()) == 9 - asleep


def test_helpers_are_not_overloaded_even_where_that_would_save_power():
    rig = load(Rig(code="rs-6-4"), 220, 300)
    assert len(rig.asleep()) == 0
    assert len(load(Rig(code="rs-6-4"), 100, 300).asleep()) == 2


def test_short_lulls_in_a_heavy_load_do_not_cycle_the_disks():
    rig = Rig(code="rs-36-27")
    for _ in range(15):
        load(rig, 900, 100).run(140)
    assert sum(rig.spin_ups()) <= 2 * 9
    assert not rig.asleep()
