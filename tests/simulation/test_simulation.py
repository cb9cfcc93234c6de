import posixpath
from collections import Counter

import pytest

from coldspin.disk_sim._disk import Disk
from coldspin.policy._rule import SleepRule
from tests.simulation.machine import MemoryVolume
from tests.simulation.run import simulate
from tests.simulation.world import BrokenPromiseError


def test_the_promises_hold_through_every_kind_of_crash():
    seen = sum(map(simulate, range(120)), Counter())
    for kind in ("at start", "in put", "in delete", "in flush", "in heal", "after repair"):
        assert seen[f"crash {kind}"], f"no crash {kind}"
    assert seen["crash after widen"]
    assert seen["crash after narrow"]
    assert seen["merged stripes"]
    assert seen["decoded"]
    assert seen["ArrayFullError"]
    assert seen["ldpc-36-27 spread"]
    assert seen["rs-6-4 packed"]


def test_one_seed_is_one_history():
    assert simulate(7) == simulate(7)


def without_file_syncs(monkeypatch):
    def sync_folder(disk, path):
        disk.volume.sync(disk.volume.open(posixpath.dirname(path)))

    monkeypatch.setattr(
        Disk, "_sync_and_close", lambda disk, handle: MemoryVolume.close(disk.volume, handle)
    )
    monkeypatch.setattr(Disk, "_sync_folder_of", sync_folder)


def without_folder_syncs(monkeypatch):
    monkeypatch.setattr(Disk, "_sync_folder_of", lambda disk, path: None)


def without_the_sleep_check(monkeypatch):
    monkeypatch.setattr(SleepRule, "objection", lambda rule, lost, stopped: None)


@pytest.mark.parametrize(
    "sabotage", [without_file_syncs, without_folder_syncs, without_the_sleep_check]
)
def test_the_simulation_notices_a_missing_safeguard(sabotage, monkeypatch):
    sabotage(monkeypatch)
    with pytest.raises(BrokenPromiseError):
        sum(map(simulate, range(20)), Counter())
