"""Running an array with the command alone."""

import json
import re
import shutil
import signal
import time
from random import Random

import pytest

from coldspin import ColdspinError
from tests.cli.running import Running, invoke, said
from tests.daemon import wait_until
from tests.files import contents_of, flip


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "source/sub").mkdir(parents=True)
    for number, name in enumerate(("a", "b", "sub/c")):
        (tmp_path / "source" / name).write_bytes(Random(number).randbytes(1 << 20))
    return tmp_path / "source"


def test_an_operators_day(start_daemon, folder, tmp_path):
    daemon = start_daemon("--code", "rs-6-4", "--time-scale", 500)
    run, began = daemon.cli, time.time()
    assert said(run("put", "photos", folder)) == "stored 3 blocks, 3.0 MiB\n"
    assert "free" in said(run("flush"))
    assert "now any one disk can still fail" in said(run("disk", "fail", 2, "--yes"))

    status = said(run("status")).splitlines()
    assert status[:2] == ["health   degraded", "warning  disk 2 has failed"]
    assert re.match("next .*`coldspin disk replace 2`", status[3])
    assert "0 B to settle" in "\n".join(status)
    (line,) = said(run("events", "--kind", "fail")).splitlines()
    assert line.endswith("disk 2: failed by the operator")
    assert began - 2 < time.mktime(time.strptime(line[:19], "%Y-%m-%d %H:%M:%S")) < time.time() + 2

    said(run("disk", "replace", 2, "--no-wait", stdin=b"y\n"))
    assert "the health is ok; any 2 disks can still fail" in said(run("watch"))
    events = json.loads(run("events", "--disk", 2, "--limit", 2000, "--json").stdout)["events"]
    assert {"fail", "replace"} == {e["kind"] for e in events} & {"fail", "replace", "restore"}
    flip(max(daemon.disk_folder(4).glob("chunks/*"), key=lambda path: path.stat().st_size), 9000)
    assert "found 1 damaged chunk, now repaired" in said(run("scrub"))
    assert "found no damage" in invoke(daemon, "scrub").stdout

    said(run("get", "-r", "photos", tmp_path / "copy"))
    assert contents_of(tmp_path / "copy") == contents_of(folder)
    assert "deleted 1 block, 1.0 MiB" in said(run("rm", "-r", "photos/sub", "--yes"))
    assert said(run("ls")).split() == ["1048576", "photos/a", "1048576", "photos/b"]


@pytest.mark.long
def test_a_rebuild_on_a_terminal_is_asked_for_left_and_watched_again(slow_shelf):
    daemon = slow_shelf
    daemon.drives["sync_us"][:] = 200_000
    with Running(daemon, "disk", "replace", 1, on_terminal=True) as command:
        command.expect("Erase disk 1")
        command.type("yes\n")
        command.expect(" left")
        command.type("\x03")
        text = command.finish(130)
    assert re.search(r"rebuild .*━.* of 6\.\d MiB, [\d.]+ \w+/s, \d+ \w+ left", text), text
    assert "`coldspin watch` shows it again" in text
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l"), "the cursor is shown again"

    with Running(daemon, "watch") as command:
        command.expect("rebuild: ")
        daemon.post("/v1/disks/1/fail")
        assert "error: disk 1 was not rebuilt: failed by the operator" in command.finish(1)
    with Running(daemon, "disk", "restore", 1) as command:
        command.expect("rebuild: ")
        daemon.drives["sync_us"][:] = 0
        text = command.finish(0)
    assert "\x1b" not in text
    assert daemon.status()["health"] == "ok"


@pytest.mark.long
def test_a_flush_outlives_ctrl_c_and_watchers_end_with_the_daemon(slow_shelf):
    daemon = slow_shelf
    daemon.delete("key")
    for number in range(24):
        daemon.put(f"key {number}", bytes(100_000))
    daemon.flush()
    for number in range(0, 24, 4):
        daemon.delete(f"key {number}")
    daemon.drives["sync_us"][:] = 60_000_000
    with Running(daemon, "events", "--follow", "--json", "--kind", "settle") as events:
        with Running(daemon, "flush") as flush:
            flush.expect("settle: ")
            flush.process.send_signal(signal.SIGINT)
            assert "it goes on in the daemon" in flush.finish(130)
        with Running(daemon, "watch") as watch:
            watch.expect("settle: ")
            events.expect("a flush was requested")
            daemon.kill()
            assert "went away before the work was done" in watch.finish(1)
        *lines, error = events.finish(1).splitlines()
    assert {json.loads(line)["kind"] for line in lines} == {"settle"}
    assert error.endswith("went away")


@pytest.mark.long
def test_a_move_that_cannot_go_on_ends_its_watcher(slowly_reshaping):
    daemon = slowly_reshaping
    for disk in (0, 1, 2):
        daemon.post(f"/v1/disks/{disk}/fail")
    daemon.drives["sync_us"][:] = 0
    text = said(daemon.cli("watch"), 1)
    assert "error: the reshape cannot go on: " in text
    assert "`coldspin disk restore ID`" in text
    for disk in (0, 1, 2):
        invoke(daemon, "disk", "restore", disk)
    assert json.loads(invoke(daemon, "watch", "--json").stdout)["code"]["name"] == "rs-5-3"


def test_after_a_loss_a_folder_is_mended_by_storing_it_again(start_daemon, folder, tmp_path):
    daemon = start_daemon("--code", "rs-4-2", "--time-scale", 500)
    invoke(daemon, "put", "photos", folder)
    invoke(daemon, "flush")
    assert "not in salvage mode" in invoke(daemon, "accept-loss").output
    for disk in range(4):
        for chunk in daemon.disk_folder(disk).glob("chunks/*"):
            if chunk.stat().st_size > 100_000:
                flip(chunk, 50_000)
    with pytest.raises(ColdspinError, match="the health is damaged"):
        invoke(daemon, "scrub")
    assert "stored 3 blocks" in invoke(daemon, "put", "photos", folder).output
    invoke(daemon, "flush")
    invoke(daemon, "get", "-r", "photos", tmp_path / "copy")
    assert contents_of(tmp_path / "copy") == contents_of(folder)


def test_a_loss_is_accepted_only_when_asked_and_its_blocks_are_not_skipped(
    start_daemon, folder, tmp_path
):
    daemon = start_daemon("--code", "rs-4-2", "--time-scale", 500, "--disk-size", "8MiB")
    invoke(daemon, "put", "photos", folder)
    invoke(daemon, "flush")
    daemon.stop()
    shutil.rmtree(daemon.data / "index")
    first = sorted(daemon.disk_folder(0).glob("chunks/*"))[1].name
    for chunk in daemon.data.glob(f"disks/*/chunks/{first}"):
        chunk.unlink()
    assert "`coldspin accept-loss`" in invoke(daemon.start(), "status").output
    assert "keys that it cannot list" in invoke(daemon, "ls").output
    assert "salvage mode, so there may be" in said(
        daemon.cli("get", "-r", "photos", tmp_path / "part"), 1
    )
    with pytest.raises(ColdspinError, match="nothing was changed"):
        invoke(daemon, "accept-loss", answer="n\n")
    assert daemon.status()["health"] == "salvage"
    invoke(daemon, "accept-loss", answer="y\n")
    wait_until(lambda: daemon.status()["failures_survived"] == 2, "the repairs")
    lost = {block["key"] for block in daemon.post("/v1/check")["lost"]}
    assert lost
    assert "2 disks can still fail with no further loss" in invoke(daemon, "status").output
    again = json.loads(invoke(daemon, "put", "photos", folder, "--json").stdout)
    assert again["skipped"]
    assert lost.isdisjoint(again["skipped"])
    daemon.wait_for_health("ok")
    invoke(daemon, "get", "-r", "photos", tmp_path / "copy")
    assert contents_of(tmp_path / "copy") == contents_of(folder)


def test_a_question_about_a_disk_says_just_what_will_happen(start_daemon, tmp_path):
    (spare := tmp_path / "spare").mkdir()
    daemon = start_daemon("--code", "rs-4-2", "--spare-folders", spare, "--time-scale", 500)
    daemon.put("key", b"value")
    with Running(daemon, "disk", "fail", 0, on_terminal=True) as command:
        command.expect("any 2 disks can still fail")
        daemon.post("/v1/disks/1/fail")
        command.type("y\n")
        command.expect("That has changed. At present any one disk")
        command.type("y\n")
        command.finish(0)
    assert f"disk 0 in {spare}" in invoke(daemon, "disk", "replace", 0).output
    asked = said(daemon.cli("disk", "replace", 1, "--force", stdin=b"n\n"), 1)
    assert f"Erase disk 1 in {daemon.disk_folder(1)} and rebuild it, even if" in asked
