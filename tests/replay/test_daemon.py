"""The real daemon beside its replay, and driving stand-ins for a real shelf."""

import json
import random
import time

import pytest

from tests.daemon import run_cli, wait_until
from tests.disk_sim.stand_in import StandInShelf

SCALE = 500


def work(daemon, chance, keys, seconds):
    end = time.monotonic() + seconds / SCALE
    while time.monotonic() < end:
        if chance.random() < 0.2:
            daemon.put(chance.choice(keys), chance.randbytes(chance.randrange(200_000)))
        else:
            daemon.get(chance.choice(keys)).raise_for_status()
        time.sleep(0.02)


@pytest.mark.parametrize(
    "flags", [("--policy", "coded"), ("--policy", "deep"), ("--layout", "packed")]
)
def test_a_workload_uses_the_energy_that_its_replay_predicts(start_daemon, tmp_path, flags):
    log, chance, keys = tmp_path / "access.csv", random.Random(1), [f"a, {n}" for n in range(20)]
    daemon = start_daemon(*flags, "--time-scale", SCALE, "--access-log", log)
    for key in keys:
        daemon.put(key, chance.randbytes(100_000))
    daemon.flush()
    work(daemon, chance, keys, 1000)
    time.sleep(1500 / SCALE)
    work(daemon, chance, keys, 1000)
    energy = daemon.http.get("/v1/energy").json()
    daemon.stop()

    options = {"--policy": "coded", flags[0]: flags[1], "--disk-size": "4GiB", "--fill": 0}
    done = run_cli("simulate", log, "--json", *(word for pair in options.items() for word in pair))
    (replayed,) = json.loads(done.stdout)["results"]
    assert energy["saved_fraction"] > 0.1
    # The daemon's meter was read a moment after the last request, so compare mean power.
    assert replayed["energy_joules"] / replayed["elapsed_seconds"] == pytest.approx(
        energy["used_joules"] / energy["elapsed_seconds"], rel=0.02
    )


@pytest.mark.parametrize("driver", ["hdparm", "sg_start"])
def test_a_shelf_of_folders_is_stopped_and_started_by_its_driver(start_daemon, tmp_path, driver):
    shelf, config = StandInShelf(tmp_path, 6), tmp_path / "shelf.toml"
    folders = [tmp_path / f"mount{disk}" for disk in range(6)]
    for folder in folders:
        folder.mkdir()
    config.write_text(
        f'code = "rs-6-4"\ntime_scale = 200\npower_driver = "{driver}"\n'
        f"disk_folders = {json.dumps(list(map(str, folders)))}\n"
        f"devices = {json.dumps(shelf.devices)}\n"
    )
    data = random.Random(1).randbytes(500_000)
    daemon = start_daemon("--config", config, env={"PATH": shelf.path})
    daemon.put("a", data)
    daemon.flush()
    asleep = daemon.wait_for_sleepers(2)
    assert shelf.stopped() == asleep
    commands = [shelf.commands(disk) for disk in range(6)]
    assert daemon.get("a").content == data
    assert [shelf.commands(disk) for disk in range(6)] == commands

    daemon.kill()
    daemon = start_daemon("--config", config, "--policy", "always-on", env={"PATH": shelf.path})
    wait_until(lambda: not shelf.stopped(), "the disks left stopped to be found and started")
    assert daemon.get("a").content == data
