"""The recipes of the operations page, through the command and the routes."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from coldspin.codecs import get_code
from tests.daemon import wait_until

DATA = Random(1).randbytes(3 << 20)


def said(result, status=0):
    assert result.returncode == status, result.stderr
    return (result.stdout + result.stderr).decode()


def configure(path, **lists):
    lines = [f"{name} = {json.dumps(list(map(str, items)))}" for name, items in lists.items()]
    path.write_text("\n".join(lines))


def holds_open(daemon, folder):
    handles = f"/proc/{daemon.process.pid}/fd"
    return any(os.path.realpath(f"{handles}/{each}") == str(folder) for each in os.listdir(handles))


def test_real_folders_are_added_swapped_and_retired_with_no_restart(start_daemon, tmp_path):
    folders = [tmp_path / name for name in "abcdefg"]
    for folder in folders[:5]:
        folder.mkdir()
    config = tmp_path / "coldspin.toml"
    configure(config, disk_folders=folders[:5], disk_sizes=["8MiB"] * 5)
    flags = ("--config", config, "--code", "rs-5-3", "--no-fault-injection", "--time-scale", 500)
    daemon = start_daemon(*flags)
    daemon.put("key", DATA)
    assert "needs 1 more disks" in said(daemon.cli("reshape", "--code", "rs-6-4"), 1)
    configure(config, disk_folders=folders[:6], disk_sizes=["4MiB"] * 6)
    assert "f is missing" in said(daemon.cli("reshape", "--code", "rs-6-4"), 1)
    for folder in folders[5:]:
        folder.mkdir()
    assert f"adds     {folders[5]}" in said(daemon.cli("reshape", "--code", "rs-6-4"))
    assert daemon.status()["capacity_bytes"] == int(0.9 * 28 * 2**20)

    configure(config, disk_folders=folders[:6], spare_folders=folders[6:], disk_sizes=["8MiB"] * 7)
    assert f"disk 5 in {folders[6]}" in said(daemon.cli("disk", "replace", 5, "--spare"))
    assert daemon.status()["capacity_bytes"] == int(0.9 * 32 * 2**20)
    assert "no folder of spare_folders is free" in said(daemon.cli("disk", "replace", 1, "-y"), 1)

    assert "pass --yes" in said(daemon.cli("disk", "drain", 2), 1)
    assert "empties  disk 2" in said(daemon.cli("disk", "drain", 2, "--yes"))
    assert daemon.in_state("drained") == [2]
    wait_until(lambda: not any(holds_open(daemon, folders[d]) for d in (2, 5)), "the locks to go")
    assert holds_open(daemon, folders[6])
    for gone in (2, 5):
        shutil.rmtree(folders[gone])
    configure(config, disk_folders=[folder for folder in folders if folder.exists()])
    assert "has no folder in the configuration" in said(daemon.cli("disk", "replace", 2, "-y"), 1)

    daemon.kill()
    status = daemon.start().status()
    assert (status["health"], status["warnings"], status["failures_survived"]) == ("ok", [], 2)
    assert status["disk_states"]["failed"] == 0
    assert "  2  drained" in said(daemon.cli("disk", "list"))
    assert daemon.get("key").content == DATA


def test_a_real_folder_gets_its_share_of_its_file_system_and_keeps_it(start_daemon, tmp_path):
    folders = [tmp_path / name for name in "abcd"]
    for folder in folders:
        folder.mkdir()
    daemon = start_daemon(
        "--code", "rs-4-2", env={"COLDSPIN_DISK_FOLDERS": ",".join(map(str, folders))}
    )
    sizes = [disk["size_bytes"] for disk in daemon.disks()]
    assert sizes == pytest.approx([shutil.disk_usage(tmp_path).free / 4] * 4, rel=0.2)
    daemon.stop()
    daemon.flags += ["--disk-size", "16MiB"]
    daemon.start().stop()
    del daemon.flags[-2:]
    assert [disk["size_bytes"] for disk in daemon.start().disks()] == [16 << 20] * 4


def test_a_code_file_is_sent_by_the_command_and_never_opened_by_the_daemon(start_daemon, tmp_path):
    daemon = start_daemon("--code", "rs-4-2", "--time-scale", 500)
    daemon.put("key", DATA)
    path, code = tmp_path / "mine.json", get_code("ldpc-10-5").to_dict() | {"name": "mine"}
    path.write_text(json.dumps(code))
    for body, complaint in [
        ({"code": str(path)}, "no code is named"),
        ({"code": code | {"minimum_distance": 6, "name": "ldpc-36-27"}}, "states distance 6"),
        ({"code": {"n": 4}}, "the code lacks k"),
        ({"layout": "tidy"}, "layout"),
        ({"disk_folders": ["/"]}, "disk_folders"),
    ]:
        response = daemon.http.post("/v1/reshape", json=body)
        assert (response.status_code, complaint in response.text) == (422, True), response.text
    trial = json.loads(daemon.cli("reshape", "--code", path, "--dry-run", "--json").stdout)
    assert (len(trial["joining_folders"]), len(daemon.disks())) == (6, 4)
    assert "moves    3.0 MiB" in said(daemon.cli("reshape", "--code", path, "--layout", "packed"))
    status = daemon.status()
    assert (status["code"]["name"], status["layout"]) == ("mine", "packed")
    assert daemon.get("key").content == DATA


@pytest.mark.long
def test_progress_has_bytes_a_rate_and_the_time_left(slowly_reshaping):
    daemon = slowly_reshaping
    move = wait_until(lambda: (m := daemon.status()["reshape"])["seconds_left"] and m, "a rate")
    assert (move["job"], 0 < move["done"] < move["total"]) == ("reshape", True)
    assert move["seconds_left"] == pytest.approx(
        (move["total"] - move["done"]) / move["bytes_per_second"]
    )
    metrics = daemon.http.get("/metrics").text
    assert "coldspin_reshape_running 1.0" in metrics
    assert "coldspin_reshape_seconds_left NaN" not in metrics
    assert b"/s, " in daemon.cli("status").stdout


@pytest.mark.long
def test_a_command_whose_move_is_called_off_does_not_say_done(slowly_reshaping):
    daemon = slowly_reshaping
    with ThreadPoolExecutor(1) as thread:
        command = thread.submit(daemon.cli, "disk", "drain", 4, "--yes")
        wait_until(lambda: daemon.disks()[4]["role"] == "leaving", "the drain to begin")
        daemon.post("/v1/disks/4/keep")
        daemon.drives["sync_us"][:] = 0
    assert "called off" in said(command.result(), 1)


def test_arrays_may_share_their_spares(start_daemon, tmp_path):
    spares = [tmp_path / name for name in "ab"]
    for spare in spares:
        spare.mkdir()
    flags = ("--code", "rs-3-2", "--spare-folders", ",".join(map(str, spares)))
    for spare in spares:
        daemon = start_daemon(*flags, data=tmp_path / f"array {spare.name}")
        assert f"disk 0 in {spare}" in said(daemon.cli("disk", "replace", 0, "--spare"))
