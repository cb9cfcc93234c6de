"""The controller following stand-in drives, on a virtual clock."""

import tomllib

import pytest

from coldspin.service.settings._settings import settings_of
from coldspin.service.storage._drives import Drives, FolderDriver
from tests.daemon import wait_until
from tests.policy.rig import HOUR, Rig
from tests.shelf.stand_in import StandInShelf


@pytest.fixture
def shelf(tmp_path, monkeypatch):
    shelf = StandInShelf(tmp_path, "hdparm", 6)
    monkeypatch.setenv("PATH", shelf.env["PATH"])
    shelf.data.mkdir()
    shelf.configure()
    return shelf


def rig_on(shelf, stopped=()):
    for disk in stopped:
        shelf.set_state(disk, "standby")
    settings = settings_of(tomllib.loads(shelf.config.read_text()))
    drives = Drives(settings)
    drives.take(settings)
    rig_drives = list(drives.by_folder.values())
    for drive in rig_drives:
        drive.look()
    return Rig(
        "coded", "rs-6-4", FolderDriver(drives.by_folder, list(drives.by_folder))
    ), rig_drives


def test_the_rule_is_mended_if_too_many_are_found_stopped(shelf):
    rig, _ = rig_on(shelf, stopped=[0, 1, 2])
    assert rig.in_state("standby") == {0, 1, 2}
    rig.run(1)
    wait_until(lambda: len(rig.power.spinning()) == 4, "a disk to wake")
    assert set(shelf.stopped()) == rig.asleep()


def test_a_disk_that_does_not_stop_is_recorded_as_spinning_and_another_sleeps(shelf):
    shelf.quirk(5, "no_stop").touch()
    rig, _ = rig_on(shelf)
    while len(rig.run(1).in_state("standby")) < 2:
        # The clock waits for each command, or the hour after which a stop is retried could pass.
        wait_until(lambda: not rig.in_state("spinning_down"), "the commands to end")
        assert rig.clock.now() < HOUR
    assert (shelf.stopped(), shelf.stops(5)) == ([3, 4], 1)
    assert "Input/output error" in rig.power.disks()[5].reason


def test_a_slow_disk_is_not_failed(shelf):
    rig, _ = rig_on(shelf, stopped=[5])
    shelf.quirk(5, "gate").touch()
    hold = rig.power.hold([5], "a test")
    try:
        assert rig.run(HOUR).in_state("spinning_up") == {5}
        assert rig.read(0).way == "direct"
    finally:
        shelf.quirk(5, "gate").unlink()
    rig.power.wait(hold)
    assert rig.power.is_spinning(5)


def test_an_outside_wake_costs_a_spin_up_and_the_idle_power_since_the_look_before(shelf):
    rig, drives = rig_on(shelf, stopped=[4, 5])
    rig.run(100)
    shelf.set_state(5, "active/idle")
    drives[5].look()
    rig.power.follow_drives(unseen_since=80)
    *_, stopped, woken = rig.power.disks()
    assert (stopped.state, woken.state) == ("standby", "idle")
    assert stopped.energy_joules == pytest.approx(100 * 1.37)
    assert woken.energy_joules == pytest.approx(80 * 1.37 + 15 * 23.4 + 5 * 7.4)


def test_a_disk_that_stops_while_in_use_is_left_to_its_user_and_named(shelf):
    rig, drives = rig_on(shelf)
    for disk in (0, 1):
        shelf.set_state(disk, "standby")
        drives[disk].look()
    with rig.power.hold([0], "a test"):
        assert rig.power.follow_drives(0) == [0]
        assert rig.asleep() == {1}
