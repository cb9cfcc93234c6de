"""An expiry is a tombstone with a late date, so it would win over anything that called it off."""

import time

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
