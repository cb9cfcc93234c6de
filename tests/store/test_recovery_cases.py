"""Each row of the tables that a start goes by, brought about on real folders."""

import os
from itertools import product
from types import SimpleNamespace

import pytest

from coldspin.store._errors import UnavailableError
from coldspin.store.format import Contents, Extent, chunk_name
from coldspin.store.recovery import _survey
from coldspin.store.recovery._cases import ROWS_CASES, STRIPE_CASES, Entry, case_for, fits
from coldspin.store.writing import Purpose
from tests.files import flip
from tests.store import blocks

SIZE = 20_000


class Scene:
    """An array with the key `old` in a sealed stripe. A scene leaves `key` somewhere else."""

    def __init__(self, shelf, rows_per_stripe):
        self.shelf = shelf
        shelf.open(code="rs-4-2", rows_per_stripe=rows_per_stripe)
        shelf.put("old", 1 << 20)
        shelf.close()
        self.engine = shelf.open(rows_per_stripe=rows_per_stripe).engine

    def put(self, size=SIZE):
        self.shelf.put("key", size)
        return self

    def copy(self):
        """As settling writes it, with no ledger after it."""
        self.engine.record()
        with self.engine.catalog.index() as index:
            record, segment = index.latest("", "key")
            (extent,) = index.extents_in(segment)
        moved = Contents([record], [Extent(extent.blob, 0, extent.length, 0)])
        self.engine.writer.write([self.shelf.expected["key"]], moved, Purpose.COMPACT)
        return self

    def list(self, *, closed=False):
        if closed:
            self.engine.writer.open_stripes.close_all()
        self.engine.record()
        return self

    def seal(self):
        self.engine.writer.open_stripes.close_all()
        self.shelf.work()
        return self.list()

    def crash(self):
        """Returns the files of the stripe that the index has `key` in."""
        with self.engine.catalog.index() as index:
            name = chunk_name(index.latest("", "key")[1])
        self.shelf.crash()
        self.shelf.remove(index=True)
        return sorted(self.shelf.root.glob(f"disks/*/chunks/{name}"))

    def lose_ledgers(self):
        for path in self.shelf.root.glob("disks/*/ledger"):
            path.unlink()


def remove(paths):
    for path in paths:
        path.unlink()


def tear(paths):
    for path in paths:
        flip(path, path.stat().st_size - 1)


def retire_and_put_back(scene):
    scene.put().list()
    log = {path: path.read_bytes() for path in scene.shelf.root.glob("disks/*/chunks/*")}
    scene.shelf.delete("key")
    scene.shelf.store.flush()
    scene.shelf.crash()
    scene.shelf.remove(index=True)
    for path in [path for path in log if not path.exists()]:
        path.write_bytes(log[path])


def empty_files(scene):
    for path in scene.put().crash():
        os.truncate(path, 0)


def in_salvage(stage):
    return lambda scene: (stage(scene), scene.lose_ledgers())


# For each row: what brings it about, what a read of the key then gives, and the rows of a stripe.
STRIPE_SCENES = [
    (lambda scene: scene.put(1 << 19).seal().crash(), "whole"),
    (lambda scene: remove(scene.put(1 << 19).seal().crash()), "unknown"),
    (lambda scene: scene.put().list(closed=True).crash(), "whole"),
    (lambda scene: remove(scene.put().list(closed=True).crash()), "unknown"),
    (lambda scene: scene.put(100).list().put(200).crash(), "whole"),
    (lambda scene: remove(scene.put().list().crash()), "unknown"),
    (lambda scene: scene.put(1 << 19).crash(), "whole", 1),
    (lambda scene: scene.put().crash(), "whole"),
    (empty_files, "absent"),
    (retire_and_put_back, "absent"),
]
ROWS_SCENES = [
    (in_salvage(lambda scene: scene.put(1 << 19).seal().crash()), "whole"),
    (lambda scene: tear(scene.put().crash()[1:]), "whole"),
    (lambda scene: tear(scene.put().crash()), "absent"),
    (in_salvage(lambda scene: tear(scene.put().crash())), "lost"),
    (lambda scene: tear(scene.put().copy().crash()), "whole"),
    (in_salvage(lambda scene: scene.put().copy().crash()), "whole"),
    (lambda scene: scene.put().copy().crash(), "whole"),
    (lambda scene: remove(scene.put().copy().crash()[:1]), "whole"),
]


def outcome(shelf):
    try:
        data = blocks.get(shelf.store, "key")
    except UnavailableError:
        return "lost" if "key" in blocks.keys(shelf.store) else "unknown"
    assert data == shelf.expected.get("key") or data is None
    return "absent" if data is None else "whole"


@pytest.mark.parametrize(
    ("case", "scene"),
    [*zip(STRIPE_CASES, STRIPE_SCENES, strict=True), *zip(ROWS_CASES, ROWS_SCENES, strict=True)],
    ids=lambda each: "-".join(map(str, each)) if hasattr(each, "_fields") else "",
)
def test_each_row(shelf, monkeypatch, case, scene):
    stage, expected, *rows = scene
    stage(Scene(shelf, *rows or [None]))
    met = []

    def noting(cases, facts):
        met.append(case_for(cases, facts))
        return met[-1]

    monkeypatch.setattr(_survey, "case_for", noting)
    store = shelf.open()
    assert case in met
    assert outcome(shelf) == expected
    assert blocks.get(store, "old") == shelf.expected["old"]
    if not store.engine.salvage_reason:
        # What was kept has its full protection at once, and what was dropped leaves no file.
        assert store.diagnose().health == "ok"
        shelf.work()
        names = {path.name for path in shelf.root.glob("disks/*/chunks/*")}
        assert names == set(map(chunk_name, store.engine.catalog.stripes.by_id))


@pytest.mark.parametrize("cases", [STRIPE_CASES, ROWS_CASES])
def test_every_combination_of_facts_fits_exactly_one_row(cases):
    names = cases[0]._fields[:-1]
    for values in product(*(Entry if name == "entry" else (False, True) for name in names)):
        facts = SimpleNamespace(**dict(zip(names, values, strict=True)))
        assert sum(fits(case, facts) for case in cases) == 1, facts
