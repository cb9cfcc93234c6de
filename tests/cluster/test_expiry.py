"""An expiry is a tombstone with a late date, so it would win over anything that called it off."""

import time

import pytest

from tests.cluster.rig import LATE_HEALING, running_cluster
from tests.daemon import wait_until


def wait_for_the_expirer(rig, machine):
    recon = rig.root / machine / "swift" / "recon" / "object.recon"
    recon.unlink(missing_ok=True)
    wait_until(lambda: recon.exists() and "object_expiration_pass" in recon.read_text(), "a pass")


def test_a_machine_that_was_away_expires_only_what_is_still_due(tmp_path):
    with running_cluster(tmp_path, {"policies": ["copies-3"], "swift": LATE_HEALING}) as rig:
        with rig.client("birch") as http:
            rig.make_containers(http)
            due = {"X-Delete-At": str(int(time.time()) + 15)}
            for name in ("overwritten", "posted", "unwanted"):
                http.put(f"copies-3/{name}", content=b"old", headers=due).raise_for_status()
            rig.kill("ash")
            http.put("copies-3/overwritten", content=b"new").raise_for_status()
            http.post("copies-3/posted", headers={"X-Remove-Delete-At": "1"}).raise_for_status()

        wait_until(lambda: list(rig.device("birch").glob("objects/*/*/*/*.ts")), "an expiry")
        rig.start("ash")
        # The first may have begun before ash answered.
        for _ in range(2):
            wait_for_the_expirer(rig, "ash")
        rig.settings["swift"] = {}
        rig.configure()
        rig.heal()
        with rig.client("birch") as http:
            answers = [http.get(f"copies-3/{n}") for n in ("overwritten", "posted", "unwanted")]
        assert [answer.status_code for answer in answers] == [200, 200, 404]
        assert [answer.content for answer in answers[:2]] == [b"new", b"old"]


def test_an_expiry_heeds_stand_ins_and_a_post_that_only_a_majority_took(tmp_path):
    settings = {"policies": ["copies-2", "ec-2-1"], "partition_power": 4, "swift": LATE_HEALING}
    with running_cluster(tmp_path, settings) as rig:
        with rig.client("cedar") as http:
            rig.make_containers(http)
            overwritten, posted = name_without_a_copy_on(rig, "cedar", http), "ec-2-1/posted"
            for name in (overwritten, posted):
                http.put(name, content=b"old", headers={"X-Delete-After": "15"}).raise_for_status()
            rig.kill("ash")
            http.post(posted, headers={"X-Remove-Delete-At": "1"}).raise_for_status()
            rig.kill("birch")
            http.put(overwritten, content=b"new").raise_for_status()
            rig.kill("cedar")

        rig.start("ash")
        for name in (overwritten, posted):
            wait_until(lambda n=name: n in rig.log_path("ash").read_text(), "an attempt to expire")
        rig.start("birch")
        for _ in range(2):
            wait_for_the_expirer(rig, "ash")
        rig.settings["swift"] = {}
        rig.configure()
        rig.start("cedar")
        rig.heal()
        with rig.client("cedar") as http:
            answers = [http.get(name) for name in (overwritten, posted)]
        assert [answer.status_code for answer in answers] == [200, 200]
        assert [answer.content for answer in answers] == [b"new", b"old"]


@pytest.mark.parametrize("prefix", ["AUTH", "SHOP"])
def test_an_overwrite_that_is_still_uploading_outlives_the_old_objects_expiry(tmp_path, prefix):
    def slowly():
        yield b"n"
        wait_until(lambda: http.head("copies-1/kept").status_code == 404, "the old to be hidden")
        for _ in range(3):
            wait_for_the_expirer(rig, "ash")
        yield b"ew"

    swift = {"proxy-server": {"filter:tempauth": {"reseller_prefix": prefix}}}
    settings = {"policies": ["copies-1"], "expiry_seconds": 3600, "swift": swift}
    with running_cluster(tmp_path, settings, machines=["ash"]) as rig, rig.client("ash") as http:
        rig.make_containers(http)
        due = {"X-Delete-After": "5"}
        http.put("copies-1/kept", content=b"old", headers=due).raise_for_status()
        http.put("copies-1/kept", content=slowly()).raise_for_status()
        assert http.get("copies-1/kept").content == b"new"


def name_without_a_copy_on(rig, machine, http):
    def put(number):
        http.put(f"copies-2/{number}", content=b"x").raise_for_status()
        wait_until(lambda: sum(len(rig.stubs(m)) for m in rig.nodes) == 2 * number, "both copies")

    number = 0
    while len(rig.stubs(machine)) == number:
        put(number := number + 1)
    return f"copies-2/{number}"
