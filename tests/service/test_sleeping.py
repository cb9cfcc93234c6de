"""The main job: disks sleep, and every block is still there."""

import itertools
import json
import shutil
from pathlib import Path
from random import Random

import numpy as np
import pytest

from coldspin.codecs import get_code
from tests.daemon import run_cli, wait_until
from tests.files import contents_of, flip


def real_files():
    root = Path(np.__file__).parent
    paths = sorted(path for path in (root / "lib").rglob("*.py"))[:60]
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def read_all(daemon, blocks):
    responses = {key: daemon.get(key) for key in blocks}
    assert {key: response.content for key, response in responses.items()} == blocks
    return {response.headers["coldspin-read"] for response in responses.values()}


def accesses(daemon, disks):
    fields = ("state", "reads", "writes", "spin_ups")
    return [[disk[name] for name in fields] for disk in daemon.disks() if disk["id"] in disks]


@pytest.mark.long_after(1)
@pytest.mark.parametrize("code", ["ldpc-36-27", "rs-36-27"])
def test_nine_disks_sleep_and_are_decoded_also_after_a_restart(start_daemon, code):
    daemon = start_daemon("--code", code, "--time-scale", 300, "--disk-size", "8MiB")
    blocks = real_files()
    for key, data in blocks.items():
        daemon.put(key, data)
    for run in range(2):
        assert daemon.flush()["landed_bytes"] == 0
        sleepers = daemon.wait_for_sleepers(9)
        before = accesses(daemon, sleepers)
        assert read_all(daemon, blocks) == {"direct", "decoded"}
        for size in (100, 2 << 20):
            blocks[f"later {run} {size}"] = Random(size).randbytes(size)
            daemon.put(f"later {run} {size}", blocks[f"later {run} {size}"])
        assert accesses(daemon, sleepers) == before
        events = daemon.http.get("/v1/events").json()["events"]
        assert all(event["reason"] for event in events)
        assert {event["disk"] for event in events if event["kind"] == "sleep"} >= set(sleepers)
        assert daemon.stop() == 0
        daemon.start()


def test_the_sleep_code_gives_each_of_nine_sleepers_fifteen_stand_ins(start_daemon):
    daemon, blocks = start_daemon("--code", "ldpc-36-27-sleep", "--time-scale", 300), real_files()

    def stand_ins():
        sleepers = daemon.wait_for_sleepers(9)
        return [len(disk["stand_ins"]) for disk in daemon.disks() if disk["id"] in sleepers]

    assert stand_ins() == [15] * 9
    for key, data in blocks.items():
        daemon.put(key, data)
    read_all(daemon, blocks)
    daemon.flush()
    assert stand_ins() == [15] * 9
    assert read_all(daemon, blocks) == {"direct", "decoded"}


def test_with_nine_asleep_any_five_fail_and_nothing_is_lost(start_daemon):
    daemon, blocks, random = start_daemon("--time-scale", 1000), real_files(), Random(3)
    for key, data in blocks.items():
        daemon.put(key, data)
    for way_back in ("restore", "replace", "restore"):
        daemon.flush()
        sleepers = daemon.wait_for_sleepers(9)
        writes = [disk["writes"] for disk in daemon.disks()]
        blocks["fresh"] = random.randbytes(5000)
        daemon.put("fresh", blocks["fresh"])
        landed_on = [disk["id"] for disk in daemon.disks() if disk["writes"] > writes[disk["id"]]]
        failed = random.sample(landed_on, 5 if way_back == "replace" else 3)
        failed += random.sample(sleepers, 5 - len(failed))
        for disk in failed:
            assert daemon.post(f"/v1/disks/{disk}/fail")["state"] == "failed"
        read_all(daemon, blocks)
        assert daemon.status()["health"] == "degraded"
        for disk in failed:
            daemon.post(f"/v1/disks/{disk}/{way_back}")
        daemon.wait_for_health()
        assert daemon.status()["failures_survived"] == 5


def test_the_last_disk_of_an_uncorrectable_set_may_not_sleep(start_daemon):
    daemon, code = start_daemon("--policy", "always-on"), get_code("ldpc-36-27")
    *others, last = next(
        disks for disks in itertools.combinations(range(36), 6) if not code.can_recover(disks)
    )
    for disk in others:
        daemon.post(f"/v1/disks/{disk}/sleep")
    refusal = daemon.http.post(f"/v1/disks/{last}/sleep")
    assert refusal.status_code == 409
    assert f"disk {last} cannot sleep" in refusal.json()["detail"]
    assert last in daemon.in_state("idle") + daemon.in_state("active")
    assert daemon.http.post("/v1/disks/36/sleep").status_code == 404


def test_looking_touches_no_disk(start_daemon):
    daemon = start_daemon("--time-scale", 1000)
    daemon.put("key", b"data")
    daemon.flush()
    daemon.wait_for_sleepers(9)
    before = accesses(daemon, range(36))
    paths = ["/metrics", "/v1/status", "/v1/energy", "/v1/events", "/v1/blocks", "/healthz"]
    for path in paths * 10:
        daemon.http.get(path).raise_for_status()
    assert daemon.http.head("/v1/blocks/key").status_code == 200
    assert daemon.get("missing").status_code == 404
    assert daemon.http.delete("/v1/blocks/missing").status_code == 404
    assert accesses(daemon, range(36)) == before


def test_beyond_the_code_reads_are_503_and_check_names_them_online_and_offline(start_daemon):
    daemon, blocks = start_daemon(), real_files()
    for key, data in blocks.items():
        daemon.put(key, data)
    daemon.flush()
    assert daemon.cli("check").returncode == 0
    assert b"in use by another coldspin" in run_cli("check", "--data", daemon.data).stderr
    daemon.stop()
    for disk in range(12):
        shutil.rmtree(daemon.disk_folder(disk))
    before = contents_of(daemon.data)
    offline = run_cli("check", "--data", daemon.data)
    assert contents_of(daemon.data) == before
    daemon.start()
    responses = {key: daemon.get(key) for key in blocks}
    lost = sorted(key for key, response in responses.items() if response.status_code == 503)
    assert 0 < len(lost) < len(blocks)
    assert all(responses[key].content == blocks[key] for key in blocks.keys() - lost)
    assert (offline.returncode, offline.stdout.decode().splitlines()) == (1, lost)
    assert [
        block["key"] for block in json.loads(daemon.cli("check", "--json").stdout)["lost"]
    ] == lost
    assert daemon.status()["health"] == "damaged"


def test_a_scrub_repairs_rot_and_shows_in_the_status(start_daemon):
    daemon = start_daemon("--code", "ldpc-10-5")
    daemon.put("key", Random(1).randbytes(500_000))
    daemon.flush()
    chunks = daemon.disk_folder(7) / "chunks"
    before = contents_of(chunks)
    flip(next(chunks.iterdir()), 1000)
    assert daemon.http.post("/v1/scrub").status_code == 202
    wait_until(lambda: daemon.status()["rebuild"]["rebuilt_chunks"], "the repair")
    assert daemon.status()["scrub"]["damaged_chunks"] == 1
    # The repair ends the stripe, which may by now have been sealed.
    assert all(contents_of(chunks)[name].startswith(data) for name, data in before.items())
