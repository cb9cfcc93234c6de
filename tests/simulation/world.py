"""The real store and policy beside a plain dictionary, with the promises checked at each step."""

import shutil
from collections import Counter
from contextlib import contextmanager
from random import Random

from coldspin.codecs import get_code
from coldspin.policy._settings import PolicySettings
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._options import Options
from coldspin.store._store import Store
from tests.simulation.machine import Crash, Machine
from tests.store import blocks

CODES = {"ldpc-36-27": 3, "ldpc-10-5": 4, "rs-6-4": 5, "rs-8-6": 3, "rs-12-8": 3, "rs-36-27": 1}
POLICIES = {"coded": 7, "deep": 1, "timer": 1, "always-on": 1}
DISK_BYTES = 1 << 20


def pick(random, weights):
    return random.choices(list(weights), list(weights.values()))[0]


class BrokenPromiseError(Exception):
    pass


def require(condition, promise):
    if not condition:
        raise BrokenPromiseError(promise)


class World:
    def __init__(self, seed, scratch):
        random = self.random = Random(seed)
        self.code = get_code(pick(random, CODES))
        self.options = Options(
            code=self.code.name,
            layout=random.choice(["spread", "packed"]),
            disk_bytes=DISK_BYTES,
            policy=PolicySettings(pick(random, POLICIES), reserve=int(random.random() < 0.1)),
        )
        self.machine = Machine(random, scratch / "index" if random.random() < 0.4 else None)
        self.machine.on_access = self._check_access
        self.store = None
        self.expected = {}
        # Sets of edits that were in flight at a crash: each happened whole, or not at all.
        self.in_flight = []
        # Every disk that has been harmed since the last full repair: at most d - 1.
        self.harmed = set()
        self.readers = []
        self.uploads = []
        self.snapshots = []
        self.seen = Counter({f"{self.code.name} {self.options.layout}": 1})

    def start(self):
        """Start-up may crash too."""
        while self.store is None:
            environment = self.machine.environment()
            if self.random.random() < 0.15:
                self.machine.fuse = self.random.randrange(14 * self.code.n)
            try:
                self.store = Store(self.options, environment)
            except Crash:
                self.seen["crash at start"] += 1
                self._after_crash()
        self.machine.fuse = None
        require(not self.store.engine.doubt, f"no salvage mode: {self.store.engine.doubt}")
        for edits in self.in_flight:
            found = {key: blocks.get(self.store, key) for key in edits}
            before = {key: self.expected.get(key) for key in edits}
            require(found in (before, edits), "an interrupted change happens whole or not at all")
            self.apply(found)
        self.in_flight = []

    def stop(self):
        store = self.store
        self._let_go()
        store.close()
        self.store = None

    def crash(self):
        if self.store:
            self.store.engine.catalog.close("crashed")
        self.store = None
        self.readers, self.uploads = [], []
        self._after_crash()

    def apply(self, edits):
        self.expected = {k: v for k, v in (self.expected | edits).items() if v is not None}

    @contextmanager
    def changing(self, edits):
        """If the body is refused, nothing may change."""
        self.in_flight = [edits]
        try:
            yield
        except (ArrayFullError, UnavailableError) as error:
            self.excuse(error, is_delete=not any(value is not None for value in edits.values()))
        else:
            self.apply(edits)
        self.in_flight = []

    def excuse(self, error, *, is_delete=False):
        """A refusal needs a cause that the simulation knows of."""
        self.seen[type(error).__name__] += 1
        is_harmed = self.harmed or any(volume.is_full for volume in self.machine.volumes)
        catalog = self.store.engine.catalog
        is_crowded = catalog.totals.live > 0.6 * catalog.placement.capacity_bytes()
        is_full = isinstance(error, ArrayFullError) and not is_delete
        require(is_harmed or (is_full and (is_crowded or "do not fit" in str(error))), str(error))

    def may_harm(self):
        """A disk that can be harmed within the promise, now counted as harmed."""
        is_at_limit = len(self.harmed) >= self.code.minimum_distance - 1
        disk = self.random.choice(sorted(self.harmed) if is_at_limit else range(self.code.n))
        if not is_at_limit and self.random.random() < 0.5:
            # Landing stripes favour a few disks, so aim at those that hold the newest chunk.
            disk = max(range(self.code.n), key=lambda d: (d not in self.harmed, self._newest(d)))
        self.harmed.add(disk)
        return disk

    def volume(self, disk):
        return self.machine.volumes[disk]

    def lose_index(self):
        if self.machine.index_folder:
            shutil.rmtree(self.machine.index_folder, ignore_errors=True)

    def check(self, keys):
        store = self.store
        accesses = self._accesses()
        require(blocks.keys(store) == sorted(self.expected), "the listing is the dictionary's")
        require(store.stat("never written") is None, "a missing key is missing")
        require(self._accesses() == accesses, "looking touches no disk")
        totals = store.engine.catalog.totals
        sizes = list(map(len, self.expected.values()))
        require((totals.blocks, totals.block_bytes) == (len(sizes), sum(sizes)), "totals are right")
        for key in keys:
            self._check_block(key, self.expected[key])
        for volume in self.machine.volumes if not self.harmed else ():
            used = sum(len(f.data) for path, f in volume.files.items() if "/" in path)
            require(used <= DISK_BYTES, "no disk holds more than its size")

    def _check_block(self, key, data):
        start, end = 0, len(data)
        if self.random.random() < 0.3:
            start, end = sorted(self.random.randint(0, len(data)) for _ in range(2))
        with self.store.open(key) as reader:
            try:
                require(blocks.read(reader, start, end) == data[start:end], "right bytes")
            except UnavailableError as error:
                raise BrokenPromiseError(f"acknowledged means safe: {error}") from error
        self.seen[reader.way] += 1
        if self.options.policy.name in ("coded", "always-on") and not self.harmed:
            require(reader.way != "woke", "no read waits for a spin-up while no disk has failed")
        cached = self.store.read_cached(key)
        require(cached is None or cached[1] == data, "right bytes from the fast path")

    def _newest(self, disk):
        return max((path for path in self.volume(disk).files if "/" in path), default="")

    def _accesses(self):
        return sum(disk.reads + disk.writes for disk in self.store.array.disks)

    def _check_access(self, volume):
        if self.store and not self.machine.is_down:
            disk, power = self.machine.volumes.index(volume), self.store.power
            require(power.is_spinning(disk) or disk in power.failed(), "a sleeping disk is left be")

    def _let_go(self):
        for held, _ in self.readers + self.uploads:
            held.close()
        self.readers, self.uploads = [], []

    def _after_crash(self):
        if self.random.random() < 0.75:
            self.machine.cut_power()
            if self.random.random() < 0.5:
                self.lose_index()
