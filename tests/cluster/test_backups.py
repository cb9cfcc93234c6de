"""A machine whose Swift state is put back from a backup, while its shelf is up to date."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.cluster.rig import running_cluster
from tests.daemon import wait_until


def back_up(rig, machine, backup):
    shutil.copytree(rig.device(machine), backup)


def put_back(rig, machine, backup):
    rig.kill(machine)
    shutil.rmtree(rig.device(machine))
    shutil.copytree(backup, rig.device(machine))
    rig.start(machine)


def test_old_listings_catch_up(tmp_path):
    settings = {"policies": ["copies-2"], "heal_seconds": 1}
    with running_cluster(tmp_path, settings, machines=["ash", "birch"]) as rig:
        with rig.client("birch") as http:
            rig.make_containers(http)
            http.put("copies-2/early", content=b"1").raise_for_status()
            rig.heal()
            back_up(rig, "ash", tmp_path / "backup")
            http.put("copies-2/late", content=b"2").raise_for_status()
        # Twice, since birch is sure to note that ash has the row only once it has sent it.
        for _ in range(2):
            put_back(rig, "ash", tmp_path / "backup")
            rig.heal()
        rig.kill("birch")
        with rig.client("ash") as http:
            assert http.get("copies-2").text.split() == ["early", "late"]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """One machine, so that no other copy makes up for a loss."""
    root, settings = tmp_path_factory.mktemp("cluster"), {"policies": ["copies-1"]}
    with running_cluster(root, settings, machines=["ash"]) as rig:
        yield rig


@pytest.fixture
def http(rig):
    with rig.client("ash") as http:
        http.headers["Connection"] = "close"
        rig.make_containers(http)
        yield http


def test_a_write_that_the_backup_caught_halfway_is_kept(rig, http, tmp_path):
    daemon, marks = rig.daemon("ash"), rig.device("ash") / "coldspin" / "writing"
    data = b"acknowledged"

    def places():
        return {*rig.device("ash").glob("objects/*/*/*"), *rig.device("ash").glob("tmp/*")}

    before = places()

    def body():
        yield data
        # Swift begins the stub once the shelf has agreed to take the block.
        wait_until(lambda: places() != before, "the upload")
        daemon.suspend()

    with ThreadPoolExecutor() as threads:
        answer = threads.submit(http.put, "copies-1/caught", content=body())
        try:
            wait_until(lambda: list(marks.glob("*")), "the writer's mark")
            back_up(rig, "ash", tmp_path / "backup")
        finally:
            daemon.resume()
        answer.result().raise_for_status()
    put_back(rig, "ash", tmp_path / "backup")
    rig.run("ash", "rebuild")
    assert rig.run("ash", "sweep", "--grace", 0)["swept"] == 0
    assert http.get("copies-1/caught").content == data


def test_later_metadata_comes_back_from_the_shelf(rig, http, tmp_path):
    for name in ("once", "twice"):
        http.put(f"copies-1/{name}", content=b"bytes").raise_for_status()
    http.post("copies-1/twice", headers={"X-Object-Meta-Age": "old"}).raise_for_status()
    back_up(rig, "ash", tmp_path / "backup")
    for name in ("once", "twice"):
        http.post(f"copies-1/{name}", headers={"X-Object-Meta-Age": "new"}).raise_for_status()
    put_back(rig, "ash", tmp_path / "backup")
    rig.run("ash", "rebuild")
    for name in ("once", "twice"):
        assert http.head(f"copies-1/{name}").headers.get("X-Object-Meta-Age") == "new"
    assert rig.run("ash", "rebuild")["without_stub"] == 0


def test_an_old_stub_does_not_expire_what_the_shelf_knows_to_be_kept(rig, http):
    due = str(int(time.time()) + 3600)
    before = set(rig.stubs("ash"))
    http.put("copies-1/kept", content=b"x", headers={"X-Delete-At": due}).raise_for_status()
    http.post("copies-1/kept", headers={"X-Remove-Delete-At": "1"}).raise_for_status()
    (stub,) = set(rig.stubs("ash")) - before
    # As between a start from a backup and the end of the first survey.
    next(stub.parent.glob("*.meta")).unlink()
    account = http.base_url.path.split("/")[2]
    server = rig.cluster.plan.endpoint("ash", "object")
    as_the_expirer = httpx.delete(
        f"http://{server}/ash/{stub.parents[2].name}/{account}/copies-1/kept",
        headers={"X-Timestamp": due, "X-If-Delete-At": due},
        trust_env=False,
    )
    assert as_the_expirer.status_code == 503
    assert http.get("copies-1/kept").content == b"x"
