"""Storing, fetching and removing whole folders."""

import json
import os
import signal
import subprocess

import pytest

from coldspin import ColdspinError
from coldspin.cli.blocks import _rm
from tests.cli.running import Running, invoke, said
from tests.daemon import COMMAND, clean_environment, wait_until
from tests.files import contents_of
from tests.service.with_a_bucket import s3_client

# Without these, root reads whatever it likes.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] * (os.geteuid() == 0)


def make(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def keys_under(daemon, prefix):
    return invoke(daemon, "ls", prefix).stdout.split()[1::2]


def test_what_is_identical_is_skipped_and_touches_no_disk(daemon, tmp_path):
    source, copy = make(tmp_path / "source", {"a": b"one", "b/c": b"two", "d": b""}), tmp_path / "c"
    first = json.loads(invoke(daemon, "put", "same", source, "--json").stdout)
    invoke(daemon, "get", "-r", "same", copy)
    daemon.flush()
    daemon.wait_for_sleepers(2)
    before = [(disk["reads"], disk["writes"], disk["spin_ups"]) for disk in daemon.disks()]
    again = json.loads(invoke(daemon, "put", "same", source, "--json").stdout)
    assert (again["blocks"], len(again["skipped"])) == (first["blocks"], 3)
    assert "0 blocks, 0 B; skipped 3 identical" in invoke(daemon, "get", "-r", "same", copy).output
    assert [(disk["reads"], disk["writes"], disk["spin_ups"]) for disk in daemon.disks()] == before

    (source / "a").write_bytes(b"ONE")
    assert "1 block, 3 B; skipped 2" in invoke(daemon, "put", "same", source).output
    assert "1 block, 3 B; skipped 2" in invoke(daemon, "get", "-r", "same", copy).output
    assert contents_of(copy) == contents_of(source)
    assert "stored 3 blocks" in invoke(daemon, "put", "same", source, "--force").output
    assert "stored 3 blocks" in invoke(daemon, "put", "same", source, "-m", "a=b").output
    assert "skipped 3" in invoke(daemon, "put", "same", source, "-m", "a=b").output


def test_put_goes_on_past_what_it_cannot_read_and_says_what_it_cannot_keep(daemon, tmp_path):
    source = make(tmp_path, {"good": b"1", "secret": b"2", "lost+found/x": b"3", "z/z": b"4"})
    for name in ("secret", "lost+found"):
        (source / name).chmod(0)
    for name in "12":
        (source / f"empty {name}").mkdir()
        (source / f"link{name}").symlink_to("good")
    command = [*AS_A_USER, *COMMAND, "put", "mixed", source, "--url", daemon.url]
    text = said(subprocess.run(command, capture_output=True, env=clean_environment()), 1)
    (source / "lost+found").chmod(0o700)
    assert f"failed {source}/lost+found: Permission denied" in text
    assert f"failed mixed/secret: {source}/secret: Permission denied" in text
    assert (text.count("stored as a copy"), text.count("is not stored")) == (1, 1)
    assert text.endswith("stored 4 blocks, 4 B\nerror: 2 of 6 files failed\n")
    assert keys_under(daemon, "mixed/") == ["mixed/good", "mixed/link1", "mixed/link2", "mixed/z/z"]


def test_get_goes_on_past_keys_that_are_no_file_names(daemon, tmp_path):
    for key in ("odd/a//b", "odd/\x1b[2J/../c", "odd/fine"):
        daemon.put(key, b"x")
    result = daemon.cli("get", "-r", "odd", tmp_path, "--json")
    assert "\x1b" not in said(result, 1)
    assert len(json.loads(result.stdout)["failed"]) == 2
    assert b"failed odd/a//b: " in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["fine"]


@pytest.mark.long
def test_ctrl_c_ends_a_transfer_that_waits_for_a_disk_and_a_rerun_resumes(slow_shelf, tmp_path):
    daemon, copy = slow_shelf, make(tmp_path / "copy", {"small": b"kept", "key": b"old"})
    daemon.put("small", b"kept")
    daemon.drives["hangs"][:] = 1
    with Running(daemon, "get", "-r", "", copy, on_terminal=True) as command:
        wait_until(lambda: list(copy.glob(".coldspin-*")), "a partial file")
        command.expect("of 12.0 MiB")
        command.type("\x03")
        assert "interrupted: fetched 0 blocks, 0 B; " in command.finish(130)
    assert {str(name): data for name, data in contents_of(copy).items()} == {
        "small": b"kept",
        "key": b"old",
    }
    daemon.drives["hangs"][:] = 0
    assert "1 block, 12.0 MiB; skipped 1" in invoke(daemon, "get", "-r", "", copy).output


def test_ctrl_c_on_a_pipe_stores_no_part_of_it(daemon):
    daemon.put("piped", b"precious")
    with Running(daemon, "put", "piped") as command:
        command.process.stdin.write(bytes(3 << 20))
        command.process.stdin.flush()
        command.process.send_signal(signal.SIGINT)
        command.process.stdin.close()
        assert "interrupted: stored 0 blocks" in command.finish(130)
    assert daemon.get("piped").content == b"precious"


def test_rm_asks_on_a_terminal_and_takes_only_the_folder_that_it_counted(daemon):
    for key in ("old/a", "old/b/c", "old", "older/d"):
        daemon.put(key, b"12")
    for answer, status in (("\n", 1), ("\x03", 130), ("y\n", 0)):
        assert len(keys_under(daemon, "old")) == 4
        with Running(daemon, "rm", "-r", "old", on_terminal=True) as command:
            command.expect("Delete 2 blocks, 4 B, under 'old/'? [y/N]")
            if not status:
                daemon.put("old/new", b"")
            command.type(answer)
            command.finish(status)
    assert keys_under(daemon, "old") == ["old", "old/new", "older/d"]


def test_rm_empties_a_namespace_only_when_told_so_and_in_batches(daemon, tmp_path, monkeypatch):
    monkeypatch.setattr(_rm, "_KEYS_AT_ONCE", 2)
    daemon.put("stays", b"")
    invoke(daemon, "put", "-n", "many", "f", make(tmp_path, {str(n): b"x" for n in range(5)}))
    for folders, complaint in (([""], "pass --all"), (["f", "typo"], "starts with 'typo/'")):
        with pytest.raises(ColdspinError, match=complaint):
            invoke(daemon, "rm", "-n", "many", "-ry", *folders)
    trial = invoke(daemon, "rm", "-n", "many", "--all", "--dry-run")
    assert "would delete all 5 blocks" in trial.output
    done = invoke(daemon, "rm", "-n", "many", "--all", "--yes", "--json")
    assert json.loads(done.stdout)["deleted"] == trial.stdout.split()
    assert invoke(daemon, "ls", "-n", "many").output == ""
    assert daemon.get("stays").status_code == 200


def test_a_fetch_keeps_a_files_mode_and_goes_round_a_pipe(daemon, tmp_path):
    for name in ("private", "pipe"):
        daemon.put(f"over/{name}", b"new")
    (tmp_path / "private").touch(0o600)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ColdspinError, match="1 of 2 files failed"):
        invoke(daemon, "get", "-r", "over", tmp_path)
    assert (tmp_path / "private").read_bytes() == b"new"
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600
    for command in ("get", "rm"):
        with pytest.raises(ColdspinError, match="for the folder of that name, pass -r"):
            invoke(daemon, command, "over")


def test_get_writes_through_no_link_below_its_target(daemon, tmp_path):
    outside = make(tmp_path / "outside", {"file": b"precious", "same": b"new"})
    target = make(tmp_path / "target", {"plain": b"old"})
    links = {"file": outside / "file", "dangling": outside / "none", "folder": outside}
    for name, destination in {**links, "same": outside / "same"}.items():
        (target / name).symlink_to(destination)
    (tmp_path / "named").symlink_to(target)
    for name in ("file", "dangling", "folder/file", "folder/sub/file", "folder/same"):
        daemon.put(f"linked/{name}", b"new")
    for name in ("same", "plain"):
        daemon.put(f"linked/{name}", b"new")
    before = contents_of(outside)
    text = said(daemon.cli("get", "-r", "linked", tmp_path / "named"), 1)
    assert (contents_of(outside), (outside / "sub").exists()) == (before, False)
    assert text.count("named/folder is a link; pass --follow-links") == 3
    assert sorted(path.name for path in target.iterdir() if path.is_symlink()) == ["folder"]
    assert {(target / name).read_bytes() for name in ("file", "dangling", "plain")} == {b"new"}
    assert not (target / "dangling").stat().st_mode & 0o111

    (target / "plain").unlink()
    (target / "plain").symlink_to(outside / "plain")
    invoke(daemon, "get", "-r", "linked", target, "--follow-links")
    assert {(outside / name).read_bytes() for name in ("file", "sub/file", "plain")} == {b"new"}


@pytest.mark.parametrize("flags", [(), ("--bucket", "marked")], ids=["blocks", "objects"])
def test_an_empty_key_with_a_folders_name_is_that_folder(daemon, tmp_path, flags):
    s3 = s3_client(daemon)
    s3.create_bucket(Bucket="marked")

    def store(name, data):
        if flags:
            s3.put_object(Bucket="marked", Key=f"marked/{name}", Body=data)
        else:
            daemon.put(f"marked/{name}", data)

    store("album", b"")
    invoke(daemon, "get", *flags, "-r", "marked", tmp_path / "resumed")
    files = {"album.txt": b"", "album/sub/1.jpg": b"1", "album/2.jpg": b"2"}
    for name, data in {**files, "album/sub": b"", "album/": b""}.items():
        store(name, data)
    expected = contents_of(make(tmp_path / "expected", files))
    for target in ("fresh", "fresh", "resumed"):
        invoke(daemon, "get", *flags, "-r", "marked", tmp_path / target)
        assert contents_of(tmp_path / target) == expected

    mine = make(tmp_path / "mine", {"album": b"precious"})
    assert "album is in the way" in said(daemon.cli("get", *flags, "-r", "marked", mine), 1)
    assert (mine / "album").read_bytes() == b"precious"
    store("album", b"bytes")
    text = said(daemon.cli("get", *flags, "-r", "marked", tmp_path / "clash"), 1)
    assert "failed marked/album: other keys need a folder of this name" in text
    assert contents_of(tmp_path / "clash") == expected
