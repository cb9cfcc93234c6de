"""What the status says of faults and of long work."""

import time

import pytest

from tests.daemon import wait_until


def paced(daemon, job):
    return wait_until(
        lambda: (task := daemon.status()[job])["seconds_left"] and task, f"the pace of the {job}"
    )


@pytest.mark.long
def test_a_failure_names_its_step_and_the_rebuild_counts_the_disks_bytes(slow_shelf):
    daemon = slow_shelf
    on_disk = sum(path.stat().st_size for path in daemon.disk_folder(1).glob("chunks/*"))
    began = time.time()
    daemon.post("/v1/disks/1/fail")
    status = daemon.status()
    (finding,) = status["findings"]
    assert status["warnings"] == ["failed disks: 1", "disk 1: failed by the operator"]
    assert (finding["what"], *finding["causes"]) == ("disk 1 has failed", "failed by the operator")
    assert (finding["level"], finding["disks"]) == ("warning", [1])
    assert "`coldspin disk replace 1`" in finding["next_step"]
    events = daemon.http.get("/v1/events").json()["events"]
    assert began - 1 < events[-1]["unix_time"] < time.time() + 1

    daemon.drives["sync_us"][:] = 100_000
    daemon.post("/v1/disks/1/replace")
    task = paced(daemon, "rebuild")
    assert 0 < task["done_bytes"] < task["total_bytes"] == on_disk
    left = task["total_bytes"] - task["done_bytes"]
    assert task["seconds_left"] == pytest.approx(left / task["bytes_per_second"])

    daemon.drives["sync_us"][:] = 0
    daemon.wait_for_health()
    daemon.post("/v1/scrub")
    scrub = wait_until(lambda: not (s := daemon.status()["scrub"])["running"] and s, "the scrub")
    assert scrub["done_bytes"] == scrub["total_bytes"] == daemon.chunk_bytes()
    assert daemon.status()["findings"] == []
