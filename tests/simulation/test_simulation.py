"""Virtual time bounds each history, so these tests need no limit in real time."""

from collections import Counter

import pytest

from coldspin.store._invariants import BrokenInvariantError
from tests.simulation import clients, operations
from tests.simulation.dictionary import Dictionary
from tests.simulation.histories import STORIES, finale, simulate
from tests.simulation.sabotage import SABOTAGES
from tests.simulation.scheduler import BrokenPromiseError, Crash
from tests.simulation.world import World

pytestmark = pytest.mark.timeout(0)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("first", range(0, 4 * len(STORIES), len(STORIES)))
def test_the_promises_hold_in_every_story(first):
    seen = sum(map(simulate, range(first, first + len(STORIES))), Counter())
    for kind in ("crash", "hang", "read-only", "EMFILE", "EIO", "salvage", "decoded", "replace"):
        assert seen[kind], f"no {kind}"


@pytest.mark.long
@pytest.mark.parametrize("kind", ["widen", "narrow"])
def test_a_crash_while_the_width_changes_loses_nothing(tmp_path, kind):
    """Random histories seldom crash just there, so here the crash is stepped through it."""
    crashes, fuse = 0, 1
    while True:
        world = World(fuse, tmp_path, "rs-6-4", "packed", rows=1)
        world.machine.index_folder = None
        world.start()
        clients.put(world, "first", world.random.randbytes(2_650_000))
        operations.sleep_disks(world)
        world.store.flush()
        clients.put(world, "second", world.random.randbytes(200_000))
        if kind == "narrow":
            clients.put(world, "third", world.random.randbytes(200_000))
            world.store.flush()
            clients.delete(world, "first")
        power, last_event = world.store.power, world.store.power.last_event_id()
        world.machine.fuse = fuse
        try:
            world.store.flush()
        except Crash:
            crashes += kind in {event.kind for event in power.events(last_event, 2000)}
        else:
            break
        world.crash()
        world.start()
        finale(world)
        world.crash()
        fuse += 1 + fuse // 2
    assert crashes >= 5


@pytest.mark.long_after(1)
@pytest.mark.parametrize("seed", [3, 10, 12])
def test_one_seed_is_one_history(seed):
    assert simulate(seed) == simulate(seed)


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("safeguard", "story"),
    [
        ("file-syncs", "everyday"),
        ("folder-syncs", "everyday"),
        ("sleep-check", "everyday"),
        ("fresh-ids", "lost_ledgers"),
        ("second-look", "squeezed"),
        ("inventory-first", "reckless"),
        ("guard-without-label", "reckless"),
        ("ledger-witness", "lost_disks"),
        ("index-witness", "cut_logs"),
        ("write-check", "everyday"),
        ("parity-scrub", "miswritten"),
        ("settling-check", "miswritten"),
        ("device-reads", "everyday"),
    ],
)
def test_the_simulation_notices_a_missing_safeguard(safeguard, story, monkeypatch):
    SABOTAGES[safeguard](monkeypatch)
    seeds = [seed for seed in range(4000) if STORIES[seed % len(STORIES)].__name__ == story]
    with pytest.raises((BrokenPromiseError, BrokenInvariantError)):
        sum(map(simulate, seeds), Counter())


def test_the_dictionary_allows_any_order_of_overlapping_calls_and_no_other():
    def read(dictionary, value):
        dictionary.end(dictionary.begin(["key"], lambda state: ({}, state.get("key"))), value)

    dictionary = Dictionary()
    for value in "ab":
        dictionary.begin(["key"], lambda _, value=value: ({"key": value}, None))
    for value in (None, "b", "a"):
        read(dictionary, value)
    with pytest.raises(BrokenPromiseError):
        read(dictionary, "b")
