"""The real daemon beside its replay, and driving stand-ins for a real shelf."""

import json
import random
import time

import pytest

from tests.daemon import run_cli

SCALE = 500


def work(daemon, chance, keys, seconds):
    end = time.monotonic() + seconds / SCALE
    while time.monotonic() < end:
        if chance.random() < 0.2:
            daemon.put(chance.choice(keys), chance.randbytes(chance.randrange(200_000)))
        else:
            daemon.get(chance.choice(keys)).raise_for_status()
        time.sleep(0.02)


def replayed(rows, layout):
    flags = ("--policy", "coded", "--layout", layout, "--disk-size", "4GiB", "--fill", 0)
    done = run_cli("simulate", "-", "--json", *flags, stdin=b"".join(rows))
    (result,) = json.loads(done.stdout)["results"]
    return result["energy_joules"], result["elapsed_seconds"]


@pytest.mark.long
@pytest.mark.parametrize(("layout", "sleepers"), [("spread", 9), ("packed", 30)])
def test_a_workload_draws_the_power_that_its_replay_predicts(
    start_daemon, tmp_path, layout, sleepers
):
    log, chance, keys = tmp_path / "access.csv", random.Random(1), [f"a, {n}" for n in range(20)]
    daemon = start_daemon("--layout", layout, "--time-scale", SCALE, "--access-log", log)
    for key in keys:
        daemon.put(key, chance.randbytes(100_000))
    daemon.flush()
    # Start-up takes real time, which the scale magnifies, so the comparison begins after it.
    daemon.wait_for_sleepers(sleepers)
    work(daemon, chance, keys, 300)
    daemon.put("mark", b"")
    before = daemon.http.get("/v1/energy").json()
    work(daemon, chance, keys, 1000)
    after = daemon.http.get("/v1/energy").json()
    daemon.stop()

    rows = log.read_bytes().splitlines(keepends=True)
    mark = next(number for number, row in enumerate(rows, 1) if b",mark," in row)
    (joules_then, then), (joules, end) = replayed(rows[:mark], layout), replayed(rows, layout)
    used, seconds = (after[name] - before[name] for name in ("used_joules", "elapsed_seconds"))
    assert (joules - joules_then) / (end - then) == pytest.approx(used / seconds, rel=0.02)
