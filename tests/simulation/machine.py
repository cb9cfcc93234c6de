"""Disks in memory that lose what was not synced, as real ones may."""

import errno
import os
import posixpath

from coldspin.disk_sim._clock import VirtualClock
from coldspin.store._options import Environment


class Crash(BaseException):
    """The process ends here. Not an Exception, so that nothing in the store can handle it."""


class File:
    def __init__(self, data):
        self.data = data
        self.is_synced = False


class Machine:
    def __init__(self, random, index_folder=None):
        self.random = random
        self.index_folder = index_folder
        self.volumes = []
        self.clock = VirtualClock()
        # The number of changes to files until the crash; None for no crash.
        self.fuse = None
        self.is_down = False
        self.on_access = lambda volume: None

    def environment(self):
        self.clock = VirtualClock()
        self.fuse, self.is_down = None, False
        return Environment(
            volumes=self._volumes,
            clock=self.clock,
            index_folder=self.index_folder,
            map_disks=self._in_any_order,
            random_bytes=self.random.randbytes,
            wall_ns=lambda: 0,
        )

    def burn(self):
        if self.fuse is not None:
            self.fuse -= 1
            self.is_down |= self.fuse < 0
        if self.is_down:
            raise Crash

    def cut_power(self):
        for volume in self.volumes:
            volume.cut_power()

    def _volumes(self, count):
        while len(self.volumes) < count:
            self.volumes.append(MemoryVolume(self, f"memory/{len(self.volumes):02}"))
        return self.volumes

    def _in_any_order(self, action, disks):
        outcomes = {disk: action(disk) for disk in self.random.sample(disks, len(disks))}
        return [outcomes[disk] for disk in disks]


def error(number):
    return OSError(number, os.strerror(number))


class MemoryVolume:
    def __init__(self, machine, name):
        self.name = name
        self.files = {}
        self.folders = set()
        self.is_full = False
        self.fails_syncs = False
        self._machine = machine
        # What each name meant before each change that its folder has not synced yet.
        self._earlier = {}
        self._handles = {}

    def read(self, path, spans):
        self._look()
        data = self._file(path).data
        return [
            data[offset:][:length] if offset < 0 else data[offset : offset + length]
            for offset, length in spans
        ]

    def read_cached(self, path, spans):
        return self.read(path, spans) if path in self.files else None

    def create(self, path, parts):
        self._change(posixpath.dirname(path))
        data = b"".join(parts)
        if path in self.files:  # Truncated in place, so the old content is gone at once.
            self.files[path].__init__(data)
        else:
            self._set(path, File(data))
        if self.is_full:
            self.files[path].data = data[: len(data) // 2]
            raise error(errno.ENOSPC)
        return self.open(path)

    def open(self, path):
        handle = max(self._handles, default=0) + 1
        self._handles[handle] = path if path in self.folders or path == ".." else self._file(path)
        return handle

    def sync(self, handle):
        self._change("")
        if self.fails_syncs:
            raise error(errno.EIO)
        target = self._handles[handle]
        if isinstance(target, File):
            target.is_synced = True
        else:
            self._earlier = {
                p: old for p, old in self._earlier.items() if posixpath.dirname(p) != target
            }

    def close(self, handle):
        del self._handles[handle]

    def rename(self, path, target):
        self._change(posixpath.dirname(target))
        self._set(target, self._file(path))
        self._set(path, None)

    def unlink(self, path):
        self._change("")
        self._file(path)
        self._set(path, None)

    def make_folder(self, path):
        self._machine.burn()
        if path and "" not in self.folders:
            raise error(errno.ENOENT)
        self.folders.add(path)

    def sizes(self, path):
        self._look()
        if path not in self.folders:
            raise error(errno.ENOENT)
        entries = {folder: 0 for folder in self.folders if folder} | {
            name: len(file.data) for name, file in self.files.items()
        }
        return {
            posixpath.basename(p): n for p, n in entries.items() if posixpath.dirname(p) == path
        }

    def cut_power(self):
        random = self._machine.random
        for path, earlier in self._earlier.items():
            self._put(path, random.choice([*earlier, self.files.get(path)]))
        self._earlier = {}
        # A rename that half happened leaves two names, which must not share later writes.
        self.files = {path: self._after_power_cut(file) for path, file in self.files.items()}

    def snapshot(self):
        return set(self.folders), {path: file.data for path, file in self.files.items()}

    def revert(self, snapshot):
        self.folders, self.files, self._earlier = set(snapshot[0]), {}, {}
        for path, data in snapshot[1].items():
            self.files[path] = File(data)
            self.files[path].is_synced = True

    def _after_power_cut(self, file):
        random, data = self._machine.random, file.data
        if not file.is_synced:
            first, last = sorted(random.randint(0, len(data)) for _ in range(2))
            holed = data[:first] + bytes(last - first) + data[last:]
            data = random.choice([b"", data[:last], holed, data])
        survivor = File(data)
        survivor.is_synced = True
        return survivor

    def _look(self):
        if self._machine.is_down:
            raise Crash
        self._machine.on_access(self)

    def _change(self, folder):
        self._machine.burn()
        self._machine.on_access(self)
        if folder not in self.folders:
            raise error(errno.ENOENT)

    def _file(self, path):
        if path not in self.files:
            raise error(errno.ENOENT)
        return self.files[path]

    def _set(self, path, file):
        self._earlier.setdefault(path, []).append(self.files.get(path))
        self._put(path, file)

    def _put(self, path, file):
        if file is None:
            self.files.pop(path, None)
        else:
            self.files[path] = file
