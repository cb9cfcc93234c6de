"""The real store and policy on a simulated machine, and what has been done to them."""

import errno
import shutil
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from functools import partial
from random import Random

from coldspin.codecs import get_code
from coldspin.disk_sim.model._masks import members
from coldspin.policy._settings import PolicySettings
from coldspin.store import Store
from coldspin.store._errors import ArrayFullError, CorruptError, OpenError, UnavailableError
from coldspin.store._options import Options
from coldspin.store.format import read_label
from coldspin.store.members import shortfall
from tests.simulation import invariants
from tests.simulation.dictionary import Dictionary
from tests.simulation.index_copies import IndexCopies
from tests.simulation.machine import Machine
from tests.simulation.scheduler import BrokenPromiseError, Crash, require
from tests.simulation.volume import MemoryVolume

CODES = {"ldpc-36-27": 2, "ldpc-10-5": 4, "rs-6-4": 7, "rs-8-6": 4, "rs-12-8": 2.5, "rs-36-27": 0.5}
POLICIES = {"coded": 7, "deep": 1, "timer": 1, "always-on": 1}
DISK_BYTES = 1 << 20
MIXED_BYTES = (1 << 20, 1 << 20, 3 << 19, 2 << 20)
REFUSALS = (ArrayFullError, UnavailableError, OSError)


def pick(random, weights):
    return random.choices(list(weights), list(weights.values()))[0]


class World:
    def __init__(self, seed, scratch, code=None, layout=None, rows=None, mixed_share=0):
        random = self.random = Random(seed)
        self.code = get_code(code or pick(random, CODES))
        is_mixed = random.random() < mixed_share
        self.options = Options(
            code=self.code.name,
            layout=layout or random.choice(["spread", "packed"]),
            disk_bytes=None if is_mixed else DISK_BYTES,
            rows_per_stripe=rows or random.choice([1, 2, 4]),
            cache_bytes=random.choice([0, 0, 0, 200_000, 2_000_000]),
            policy=PolicySettings(pick(random, POLICIES), reserve=int(random.random() < 0.1)),
        )
        self.machine = Machine(random, scratch / "index" if random.random() < 0.8 else None)
        if is_mixed:
            self.machine.new_size = lambda: random.choice(MIXED_BYTES)
            for spare in self.machine.spares:
                spare.size = self.machine.new_size()
        # The least that the array has had, or been asked to have, since the last full repair.
        self.distance = self.code.minimum_distance
        # By disk, as they were when the process ended.
        self._last_volumes = {}
        self.machine.on_access = self._check_access
        self.machine.on_append = self._check_append
        self.machine.on_glitch = self._note_glitch
        self.store = None
        # A value is the digests of its parts.
        self.dictionary = Dictionary()
        self.bytes_of = {}
        # Every value that each key was ever given, and those whose change was not acknowledged.
        self.history = defaultdict(set)
        self.unsure_keys = set()
        # By key, the sequence of each acknowledged change, and an id that was taken after it.
        self.acknowledged = defaultdict(list)
        self.index_losses = 0
        self.rows_until_flip = 0
        # Whether a wrong page with a right checksum may lie on a disk, unknown to the store.
        self.is_miswritten = False
        # Values that a loss beyond the promise has made unreadable.
        self.lost_values = set()
        # Since the last full repair. Harmed disks may have lost data: at most d - 1 of them.
        self.harmed = set()
        # Harmed in a way that the store cannot know of before it reads them.
        self.rotten = set()
        # Any number of disks: those that may refuse writes, and those failed with their data whole.
        self.sick = set()
        self.absent = set()
        # Counts passing errors that are a reason to refuse whatever call is running.
        self.troubles = 0
        self.readers = []
        self.uploads = []
        self.snapshots = {}
        self.index_copies = IndexCopies(self.machine.index_folder)
        self.seen = Counter({f"{self.code.name} {self.options.layout}": 1, "mixed": is_mixed})

    @property
    def catalog(self):
        return self.store.engine.catalog

    @property
    def volumes(self):
        """Those of the array's disks, by number."""
        if not self.store:
            return self._last_volumes or dict(enumerate(self.machine.volumes))
        array = self.store.array
        return {disk: array.disks[disk].bay.volume for disk in sorted(array.roster.members)}

    @property
    def disks(self):
        return list(self.volumes)

    def volume(self, disk):
        """A disk that has left the array meanwhile gives a folder that nothing reads."""
        return self.volumes.get(disk) or MemoryVolume(self.machine, "gone")

    def start(self):
        """Start-up may crash too, or meet a passing error."""
        random, machine = self.random, self.machine
        while self.store is None:
            environment, troubles = machine.environment(), self.troubles
            self._choose_interleaving()
            if random.random() < 0.15:
                machine.fuse = random.randrange(14 * self.code.n)
            if random.random() < 0.15:
                machine.any_glitch(30 * self.code.n)
            try:
                self.store = Store(self.options, environment)
            except Crash:
                self.seen["crash at start"] += 1
                self.crash()
            except OpenError:
                if troubles == self.troubles and (self.snapshots or not self.sick):
                    raise
                self.seen["start refused"] += 1
        machine.fuse = machine.glitch = None
        self.note_start()

    def note_start(self):
        self._states_at_start = self.dictionary.states()
        store, restart = self.store, self.store._restart

        def restart_engine():
            old = store.engine
            restart()
            self._allow_either_fate(old)

        store._restart = restart_engine

    def stop(self):
        self.let_go()
        self.machine.scheduler.together([self.store.close])
        self._forget_the_process()

    def crash(self):
        self.machine.scheduler.end()
        if self.store:
            self.catalog.close("crashed")
        self.readers, self.uploads = [], []
        self._forget_the_process()
        if self.random.random() < 0.75:
            self.machine.cut_power()
            if self.random.random() < 0.3:
                self.lose_index()
            elif self.random.random() < 0.7:
                self.put_back_older_index(most=2)

    def let_go(self):
        for held, _ in self.readers + self.uploads:
            held.close()
        self.readers, self.uploads = [], []

    def put_back_older_index(self, most=8):
        self.index_losses += 1
        self.index_copies.go_back(self.random, most)

    def lose_index(self):
        self.index_losses += 1
        if self.machine.index_folder:
            shutil.rmtree(self.machine.index_folder, ignore_errors=True)

    def together(self, works):
        """With the threads that the daemon runs."""
        store = self.store

        def tick():
            store.power.step()
            store.watch()
            # The daemon saves the index after every few hundred changes, which no history makes.
            if self.random.random() < 0.2 and not self.catalog.closed_because:
                with suppress(UnavailableError):
                    self.catalog.save()
                self.index_copies.take(self.random)

        self._choose_interleaving()
        threads = [store.commit_next, store.commit_needing_room, store.maintain, tick]
        threads = [partial(self.checked, step) for step in threads]
        self.machine.scheduler.together(works, threads)

    def checked(self, step):
        """Take a step of one of those threads. The invariants must hold after it."""
        if is_busy := step():
            invariants.check(self)
        return is_busy

    def may_harm(self, *, silently=False):
        """A disk that can be harmed within the promise, now counted as harmed."""
        is_at_limit = len(self.harmed) >= self.distance - 1
        disk = self.random.choice(sorted(self.harmed) if is_at_limit else self.disks)
        if not is_at_limit and self.random.random() < 0.5:
            # Landing stripes favour a few disks, so aim at those that hold the newest chunk.
            newest = {d: max(volume.chunks(), default="") for d, volume in self.volumes.items()}
            disk = max(newest, key=lambda d: (d not in self.harmed, newest[d]))
        self.harmed.add(disk)
        if silently:
            self.rotten.add(disk)
        return disk

    def is_crowded(self):
        return self.catalog.totals.live > 0.6 * self.catalog.placement.capacity_bytes()

    @contextmanager
    def excusing(self, what, on_refusal=lambda: None):
        """A refusal needs a cause that the simulation knows of."""
        troubles, engine, first = self.troubles, self.store.engine, self.store.array.roster
        try:
            yield
        except REFUSALS as error:
            self.seen[type(error).__name__] += 1
            is_troubled = troubles != self.troubles or engine.catalog.closed_because
            # The operator may have changed the roster since the store refused.
            rosters = (first, self.store.array.roster)
            is_explained = (self._explains(what, error, roster) for roster in rosters)
            if not (is_troubled or engine.salvage_reason or any(is_explained)):
                raise BrokenPromiseError(f"a {what} is refused for no reason: {error}") from error
            on_refusal()

    def _forget_the_process(self):
        self.dictionary.interrupt()
        if self.store:
            self._allow_either_fate(self.store.engine)
            self._last_volumes = self.volumes
        self.store = None

    def _allow_either_fate(self, engine):
        """A run that could write no ledger has not settled the fate of an interrupted change."""
        if not (engine.bookkeeper.is_started or engine.salvage_reason):
            self.dictionary.allow(self._states_at_start)

    def _explains(self, what, error, roster):
        out = self.harmed | self.absent
        if what == "read":
            return len(out) >= self.distance or self.is_miswritten
        if isinstance(error, ArrayFullError):
            is_full = what != "delete" and (self.is_crowded() or "do not fit" in str(error))
            return is_full or out or self.sick
        if what == "flush":
            return out or self.sick
        well = roster.members - out - self.sick
        return len(well - roster.leaving) < roster.distance or shortfall(roster.quorums(), well)

    def _choose_interleaving(self):
        scheduler = self.machine.scheduler
        scheduler.switch_share = self.random.choice([0.03, 0.1, 0.4])
        scheduler.stall_share = self.random.choice([0.003, 0.03, 0.2])

    def _note_glitch(self, volume, number):
        self.seen[errno.errorcode[number]] += 1
        if volume is self.machine.cache:
            return
        disk = self._disk_in(volume)
        if number == errno.EIO and disk is not None:
            self.sick.add(disk)
        elif number == errno.EIO:
            # It may be on its way into the array, as any disk.
            self.sick.add(self._disk_by_label(volume))
            self.troubles += 1
        else:
            self.troubles += 1

    def _disk_in(self, volume):
        return next((disk for disk, each in self.volumes.items() if each is volume), None)

    def _disk_by_label(self, volume):
        with suppress(KeyError, CorruptError):
            return read_label(volume.files["label"].data).disk
        return -1

    def _check_append(self, volume, path, offset):
        if self.store:
            invariants.check_write(self, self._disk_in(volume), path, offset)

    def _check_access(self, volume):
        if self.store:
            shelf, disks = self.store.power._shelf, self.store.array.disks
            for disk in members(shelf.asleep | shelf.waking):
                require(disks[disk].bay.volume is not volume, "a sleeping disk is left be")
