"""A machine that crashes and runs short, with disks in memory."""

import errno
import os

from coldspin.store._options import Environment
from tests.simulation.scheduler import Crash, Scheduler
from tests.simulation.volume import MemoryVolume

_WALL_SECONDS = 1_800_000_000


class Clock:
    """The model's time: the process's own, plus the jumps that a history makes."""

    def __init__(self, scheduler):
        self._scheduler = scheduler
        self._offset = -scheduler.time

    def now(self):
        return self._scheduler.time + self._offset

    def sleep_until(self, moment):
        while (left_seconds := moment - self.now()) > 0:
            self._scheduler.sleep(max(left_seconds, 1e-6))

    def advance(self, seconds):
        self._offset += seconds


class Glitch:
    """A passing error: after `calls` more calls, on one volume or on any, `length` calls fail."""

    def __init__(self, number, calls, length=1, volume=None):
        self.number, self.calls, self.length, self.volume = number, calls, length, volume


class Machine:
    def __init__(self, random, index_folder=None):
        self.random = random
        self.index_folder = index_folder
        self.volumes = []
        self.spares = [MemoryVolume(self, f"memory/spare {number}") for number in range(2)]
        for spare in self.spares:
            spare.folders.add("")
        # Gives the size of each new disk, unless the settings do.
        self.new_size = lambda: None
        self.cache = MemoryVolume(self, "memory/cache")
        self.scheduler = Scheduler(random)
        self.clock = Clock(self.scheduler)
        # The number of changes to files until the crash; None for no crash.
        self.fuse = None
        self.glitch = None
        # The next so many writes of chunks find no space, as if others had taken it for a moment.
        self.squeeze = 0
        self.on_access = lambda volume: None
        self.on_append = lambda volume, path, offset: None
        self.on_glitch = lambda volume, number: None

    def environment(self):
        """For a new process, which ends the one before it."""
        self.scheduler.end()
        self.scheduler = Scheduler(self.random, self.scheduler.time)
        self.clock = Clock(self.scheduler)
        self.fuse = self.glitch = None
        self.squeeze = 0
        return Environment(
            volumes=self._volumes,
            spares=lambda: self.spares,
            clock=self.clock,
            index_folder=self.index_folder,
            threads=self.scheduler,
            cache=self.cache,
            random_bytes=self.random.randbytes,
            wall_ns=lambda: int((_WALL_SECONDS + self.scheduler.time) * 1e9),
        )

    def burn(self):
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse < 0:
                raise Crash

    def raise_any_glitch(self, volume):
        glitch = self.glitch
        if glitch and glitch.volume in (None, volume):
            glitch.calls -= 1
            if glitch.calls < 0:
                if glitch.calls + glitch.length <= 0:
                    self.glitch = None
                self.on_glitch(volume, glitch.number)
                raise OSError(glitch.number, os.strerror(glitch.number))

    def any_glitch(self, most_calls, volume=None):
        number = self.random.choice([errno.EMFILE, errno.ENOMEM, errno.EIO])
        length = 1 if number == errno.EIO else self.random.choice([1, 1, 3, 30])
        self.glitch = Glitch(number, self.random.randrange(most_calls), length, volume)

    def cut_power(self):
        for volume in [*self.volumes, *self.spares, self.cache]:
            volume.cut_power()

    def _volumes(self, count):
        while len(self.volumes) < count:
            self.volumes.append(MemoryVolume(self, f"memory/{len(self.volumes):02}"))
            self.volumes[-1].size = self.new_size()
        return self.volumes
