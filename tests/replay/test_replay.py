import random
from dataclasses import replace

import pytest

from coldspin.codecs import get_code
from coldspin.disk_sim.model._profiles import get_drive
from coldspin.policy._settings import PolicySettings
from coldspin.replay.run import replay
from coldspin.replay.run._extents import Extent, ExtentMap, Stripe
from coldspin.replay.run._results import LatencyCounter, Scenario
from coldspin.replay.traces import Op, Row, Trace, synthetic_trace

MIB = 1 << 20
DAY = 86_400
# One access of 150,000 bytes: an 8 ms seek and 1 ms of transfer, at 11.3 - 7.4 W over idle.
SIZE, ACCESS_SECONDS, ACCESS_JOULES = 150_000, 0.009, 0.009 * 3.9


def scenario(policy, code="ldpc-36-27", layout="spread", fill=0.3):
    drive = get_drive("es2")
    return Scenario(PolicySettings(policy), get_code(code), layout, "es2", drive, fill, 3 * 10**12)


def run(requests, chosen):
    rows = (Row(int(t * 1e9), op, 0, offset, size, False) for t, op, offset, size in requests)
    with Trace(enumerate(rows), "test", "test") as trace:
        return replay(trace, chosen)


def test_the_timer_matches_a_calculation_by_hand():
    outcome = run([(0, Op.READ, 0, SIZE), (2000, Op.READ, 0, SIZE)], scenario("timer"))
    end = 2000 + 15 + ACCESS_SECONDS
    # A disk idles for 600 s, and takes 2 s at idle power to stop.
    unused = 602 * 7.4 + (end - 602) * 1.37
    stopped_at = ACCESS_SECONDS + 602
    used = stopped_at * 7.4 + (2000 - stopped_at) * 1.37 + 15 * 23.4 + ACCESS_SECONDS * 7.4
    assert outcome.energy_joules == pytest.approx(35 * unused + used + 2 * ACCESS_JOULES, abs=1e-6)
    assert outcome.baseline_joules == pytest.approx(36 * 7.4 * end + 2 * ACCESS_JOULES, abs=1e-6)
    assert (outcome.counts.stalled_reads, sum(outcome.spin_ups_by_disk)) == (1, 1)
    assert outcome.read_latency.max == pytest.approx(15 + ACCESS_SECONDS)


def test_coded_matches_a_calculation_by_hand():
    # Four stripes of 27 chunks put three on each disk, so a quarter of these reads are decoded.
    reads = [(1000 + chunk, Op.READ, chunk * MIB, SIZE) for chunk in range(108)]
    outcome = run([(0, Op.LOOK, 0, 0), *reads], scenario("coded", "rs-36-27"))
    end = 1107 + ACCESS_SECONDS
    resting = 27 * end * 7.4 + 9 * (62 * 7.4 + (end - 62) * 1.37)
    assert outcome.energy_joules == pytest.approx(
        resting + (81 + 27 * 27) * ACCESS_JOULES, abs=1e-6
    )
    assert (outcome.counts.decoded_reads, outcome.counts.helper_bytes) == (27, 27 * 27 * SIZE)


def test_the_baseline_uses_the_drives_idle_states_too():
    exos = replace(scenario("coded"), drive=get_drive("exos"))
    outcome = run([(0, Op.LOOK, 0, 0), (DAY, Op.LOOK, 0, 0)], exos)
    spinning = 600 * 6.53 + 1200 * 3.99 + (DAY - 1800) * 2.99
    assert outcome.baseline_joules == pytest.approx(36 * spinning)
    assert outcome.energy_joules == pytest.approx(
        27 * spinning + 9 * (62 * 6.53 + (DAY - 62) * 1.01)
    )


def test_a_load_plays_the_trace_that_much_faster():
    reads = [(number * 400, Op.READ, number * MIB, SIZE) for number in range(20)]
    slower = [(seconds * 4, *rest) for seconds, *rest in reads]
    outcome, expected = (
        run(slower, replace(scenario("timer"), load=4)),
        run(reads, scenario("timer")),
    )
    assert (outcome.energy_joules, outcome.counts) == (expected.energy_joules, expected.counts)
    assert outcome.timeline.asleep == expected.timeline.asleep


def test_a_write_lands_on_six_disks_and_settles_a_day_later():
    requests = [(0, Op.LOOK, 0, 0), (100, Op.WRITE, 0, 64_000), (2 * DAY, Op.LOOK, 0, 0)]
    outcome = run(requests, scenario("coded"))
    assert (outcome.counts.settlings, outcome.counts.settled_bytes) == (1, 64_000)
    assert (outcome.counts.stalled_writes, sum(outcome.spin_ups_by_disk)) == (0, 9)
    # Six copies, one read back, and 36 chunks of a 27th each; all writes are whole pages.
    busy_seconds = 43 * 0.008 + (64_000 + (6 * 16 + 36) * 4092) / 150e6
    always_on = 36 * 7.4 * 2 * DAY + busy_seconds * 3.9
    assert outcome.baseline_joules == pytest.approx(always_on, abs=1e-4)


def test_a_long_run_of_writes_wakes_the_sleepers_once_that_is_cheaper():
    # For each 16 MiB: 25 accesses of a tenth of it, and 9 disks up for one of them and a 27th.
    piece = 16 << 20
    log, home = (0.008 + piece / disks / 150e6 for disks in (10, 27))
    twice_joules = 25 * log * 3.9 + 9 * (log + home) * (7.4 - 1.37)
    pieces = int(9 * 15 * (23.4 - 1.37) / twice_joules)
    large = replace(scenario("coded"), disk_bytes=1 << 40)
    for count, wakes in ((pieces - 20, 0), (pieces + 200, 9)):
        writes = [(100 + at / 10, Op.WRITE, at * piece, piece) for at in range(count)]
        outcome = run([(0, Op.LOOK, 0, 0), *writes, (1000, Op.LOOK, 0, 0)], large)
        assert sum(outcome.spin_ups_by_disk) == wakes


def test_writes_that_arrive_together_share_a_stripe():
    writes = [(second, Op.WRITE, 4096 * n, 4096) for second in (0, 1) for n in range(50)]
    assert run(writes, scenario("coded")).counts.landing_stripes == 2


def test_landed_data_is_read_where_it_landed():
    # The write wakes six disks. The read of what it wrote needs no other; the read beside it does.
    requests = [
        (0, Op.LOOK, 0, 0),
        (1000, Op.WRITE, 20 * MIB, 4096),
        (1100, Op.READ, 20 * MIB, 4096),
    ]
    counts = run(requests, scenario("timer")).counts
    assert (counts.stalled_writes, counts.stalled_reads) == (1, 0)
    beside = (1200, Op.READ, 20 * MIB, 4097)
    assert run([*requests, beside], scenario("timer")).counts.stalled_reads == 1


def test_reads_queue_behind_each_other():
    outcome = run([(0, Op.READ, 0, SIZE)] * 100, scenario("always-on"))
    assert outcome.read_latency.max == pytest.approx(100 * ACCESS_SECONDS)
    assert outcome.read_latency.p50 == pytest.approx(50 * ACCESS_SECONDS, rel=0.01)
    assert outcome.saved_fraction == 0


def test_small_disks_settle_for_room_and_a_flush_settles_at_once():
    writes = [(100 + n, Op.WRITE, n * MIB, MIB) for n in range(60)]
    small = replace(scenario("coded", fill=1.0), disk_bytes=16 * MIB)
    assert run([(0, Op.LOOK, 0, 0), *writes], small).counts.settlings > 1
    flushed = run([writes[0], (101, Op.FLUSH, 0, 0)], scenario("coded"))
    assert flushed.counts.settled_bytes == MIB


@pytest.fixture(scope="module")
def office():
    with synthetic_trace() as trace:
        yield trace


@pytest.mark.long
def test_the_policies_keep_their_promises_on_the_built_in_workload(office):
    coded, deep, timer = (replay(office, scenario(name)) for name in ("coded", "deep", "timer"))
    assert 0.17 < coded.saved_fraction < 9 * (7.4 - 1.37) / (36 * 7.4)
    assert coded.counts.stalled_reads == coded.counts.stalled_writes == 0
    assert deep.saved_fraction > timer.saved_fraction - 0.03
    assert deep.counts.stalled_reads < timer.counts.stalled_reads
    assert deep.timeline.most_spin_ups_in_a_day <= 27
    asleep_share = sum(map(sum, coded.timeline.asleep)) / (36 * len(coded.timeline.stalls))
    assert asleep_share == pytest.approx(0.25, abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fill", "width", "least"), [(0.3, 9, 0.55), (0.6, 17, 0.40), (0.9, 25, 0.22)]
)
def test_packed_saves_in_proportion_to_the_empty_space(office, fill, width, least):
    outcome = replay(office, scenario("coded", layout="packed", fill=fill))
    assert least < outcome.saved_fraction < (36 - width) * (7.4 - 1.37) / (36 * 7.4)
    assert (outcome.width, outcome.counts.stalled_reads, outcome.counts.decoded_reads) == (
        width,
        0,
        0,
    )


def test_extents_agree_with_a_map_of_every_byte():
    chance, ranges, owners = random.Random(1), ExtentMap(), {}
    stripes = [Stripe(None, None, 0) for _ in range(5)]
    for _ in range(500):
        start, stripe, at = (
            chance.randrange(80),
            chance.choice([*stripes, None]),
            chance.randrange(9),
        )
        end = start + chance.randrange(1, 20)
        ranges.put(1, Extent(start, end, stripe, at))
        owners.update({byte: stripe and (stripe, at + byte - start) for byte in range(start, end)})
        found = [
            extent.stripe and (extent.stripe, extent.at + step)
            for extent in ranges.find(1, 5, 95)
            for step in range(extent.end - extent.start)
        ]
        assert found == [owners.get(byte) for byte in range(5, 95)]
        assert ranges.live_bytes == sum(map(bool, owners.values()))


def test_percentiles_are_within_one_percent():
    counter = LatencyCounter()
    for millisecond in range(1, 1001):
        counter.add(millisecond / 1000)
    latency = counter.summary()
    assert (latency.p50, latency.p99, latency.max) == pytest.approx((0.5, 0.99, 1), rel=0.01)


def test_writes_that_must_wake_disks_take_turns_among_them():
    writes = [(1200 * number, Op.WRITE, 0, 4096) for number in range(60)]
    spin_ups = run(writes, scenario("deep")).spin_ups_by_disk
    assert (sum(spin_ups), max(spin_ups)) == (59 * 6, 14)
