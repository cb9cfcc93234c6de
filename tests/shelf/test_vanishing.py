"""Disks that go while they sleep, with no request to find that out."""

import shutil

import pytest

from tests.daemon import wait_until
from tests.drives.control import Drives


def wait_for_failed(daemon, disks):
    wait_until(lambda: daemon.in_state("failed") == disks, f"disks {disks} to be failed")


def test_simulated_sleepers_that_vanish_leave_the_margin(start_daemon):
    daemon = start_daemon("--code", "rs-8-6", "--time-scale", 200)
    removed, emptied = daemon.wait_for_sleepers(2)
    shutil.rmtree(daemon.disk_folder(removed))
    for name in ("label", "ledger"):
        (daemon.disk_folder(emptied) / name).unlink(missing_ok=True)
    wait_for_failed(daemon, [removed, emptied])
    status = daemon.status()
    assert (status["health"], status["failures_survived"]) == ("degraded", 0)


@pytest.mark.long
def test_a_check_that_hangs_hides_no_other_loss_and_holds_up_no_stop(start_daemon, tmp_path):
    drives = Drives(tmp_path)
    daemon = start_daemon("--code", "rs-8-6", "--disk-timeout", 3600, env=drives.env)
    drives["hangs"][0] = 1
    for disk in (0, 1, 2):
        daemon.disk_folder(disk).rename(tmp_path / f"gone{disk}")
        wait_for_failed(daemon, list(range(1, disk + 1)))
    daemon.post("/v1/disks/0/fail")
    assert daemon.stop() == 0


def remove_the_folder(shelf):
    shutil.rmtree(shelf.folders[5])


def pull_the_drive(shelf):
    """Its mount stays, and still answers."""
    del shelf.drives[5]
    shelf.publish()


def rename_the_folder(shelf):
    shelf.folders[5].rename(shelf.root / "elsewhere")


@pytest.mark.long_after(2)
@pytest.mark.parametrize("mishap", [remove_the_folder, pull_the_drive, rename_the_folder])
def test_a_real_sleeper_that_vanishes_is_failed_and_no_other_is_touched(make_shelf, mishap):
    shelf = make_shelf("sg_start", 8)
    daemon = shelf.start(code="rs-8-5", disk_folders=shelf.folders)
    shelf.put_to_sleep(daemon, 4, 5)
    shelf.quirk(5, "gone").touch()
    mishap(shelf)
    wait_for_failed(daemon, [5])
    assert "vanished" in daemon.disks()[5]["reason"]
    assert daemon.status()["failures_survived"] == 2
    assert (shelf.stray_io(), 4 in shelf.stopped()) == ([], True)


def test_a_folder_that_is_put_in_the_place_of_another_is_watched_in_its_turn(sata):
    daemon = sata.start()
    folder, old = sata.folders[2], sata.root / "old"
    folder.rename(old)
    wait_for_failed(daemon, [2])
    shutil.copytree(old, folder)
    daemon.post("/v1/disks/2/restore")
    sata.wait_for_polls(2, 5)
    assert daemon.in_state("failed") == []
    shutil.rmtree(folder)
    wait_for_failed(daemon, [2])
