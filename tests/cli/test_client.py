import json
import socket

from tests.daemon import run_cli
from tests.files import contents_of


def test_files_folders_and_pipes_go_in_and_out(start_daemon, tmp_path):
    daemon, source = start_daemon("--code", "ldpc-10-5"), tmp_path / "source"
    (source / "sub dir").mkdir(parents=True)
    for name, data in {"empty": b"", "sub dir/[red]ü%2F.bin": bytes(range(256)) * 9000}.items():
        (source / name).write_bytes(data)
    assert daemon.cli("put", "tree", source).returncode == 0
    assert daemon.cli("get", "-r", "tree", tmp_path / "copy").returncode == 0
    assert contents_of(tmp_path / "copy") == contents_of(source)
    assert daemon.cli("put", "esc\x1b[2J", stdin=b"piped").returncode == 0
    assert daemon.cli("get", "esc\x1b[2J").stdout == b"piped"
    assert daemon.cli("rm", "tree/empty").returncode == 0
    assert daemon.cli("ls").stdout.decode().split("\n") == [
        "           5  esc\\x1b[2J",
        "     2304000  tree/sub dir/[red]ü%2F.bin",
        "",
    ]
    assert json.loads(daemon.cli("status", "--json").stdout)["blocks"] == 2
    assert b"any 4 disks can still fail" in daemon.cli("status").stdout


def test_a_failed_get_leaves_files_alone(start_daemon, tmp_path):
    daemon, folder = start_daemon("--code", "rs-4-2"), tmp_path / "folder"
    folder.mkdir()
    (folder / "file").write_bytes(b"precious")
    missing = daemon.cli("get", "missing", folder / "file")
    assert (missing.returncode, missing.stderr) == (1, b"error: there is no block 'missing'\n")
    daemon.put("tree/../escaped", b"x")
    assert b"not a safe file name" in daemon.cli("get", "-r", "tree", folder).stderr
    assert list(contents_of(folder).values()) == [b"precious"]
    assert not (tmp_path / "escaped").exists()


def test_an_unreachable_daemon_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert f"cannot reach a daemon at {url}" in run_cli("ls", "--url", url).stderr.decode()
