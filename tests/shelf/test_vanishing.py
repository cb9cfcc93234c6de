"""Disks that go while they sleep, with no request to find that out."""

import fcntl
import os
import shutil
from contextlib import contextmanager

import pytest

from coldspin.disk_sim import mount_of, read_machine
from coldspin.service.settings import Settings
from coldspin.service.storage import _drives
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


def start_through_links(shelf, **settings):
    """Each folder is named by a link to a link, which lie in folders of their own."""
    links = [shelf.root / f"links{n}" / folder.name for n, folder in enumerate(shelf.folders)]
    for disk, (link, folder) in enumerate(zip(links, shelf.folders, strict=True)):
        link.parent.mkdir()
        (shelf.root / f"between{disk}").symlink_to(folder)
        link.symlink_to(f"../between{disk}")
    return shelf.start(disk_folders=links, **settings), links


def point(link, target):
    link.with_name("new").symlink_to(target)
    link.with_name("new").replace(link)


def test_sleepers_whose_links_go_are_failed_and_one_that_is_linked_anew_is_not_read(make_shelf):
    shelf = make_shelf("sg_start", 10)
    daemon, links = start_through_links(shelf, code="rs-10-5")
    shelf.put_to_sleep(daemon, 0, 1, 2, 3)
    # So that a look inside would fail it.
    for name in ("label", "ledger"):
        (shelf.folders[0] / name).unlink(missing_ok=True)
    point(links[0], shelf.folders[0])
    links[1].unlink()
    links[2].parent.rename(shelf.root / "elsewhere")
    (shelf.root / "between3").unlink()
    wait_for_failed(daemon, [1, 2, 3])
    shelf.wait_for_polls(0, 5)
    assert daemon.in_state("failed") == [1, 2, 3]


def test_a_link_that_is_pointed_at_a_copy_takes_the_disk_to_that_drive(make_shelf):
    shelf = make_shelf("hdparm", 7)
    other = shelf.folders.pop()
    daemon, links = start_through_links(shelf)
    shutil.copytree(shelf.folders[2], other, dirs_exist_ok=True)
    point(links[2], other)
    wait_until(lambda: daemon.disks()[2]["serial"] == "SN6", "the drive to be found")
    assert daemon.in_state("failed") == []


@contextmanager
def locked(folder):
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(handle)


def test_a_disk_is_not_used_in_a_folder_that_another_process_holds(sata):
    daemon, links = start_through_links(sata)
    copy = shutil.copytree(sata.folders[2], sata.root / "copy")
    with locked(copy):
        point(links[2], copy)
        wait_for_failed(daemon, [2])
    assert "in use by another coldspin process" in daemon.disks()[2]["reason"]


@pytest.fixture
def listed(sata, monkeypatch):
    """A shelf that this process sees."""
    for name, value in sata.env.items():
        monkeypatch.setenv(name, str(value))
    return sata


def test_a_mount_on_a_parent_folder_hides_those_that_were_below_it(listed):
    *disks, root = listed.mounts
    cover = {"target": str(listed.root / "mnt"), "source": "cover", "children": disks[:1]}
    listed.mounts = [root | {"children": [disks[1], cover, disks[2]]}]
    listed.publish()
    mounts = read_machine().mounts
    sources = [getattr(mount_of(folder, mounts), "source", None) for folder in listed.folders[:3]]
    assert sources == [disks[0]["source"], "cover", "cover"]


def test_a_mirror_is_lost_only_with_the_last_of_its_drives(listed, monkeypatch):
    folder, members, offline = listed.folders[0], listed.drives[:3], set()
    for member in members:
        member["children"] = members[0]["children"]
    states = {(member["name"], "device/state"): n for n, member in enumerate(members)}
    monkeypatch.setattr(
        _drives, "kernel_says", lambda *asked: "offline" * (states.get(asked) in offline)
    )
    listed.data.mkdir()
    settings = Settings(data=listed.data, disk_folders=[folder])
    drives = _drives.Drives(settings)

    def loss_with(*present):
        listed.drives = [members[n] for n in present]
        listed.publish()
        drives.take(settings)
        return drives.loss_of(str(folder))

    assert loss_with(0) is None
    offline.add(0)
    assert loss_with(0, 1) is None
    assert loss_with(1, 2) is None
    assert "vanished" in loss_with()
