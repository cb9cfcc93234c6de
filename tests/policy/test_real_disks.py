"""The controller driving stand-ins for hdparm."""

import pytest

from coldspin.disk_sim._drivers import make_driver
from tests.daemon import wait_until
from tests.disk_sim.stand_in import StandInShelf
from tests.policy.rig import HOUR, Rig

START = "hdparm --read-sector 0"


@pytest.fixture
def shelf(tmp_path, monkeypatch):
    shelf = StandInShelf(tmp_path, 6)
    monkeypatch.setenv("PATH", shelf.path)
    return shelf


def rig_on(shelf, stopped=(), policy="coded"):
    for disk in stopped:
        shelf.set_state(disk, "standby")
    return Rig(policy, "rs-6-4", make_driver("hdparm", shelf.devices))


def test_the_state_is_read_back_at_the_start_and_the_rule_mended(shelf):
    rig = rig_on(shelf, stopped=[0, 1, 2])
    assert rig.in_state("standby") == {0, 1, 2}
    rig.run(1)
    wait_until(lambda: len(rig.power.spinning()) == 4, "a disk to wake")
    assert set(shelf.stopped()) == rig.asleep()


def test_a_disk_that_does_not_stop_is_recorded_as_spinning_and_another_sleeps(shelf):
    shelf.marker(5, "refuse").touch()
    rig = rig_on(shelf)
    while len(rig.run(1).in_state("standby")) < 2:
        # The clock waits for each command, or the hour after which a stop is retried could pass.
        wait_until(lambda: not rig.in_state("spinning_down"), "the commands to end")
        assert rig.clock.now() < HOUR
    assert shelf.stopped() == [3, 4]
    assert "Input/output error" in rig.power.disks()[5].reason
    assert shelf.commands(5) == ["hdparm -C", "hdparm -y", "hdparm -C"]


def test_a_command_that_fails_but_takes_effect_is_believed_by_its_effect(shelf):
    shelf.marker(0, "slow").touch()
    rig = rig_on(shelf, policy="always-on")
    rig.power.sleep(0)
    wait_until(lambda: rig.in_state("standby") == {0}, "the disk to stop")
    rig.power.wait(rig.power.hold([0], "a test"))
    assert rig.power.is_spinning(0)


def test_disks_wake_together_and_a_slow_one_is_not_failed(shelf):
    rig = rig_on(shelf, stopped=[4, 5])
    gates = [shelf.marker(disk, "gate") for disk in (4, 5)]
    for gate in gates:
        gate.touch()
    hold = rig.power.hold([4, 5], "a test")
    try:
        wait_until(lambda: all(START in shelf.commands(d) for d in (4, 5)), "both commands")
        assert rig.run(HOUR).in_state("spinning_up") == {4, 5}
        assert rig.read(0).way == "direct"
    finally:
        for gate in gates:
            gate.unlink()
    rig.power.wait(hold)
    assert rig.power.spinning() == rig.all


def test_a_disk_that_never_comes_up_fails(shelf):
    rig = rig_on(shelf, stopped=[5])
    shelf.marker(5, "refuse").touch()
    rig.power.wait(rig.power.hold([5], "a test"))
    assert rig.power.failed() == {5}
    assert "did not spin up" in rig.power.disks()[5].reason
    assert rig.read(5).way == "decoded"
