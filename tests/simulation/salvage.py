"""The oracle beyond the promise: a key reads as it should, or is an error.

There is one exception. A change that is in no ledger that is left may go unnoticed, if the index
is lost too.
"""

from contextlib import suppress

from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store.format import read_ledger
from tests.simulation import clients
from tests.simulation.scheduler import require
from tests.store import blocks


def newest_generation(world):
    generations = [0]
    for volume in world.volumes.values():
        with suppress(KeyError, CorruptError):
            generations.append(read_ledger(volume.files["ledger"].on_device).generation)
    return max(generations)


class Oracle:
    """Made once the damage is done, from what was noted before it."""

    def __init__(self, world, before):
        self._world = world
        self._before = before
        self._generation = newest_generation(world)

    def check(self):
        store = self._world.store
        for record in store.page("", "", 1_000_000):
            with suppress(UnavailableError):
                data = blocks.get(store, record.key)
                value = clients.value_of(record)
                require(value in self._world.history[record.key], "no value is made up")
                require(data == clients.bytes_of(self._world, record), "right bytes in salvage")
                is_right = self._may_show(record.key, value, record.sequence)
                require(is_right, f"no old version of {record.key} is served")

    def _may_show(self, key, value, sequence):
        world, before = self._world, self._before
        if any(state.get(key) == value for state in before.states):
            return True
        later = [at for each, at in world.acknowledged[key] if each > sequence]
        if not later and self._generation < before.generation:
            # A write that was refused, as only a ledger that is now lost had recorded.
            return True
        has_index = world.machine.index_folder and world.index_losses == before.index_losses
        world.seen["the undetectable case"] += not has_index
        return not has_index and all(at > self._generation for at in later)
