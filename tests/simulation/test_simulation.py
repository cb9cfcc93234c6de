import posixpath
from collections import Counter

import pytest

from coldspin.codecs import get_code
from coldspin.disk_sim._disk import Disk
from coldspin.policy._rule import SleepRule
from coldspin.store._options import Options
from tests.simulation import actions
from tests.simulation.machine import Crash, MemoryVolume
from tests.simulation.run import finale, simulate
from tests.simulation.world import DISK_BYTES, BrokenPromiseError, World


def test_the_promises_hold_through_every_kind_of_crash():
    seen = sum(map(simulate, range(120)), Counter())
    for kind in ("at start", "in put", "in delete", "in flush", "in heal", "after repair"):
        assert seen[f"crash {kind}"], f"no crash {kind}"
    assert seen["crash after widen"]
    assert seen["merged stripes"]
    assert seen["decoded"]
    assert seen["ArrayFullError"]
    assert seen["ldpc-36-27 spread"]
    assert seen["rs-6-4 packed"]


@pytest.mark.parametrize("kind", ["widen", "narrow"])
def test_a_crash_while_the_width_changes_loses_nothing(tmp_path, kind):
    """Random histories seldom crash just there, so here the crash is stepped through it."""
    crashes, fuse = 0, 1
    while True:
        world = World(fuse, tmp_path)
        world.machine.index_folder = None
        world.code = get_code("rs-6-4")
        world.options = Options("rs-6-4", "packed", DISK_BYTES)
        world.start()
        actions.put(world, "first", world.random.randbytes(1_700_000))
        actions.sleep_disks(world)
        world.store.flush()
        actions.put(world, "second", world.random.randbytes(200_000))
        if kind == "narrow":
            actions.put(world, "third", world.random.randbytes(200_000))
            world.store.flush()
            actions.delete(world, "first")
        power, last_event = world.store.power, world.store.power.last_event_id()
        world.machine.fuse = fuse
        try:
            world.store.flush()
        except Crash:
            crashes += kind in {event.kind for event in power.events(last_event, 2000)}
        else:
            break
        finale(world)
        world.crash()
        fuse += 1 + fuse // 2
    assert crashes >= 5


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
