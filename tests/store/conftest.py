import shutil
from contextlib import suppress
from random import Random

import pytest

from coldspin.disk_sim.files._volume import FolderVolume
from coldspin.disk_sim.runtime._clock import VirtualClock
from coldspin.store import Store
from coldspin.store._errors import ArrayFullError
from coldspin.store._options import Environment, Options
from tests.store import blocks


class Shelf:
    """An array in real folders, on a virtual clock, and what it should hold."""

    def __init__(self, root):
        self.root = root
        self.random = Random(1)
        self.expected = {}
        self.store = None
        # Those that are set for spare folders, by name.
        self.sizes = {}
        (root / "disks").mkdir(parents=True)

    def open(self, sizes=(), **options):
        def volumes(count):
            places = [self.folder(disk) for disk in range(count)]
            others = sorted(set((self.root / "disks").iterdir()) - set(places))
            return [FolderVolume(folder) for folder in places + others]

        self.clock = VirtualClock()
        environment = Environment(
            volumes,
            self.clock,
            self.root / "index",
            spares=lambda: [FolderVolume(folder) for folder in sorted(self.root.glob("spare*"))],
            set_bytes=lambda disk, name: self.sizes.get(name, dict(enumerate(sizes)).get(disk)),
        )
        self.store = Store(Options(**options), environment)
        return self.store

    def close(self):
        if self.store:
            self.store.close()
        self.store = None

    def seal(self):
        """A stop ends the open stripes, after which their files do not change."""
        self.close()
        return self.open()

    def crash(self):
        self.store.engine.catalog.close("crashed")
        self.store.array.close()
        self.store = None

    def folder(self, disk):
        return self.root / "disks" / f"{disk:02}"

    def add_spare(self, size=None):
        folder = self.root / f"spare {len(list(self.root.glob('spare*')))}"
        folder.mkdir()
        if size:
            self.sizes[str(folder)] = size
        return folder

    def survives(self, other, disks):
        """Whether a copy of the folders as they are now is whole without these, and the index."""
        lost = {self.store.disks()[disk].folder for disk in disks}
        shutil.rmtree(other.root)
        for folder in [*self.root.glob("disks/*"), *self.root.glob("spare*")]:
            if str(folder) not in lost:
                shutil.copytree(folder, other.root / folder.relative_to(self.root))
        (other.root / "disks").mkdir(exist_ok=True)
        other.open(read_only=True)
        try:
            return not other.store.engine.salvage_reason and other.stored() == self.expected
        finally:
            other.close()

    def chunks(self, disk):
        return sorted((self.folder(disk) / "chunks").iterdir())

    def remove(self, disks=(), *, index=False):
        for folder in [*map(self.folder, disks), *[self.root / "index"] * index]:
            shutil.rmtree(folder)

    def put(self, key, size):
        data = self.random.randbytes(size)
        blocks.put(self.store, key, data)
        self.expected[key] = data

    def delete(self, key):
        blocks.delete(self.store, key)
        del self.expected[key]

    def fill(self, count=30, size=40_000):
        for number in range(count):
            self.put(f"block {number}", size)
        self.store.flush()

    def fill_up(self, size):
        with suppress(ArrayFullError):
            while True:
                self.put(f"block {len(self.expected)} of {size}", size)

    def work(self):
        blocks.finish_background_work(self.store)

    def let_disks_sleep(self):
        for _ in range(8):
            self.clock.advance(45)
            self.work()
            self.store.power.step()
        return set(range(self.store.array.roster.count)) - self.store.power.spinning()

    def stored(self):
        return {key: blocks.get(self.store, key) for key in blocks.keys(self.store)}

    def chunk_bytes(self):
        return sum(path.stat().st_size for path in self.root.glob("disks/*/chunks/*"))


@pytest.fixture
def shelf(tmp_path):
    shelf = Shelf(tmp_path / "array")
    yield shelf
    shelf.close()


@pytest.fixture
def other_shelf(tmp_path):
    shelf = Shelf(tmp_path / "other")
    yield shelf
    shelf.close()
