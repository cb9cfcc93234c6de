"""Safeguards that can be taken out, one at a time, to show that the simulation would notice."""

from coldspin.policy._rule import SleepRule
from coldspin.store._membership import Membership
from coldspin.store.catalog import Catalog
from coldspin.store.catalog._ids import Ids
from coldspin.store.members._folders import has_label
from tests.simulation.volume import File, MemoryVolume


def skip_syncs(monkeypatch, of_files):
    sync = MemoryVolume.sync

    def some_syncs(volume, handle):
        if isinstance(volume._handles[handle], File) != of_files:
            sync(volume, handle)

    monkeypatch.setattr(MemoryVolume, "sync", some_syncs)


def sleep_check(monkeypatch):
    monkeypatch.setattr(SleepRule, "objection", lambda rule, lost, stopped: None)
    monkeypatch.setattr(SleepRule, "_joining", lambda rule, lost, stopped, order: iter(order))


def fresh_ids(monkeypatch):
    """The ledgers alone decide the epoch."""
    monkeypatch.setattr(Ids, "stay_above", lambda *_, **__: None)


def second_look(monkeypatch):
    """Settling writes the records that it read earlier."""
    monkeypatch.setattr(Catalog, "still_current", lambda catalog, records: list(records))


def inventory_first(monkeypatch):
    """A disk is in service before the catalog knows what it lacks."""
    bring_in = Membership._bring_in

    def bring_in_early(membership, disk, kind, reason):
        if kind == "replace":
            membership._array.power.restore(disk)
        bring_in(membership, disk, kind, reason)

    monkeypatch.setattr(Membership, "_bring_in", bring_in_early)


def guard_without_label(monkeypatch):
    """A disk whose label is gone is taken to hold nothing."""
    take_out = Membership._take_out_to_erase

    def take_out_unguarded(membership, disk, force, is_asked):
        array = membership._array
        is_there = array.disks[disk].bay.read(lambda v: has_label(v, array.labels[disk])).result()
        take_out(membership, disk, force or not is_there, is_asked=is_asked)

    monkeypatch.setattr(Membership, "_take_out_to_erase", take_out_unguarded)


SABOTAGES = {
    "file-syncs": lambda monkeypatch: skip_syncs(monkeypatch, of_files=True),
    "folder-syncs": lambda monkeypatch: skip_syncs(monkeypatch, of_files=False),
    "sleep-check": sleep_check,
    "fresh-ids": fresh_ids,
    "second-look": second_look,
    "inventory-first": inventory_first,
    "guard-without-label": guard_without_label,
}
