"""A disk in memory that hangs, turns read-only, and loses what was not synced, as real ones do."""

import errno
import os

from coldspin.disk_sim.files._volume import FreeSpace
from tests.simulation.scheduler import Crash

BLANK = (set(), {})
_SECTOR_BYTES = 4096
_UNCACHED_SHARE = 0.3


def error(number):
    return OSError(number, os.strerror(number))


def folder_of(path):
    return path.rpartition("/")[0]


class File:
    def __init__(self, data, is_synced=False):
        self.data = data
        # What a power cut may leave: the content at the last sync, or all from `dirty_from` torn.
        self.synced = data if is_synced else b""
        self.dirty_from = None if is_synced else 0
        # What the device has, where the page cache holds something else and takes it for clean.
        self.hidden = None

    @property
    def on_device(self):
        return self.data if self.hidden is None else self.hidden

    def overwrite(self, data, *, stays_cached=False):
        """On the device, behind the store's back."""
        if stays_cached and self.dirty_from is None and len(data) == len(self.data):
            self.hidden = data
        else:
            self.data, self.hidden = data, None

    def drop_cached(self):
        self.data, self.hidden = self.on_device, None


class MemoryVolume:
    def __init__(self, machine, name):
        self.name = name
        self.files = {}
        self.folders = set()
        # None for a disk that is sized by the settings.
        self.size = None
        self.recover()
        self._machine = machine
        # What each name meant before each change that its folder has not synced yet.
        self._earlier = {}
        self._handles = {}
        self._read_failed = False

    def recover(self):
        self.is_full = self.is_read_only = self.fails_syncs = False
        self.hangs_until = 0.0

    def read(self, path, spans, *, cached=False):
        self._look()
        if cached and self._machine.random.random() < _UNCACHED_SHARE:
            raise error(errno.EAGAIN)
        data = self._file(path).data
        starts = [max(0, len(data) + offset) if offset < 0 else offset for offset, _ in spans]
        return [
            memoryview(bytearray(data[start : start + length]))
            for start, (_, length) in zip(starts, spans, strict=True)
        ]

    def drop_cached(self, path):
        self._look()
        self._file(path).drop_cached()

    def create(self, path, parts):
        self._change(folder_of(path))
        if path in self.files:
            raise error(errno.EEXIST)
        data = b"".join(parts)
        if self._has_no_space(path):
            self._set(path, File(data[: len(data) // 2]))
            raise error(errno.ENOSPC)
        self._set(path, File(data))
        return self._handle(path)

    def append(self, path, offset, parts):
        self._change(folder_of(path))
        file, data = self._file(path), b"".join(parts)
        if len(file.data) < offset:
            raise error(errno.ENODATA)
        self._machine.on_append(self, path, offset)
        is_full = self._has_no_space(path)
        file.data = file.data[:offset] + (data[: len(data) // 2] if is_full else data)
        if file.hidden is not None:
            file.hidden = file.hidden[:offset] + file.data[offset:]
        # The whole sector is written again, so what it held before is at risk too.
        sector = offset // _SECTOR_BYTES * _SECTOR_BYTES
        file.dirty_from = sector if file.dirty_from is None else min(sector, file.dirty_from)
        if is_full:
            raise error(errno.ENOSPC)
        return self._handle(path)

    def open(self, path):
        self._enter()
        self._machine.raise_any_glitch(self)
        return self._handle(path)

    def sync(self, handle):
        self._enter()
        self._machine.burn()
        target = self._handles[handle]
        try:
            self._machine.raise_any_glitch(self)
            if self.fails_syncs:
                raise error(errno.EIO)
        except OSError as failure:
            if failure.errno == errno.EIO and isinstance(target, File):
                self._lose_unsynced(target)
            raise
        if isinstance(target, File):
            target.synced, target.dirty_from = target.on_device, None
        else:
            self._earlier = {p: old for p, old in self._earlier.items() if folder_of(p) != target}

    def close(self, handle):
        del self._handles[handle]

    def rename(self, path, target):
        self._change(folder_of(target))
        self._set(target, self._file(path))
        self._set(path, None)

    def unlink(self, path):
        self._change("")
        self._file(path)
        self._set(path, None)

    def make_folder(self, path):
        if path not in self.folders:
            self._change("" if path else None)
            self.folders.add(path)

    def free_space(self):
        return self.size and FreeSpace(id(self), self.size - sum(map(len, self.chunks().values())))

    def sizes(self, path, names=None):
        self._look()
        if names is not None:
            files = ((name, self.files.get(f"{path}/{name}")) for name in names)
            return iter([(name, len(file.data)) for name, file in files if file])
        if path not in self.folders:
            raise error(errno.ENOENT)
        entries = [(folder, 0) for folder in sorted(self.folders) if folder]
        entries += [(name, len(file.data)) for name, file in self.files.items()]
        return iter([(p.rpartition("/")[2], n) for p, n in entries if folder_of(p) == path])

    def chunks(self):
        return {
            path: file.data for path, file in self.files.items() if "/" in path and "." not in path
        }

    def cut_power(self):
        random = self._machine.random
        for path, earlier in self._earlier.items():
            self._put(path, random.choice([*earlier, self.files.get(path)]))
        self._earlier = {}
        self.files = {path: self._after_power_cut(file) for path, file in self.files.items()}

    def snapshot(self):
        return set(self.folders), {path: file.on_device for path, file in self.files.items()}

    def revert(self, snapshot):
        self.folders, self._earlier = set(snapshot[0]), {}
        self.files = {path: File(data, is_synced=True) for path, data in snapshot[1].items()}

    def _lose_unsynced(self, file):
        """As Linux does: the pages stay in the cache, and no later sync writes them."""
        if (start := file.dirty_from) is not None:
            file.hidden = file.synced = file.on_device[:start].ljust(len(file.data), b"\0")
            file.dirty_from = None

    def _after_power_cut(self, file):
        random, data = self._machine.random, file.on_device
        if (start := file.dirty_from) is not None:
            first, last = sorted(random.randint(min(start, len(data)), len(data)) for _ in range(2))
            holed = data[:first] + bytes(last - first) + data[last:]
            data = random.choice([file.synced, data[:last], holed, data])
        return File(data, is_synced=True)

    def _enter(self):
        """A call that hangs takes effect when it returns, however late that is."""
        scheduler = self._machine.scheduler
        if scheduler.is_over:
            raise Crash
        self._machine.on_access(self)
        scheduler.offer_turn()
        while scheduler.time < self.hangs_until:
            scheduler.sleep(5)

    def _look(self):
        self._enter()
        # One I/O error is borne; two in a row are damage, which other faults stand for.
        is_spared, self._read_failed = self._read_failed, True
        glitch = self._machine.glitch
        if not (is_spared and glitch and glitch.number == errno.EIO):
            self._machine.raise_any_glitch(self)
        self._read_failed = False

    def _change(self, folder):
        self._enter()
        self._machine.burn()
        self._machine.raise_any_glitch(self)
        if folder is not None and folder not in self.folders:
            raise error(errno.ENOENT)
        if self.is_read_only:
            raise error(errno.EROFS)

    def _has_no_space(self, path):
        is_squeezed = self._machine.squeeze > 0 and "/" in path
        self._machine.squeeze -= is_squeezed
        return self.is_full or is_squeezed

    def _handle(self, path):
        handle = max(self._handles, default=0) + 1
        self._handles[handle] = path if path in self.folders or path == ".." else self._file(path)
        return handle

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
