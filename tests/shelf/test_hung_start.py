"""A start beside drives that hang: on a command, as a mount, or when their files are read."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.daemon import wait_until
from tests.shelf.stand_in import POLLS

HANGS = {0: "hung", 1: "hung", 2: "stuck_mount", 3: "stuck_files"}


@pytest.fixture
def shelf(make_shelf):
    """With data, and with power for one spin-up at a time."""
    shelf = make_shelf("sg_start", 9)
    daemon = shelf.start(code="rs-9-5", disk_folders=shelf.folders, spin_up_limit_watts=1)
    daemon.put("a", b"kept")
    daemon.flush()
    shelf.put_to_sleep(daemon, 0)
    daemon.stop()
    for number, quirk in HANGS.items():
        shelf.quirk(number, "log").unlink()
        shelf.quirk(number, quirk).touch()
    yield shelf
    release(shelf)


def release(shelf):
    for number, quirk in HANGS.items():
        shelf.quirk(number, quirk).unlink(missing_ok=True)


def test_all_hung_drives_are_waited_for_together(shelf):
    # Stopped by nobody's account, so that the start does not first ask whether it may sleep on.
    (shelf.data / "drives.json").unlink()
    with ThreadPoolExecutor() as threads:
        start = threads.submit(shelf.start, "--disk-timeout", 3600)
        try:
            wait_until(lambda: all(map(shelf.log, HANGS)), "each hang to be met")
            assert [shelf.log(0), shelf.log(1)] == [[POLLS[1]]] * 2
        finally:
            release(shelf)
        daemon = start.result()
    assert (daemon.status()["health"], daemon.get("a").content) == ("ok", b"kept")


@pytest.mark.long
def test_hung_drives_are_left_out_after_one_wait_and_taken_back_when_they_answer(shelf):
    daemon = shelf.start("--disk-timeout", 3)
    assert (daemon.in_state("failed"), daemon.get("a").content) == (list(HANGS), b"kept")
    for number in (0, 1, 2):
        assert f"the drive of {shelf.folders[number]} does not answer" in daemon.log()
    release(shelf)
    daemon.wait_for_health()
    assert shelf.stopped() == []
