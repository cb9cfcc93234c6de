"""The real store beside its replay, both in virtual time, so that the comparison is exact."""

from random import Random

import pytest

from coldspin.codecs import get_code
from coldspin.disk_sim.model._profiles import get_drive
from coldspin.policy._settings import POLICY_NAMES, PolicySettings
from coldspin.replay.run import Scenario, replay
from coldspin.replay.traces import Op, Row, Trace, key_number
from coldspin.store import Store
from coldspin.store._options import DEFAULT_CODE, DEFAULT_DISK_BYTES, Options
from tests.simulation.machine import Machine
from tests.store import blocks


def workload(chance):
    """Yields (seconds, op, key, size): a load of 100 blocks, then spells of use between lulls."""
    sizes = [chance.choice([2000, 30_000, 200_000]) for _ in range(100)]
    for number, size in enumerate(sizes):
        yield number / 10, Op.WRITE, str(number), size
    seconds = 100.0
    for _ in range(8):
        seconds += chance.uniform(300, 5000)
        for _ in range(chance.randint(1, 40)):
            seconds += chance.uniform(16, 60)
            number, op = chance.randrange(100), chance.choice([Op.WRITE, *[Op.READ] * 5])
            yield seconds, op, str(number), sizes[number]


def idle_until(store, seconds):
    clock = store.array.clock
    while clock.now() < seconds:
        clock.sleep_until(min(seconds, clock.now() + 5))
        store.power.step()
        blocks.finish_background_work(store)


def compare(policy, layout, seed):
    settings, requests = PolicySettings(policy), list(workload(Random(seed)))
    with Store(Options(layout=layout, policy=settings), Machine(Random(1)).environment()) as store:
        for seconds, op, key, size in requests:
            idle_until(store, seconds)
            if op is Op.WRITE:
                blocks.put(store, key, bytes(size))
            else:
                assert len(blocks.get(store, key)) == size
        used_joules = store.power.energy().used_joules
    rows = (Row(int(t * 1e9), op, key_number(key), 0, size, True) for t, op, key, size in requests)
    drive, code = get_drive("es2"), get_code(DEFAULT_CODE)
    with Trace(enumerate(rows), "test", "test") as trace:
        outcome = replay(
            trace, Scenario(settings, code, layout, "es2", drive, 0, DEFAULT_DISK_BYTES)
        )
    return outcome.energy_joules, used_joules


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("policy", "layout"), [*((name, "spread") for name in POLICY_NAMES), ("deep", "packed")]
)
def test_the_replay_predicts_the_stores_energy(policy, layout):
    predicted, used = compare(policy, layout, seed=1)
    assert predicted == pytest.approx(used, rel=0.02)
