"""restic finds its index by a listing, so a restore fails if that lags behind a backup."""

import fcntl
from threading import Timer

from tests.cluster.rig import LATE_HEALING, NEVER, running_cluster


def test_while_a_machine_is_down_listings_show_each_change_at_once(tmp_path):
    settings = {"policies": ["copies-3"], "partition_power": 5, "swift": LATE_HEALING}
    names = sorted(map(str, range(20)))
    with running_cluster(tmp_path, settings) as rig, rig.client("cedar") as http:
        rig.make_containers(http)
        rig.kill("birch")
        for name in names:
            http.put(f"copies-3/{name}", content=b"x").raise_for_status()
        assert http.get("copies-3").text.split() == names
        for name in names[1:]:
            http.delete(f"copies-3/{name}").raise_for_status()
        assert http.get("copies-3").text.split() == names[:1]


def test_a_listing_waits_for_a_busy_database_and_fails_rather_than_lag(tmp_path):
    swift = {"container-server": {"container-replicator": NEVER, "container-updater": NEVER}}
    settings = {"policies": ["copies-1"], "swift": swift}
    with running_cluster(tmp_path, settings, machines=["ash"]) as rig, rig.client("ash") as http:
        rig.make_containers(http)
        http.put("copies-1/index", content=b"x").raise_for_status()
        # As Swift's updater and replicator hold it while they commit.
        (lock,) = rig.device("ash").glob("containers/*/*/*/.lock")
        with lock.open("w") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            Timer(2, held.close).start()
            assert http.get("copies-1").text.split() == ["index"]
        http.put("copies-1/pack", content=b"x").raise_for_status()
        with lock.open("w") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            assert http.get("copies-1").status_code == 503
        assert http.get("copies-1").text.split() == ["index", "pack"]
