import random

from tests.policy.rig import DAY, HOUR, Rig


def test_the_timer_wakes_the_disk_itself_and_decodes_only_for_a_failed_one():
    rig = Rig("timer").run(602)
    assert rig.in_state("standby") == rig.all
    assert (rig.read(3).way, rig.power.spinning()) == ("woke", {3})
    rig.power.fail(0, "a test")
    assert len(rig.read(0).disks) == 11
    assert len(rig.power.spinning()) <= 12


def test_deep_is_coded_until_a_quiet_spell_and_again_after_one_read():
    rig = Rig("deep").run(599)
    assert len(rig.asleep()) == 9
    assert rig.run(5).asleep() == rig.all
    ways = [rig.read(disk).way for disk in rig.all]
    assert ways.count("woke") == 1
    assert len(rig.asleep()) == 9


def test_writes_do_not_end_a_quiet_spell():
    rig = Rig("deep").run(HOUR)
    with rig.power.hold(range(6), "a write") as hold:
        rig.power.wait(hold)
        for disk in hold.disks:
            rig.power.record(disk, 4096, write=True)
    assert rig.run(300).power.spinning() == set(range(6))


def test_a_failure_ends_a_quiet_spell():
    rig = Rig("deep").run(HOUR)
    rig.power.fail(0, "a test")
    assert len(rig.run(15).power.spinning()) == 27


def test_a_daily_job_stops_waiting_on_its_third_day_and_is_forgotten_when_it_ends():
    rig, ways = Rig("deep"), []
    for day in range(4):
        rig.run(day * DAY + HOUR + 7 * day - rig.clock.now())
        ways.append(rig.read(day).way == "woke")
    assert ways == [True, True, False, False]
    spin_ups = rig.run(1.5 * DAY).spin_ups()
    assert rig.run(3 * DAY).spin_ups() == spin_ups


def test_lone_reads_cost_deep_little_more_than_the_timer():
    saved = {}
    for policy in ("deep", "timer"):
        rig, chance = Rig(policy), random.Random(1)
        while rig.clock.now() < 4 * DAY:
            rig.run(chance.expovariate(1 / 1500)).read(chance.randrange(36))
        saved[policy] = rig.power.energy().saved_fraction
    assert 0.75 < saved["timer"] - 0.03 < saved["deep"]


def test_access_to_every_disk_does_not_cancel_what_deep_owes():
    saved = {}
    for policy in ("deep", "timer"):
        rig, chance = Rig(policy), random.Random(2)
        for spell in range(7 * 24):
            rig.run(chance.uniform(HOUR / 2, 3 * HOUR / 2))
            for disk in rig.all if spell % 4 == 0 else [chance.randrange(36)]:
                rig.read(disk)
        saved[policy] = rig.power.energy().saved_fraction
    # A week earns 2% a day, and starts with a day in hand.
    assert saved["timer"] - saved["deep"] < 0.02 * 8 / 7


def test_deep_keeps_half_the_budget_for_the_disks_that_reads_need():
    rig = Rig("deep", allowance_share=1.0)
    for spell in range(40):
        rig.run(1500).read(spell % 36)
    assert max(rig.spin_ups()) < 20
    assert rig.run(HOUR).asleep() == rig.all


def test_reads_just_past_the_idle_time_wear_out_the_timer_but_not_deep():
    worst = {}
    for policy in ("deep", "timer"):
        rig = Rig(policy, code="rs-6-4")
        while rig.clock.now() < DAY - 700:
            rig.run(620).read(0)
        worst[policy] = max(rig.spin_ups())
    assert worst["deep"] <= 27 < 100 < worst["timer"]


def test_cache_hits_wake_nothing_and_keep_deep_ready_only_while_misses_are_recent():
    rig = Rig("deep").run(HOUR)

    def hits_for(minutes):
        for minute in range(minutes):
            rig.run(60).power.note_cache_hit(minute)
        return len(rig.asleep())

    assert hits_for(30) == 36
    rig.read(0)
    assert (hits_for(55), hits_for(20)) == (9, 36)
