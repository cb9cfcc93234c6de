import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.daemon import PATIENCE_SECONDS
from tests.tools import require_tool

UNIT = Path(__file__).parents[2] / "deploy/coldspin.service"


def complaints_about(text, folder):
    """The program must be there, so the unit is given one that is."""
    unit = folder / UNIT.name
    unit.write_text(text.replace("/opt/coldspin/bin/coldspin", f"{sys.executable} -m coldspin"))
    command = [require_tool("systemd-analyze"), "verify", unit]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    return result.returncode, [line for line in result.stderr.splitlines() if UNIT.name in line]


def test_systemd_accepts_every_line_of_the_unit(tmp_path):
    assert complaints_about(UNIT.read_text(), tmp_path) == (0, [])
    assert complaints_about(UNIT.read_text().replace("Type=notify", "Type=notfy"), tmp_path)[1]


@pytest.mark.parametrize("is_abstract", [False, True])
def test_the_daemon_says_when_it_is_ready_and_when_it_stops(start_daemon, tmp_path, is_abstract):
    name = f"{tmp_path}/notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" * is_abstract + name)
        manager.settimeout(PATIENCE_SECONDS)
        daemon = start_daemon("--code", "rs-3-2", env={"NOTIFY_SOCKET": "@" * is_abstract + name})
        assert manager.recv(100) == b"READY=1"
        assert daemon.status()["health"] == "ok"
        assert daemon.stop() == 0
        assert manager.recv(100) == b"STOPPING=1"
