"""restic finds its index by a listing, so a restore fails if that lags behind a backup."""

from tests.cluster.rig import LATE_HEALING, running_cluster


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
