"""Swift's background services answer on no port, so their failure would go unseen."""

from tests.cluster.rig import running_cluster
from tests.daemon import run_cli, wait_until


def test_the_status_names_a_service_that_keeps_ending_until_it_is_mended(tmp_path):
    swift = {"object-server": {"object-expirer": {"concurrency": 0}}}
    settings = {"policies": ["copies-1"], "swift": swift}
    with running_cluster(tmp_path, settings, machines=["ash"]) as rig:
        log = rig.log_path("ash")
        wait_until(lambda: log.read_text().count("object-expirer ended") > 3, "it to keep ending")
        assert rig.health()["health"] == "degraded"
        said = run_cli("cluster", "status", "--folder", rig.folder).stdout.decode()
        assert "ash: its object-expirer ended again and again" in said

        rig.settings["swift"] = {}
        rig.configure()
        assert not rig.heal()["warnings"]
