"""Safeguards that can be taken out, one at a time, to show that the simulation would notice."""

from msgspec.structs import replace

from coldspin.policy._rule import SleepRule
from coldspin.store.admin._membership import Membership
from coldspin.store.catalog import Bookkeeper, Catalog, Index
from coldspin.store.catalog._ids import Ids
from coldspin.store.catalog._index import row_checksum
from coldspin.store.members._folders import has_label
from coldspin.store.upkeep import _arbiter
from coldspin.store.upkeep._sources import Sources
from coldspin.store.writing import _encoding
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
        job = array.disks[disk].bay.read(lambda v: has_label(v, array.labels[disk]))
        is_there = bool(job.wait()) or job.result()
        take_out(membership, disk, force or not is_there, is_asked=is_asked)

    monkeypatch.setattr(Membership, "_take_out_to_erase", take_out_unguarded)


def ledger_witness(monkeypatch):
    """The ledger lists what logs overwrite, and nothing for home stripes."""
    snapshot = Bookkeeper._snapshot

    def for_logs_alone(bookkeeper):
        ledger, *rest = snapshot(bookkeeper)
        logs = bookkeeper._catalog.stripes.landed_at
        overwrites = {each: keys for each, keys in ledger.overwrites.items() if each in logs}
        return replace(ledger, overwrites=overwrites), *rest

    monkeypatch.setattr(Bookkeeper, "_snapshot", for_logs_alone)


def index_witness(monkeypatch):
    """A deletion that shares its segment with the block leaves the index at once."""
    drop = Index._drop_deletions

    def without_a_trace(index, condition, values):
        drop(index, condition, values)
        for row in index._run("SELECT * FROM records WHERE state = 2").fetchall():
            bare = (*row[:4], b"")
            query = "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)"
            index._run(query, (*bare, row_checksum(*bare)))

    monkeypatch.setattr(Index, "_drop_deletions", without_a_trace)


def equations(monkeypatch, module):
    monkeypatch.setattr(module, "disagreements", lambda *_: [])


def settling_check(monkeypatch):
    """Settling copies whatever passes its pages' checksums."""

    def read(sources, group, *, follows):
        yield
        stripe = sources._catalog.stripes.by_segment[group[0].segment]
        return sources._fetch(stripe, group, False, follows)[0]

    monkeypatch.setattr(Sources, "read", read)


def device_reads(monkeypatch):
    monkeypatch.setattr(MemoryVolume, "drop_cached", lambda volume, path: None)


SABOTAGES = {
    "ledger-witness": ledger_witness,
    "index-witness": index_witness,
    "write-check": lambda monkeypatch: equations(monkeypatch, _encoding),
    "parity-scrub": lambda monkeypatch: equations(monkeypatch, _arbiter),
    "settling-check": settling_check,
    "device-reads": device_reads,
    "file-syncs": lambda monkeypatch: skip_syncs(monkeypatch, of_files=True),
    "folder-syncs": lambda monkeypatch: skip_syncs(monkeypatch, of_files=False),
    "sleep-check": sleep_check,
    "fresh-ids": fresh_ids,
    "second-look": second_look,
    "inventory-first": inventory_first,
    "guard-without-label": guard_without_label,
}
