"""Writing rebuilt or copied chunk files, a window at a time."""

from collections.abc import Iterable, Mapping
from functools import partial

from coldspin.disk_sim import Bytes, Disk, Files, Job
from coldspin.store.format import Chunk, Stripe
from coldspin.store.members import NEW_CHUNK, errors_of
from coldspin.store.writing._encoding import tails

# Otherwise the last sync would have the whole file to write, and look like a hang.
_WINDOWS_PER_SYNC = 32


class FileWriter:
    """The files get their names only when they are whole. The caller holds the disks."""

    def __init__(self, array_id: bytes, stripe: Stripe, disks: Iterable[Disk]) -> None:
        self._disks = {disk.number: disk for disk in disks}
        self.chunks = {disk: Chunk.of(array_id, stripe, disk) for disk in self._disks}
        # A disk that is named here is left out of the rest.
        self.errors: dict[int, Exception] = {}
        self._jobs: dict[int, Job[None]] = {}
        self._windows = 0

    def add(self, start: int, data: Mapping[int, Bytes]) -> None:
        """It is written while the caller gets the next window."""
        self._windows += 1
        sync = self._windows % _WINDOWS_PER_SYNC == 0

        def write(piece: Bytes, files: Files) -> None:
            chunk = self.chunks[files.number]
            pages = chunk.pages(start, piece)
            if start:
                files.append(NEW_CHUNK, chunk.offset_of(start), [pages], sync=sync)
            else:
                files.begin_temporary(NEW_CHUNK, [chunk.head(), pages])

        self._wait()
        self._jobs = {
            disk: self._disks[disk].change(partial(write, piece), urgent=False)
            for disk, piece in data.items()
            if disk not in self.errors
        }

    def finish(self, lists: Mapping[int, bytes]) -> None:
        """Given the contents list of each segment that the files describe."""
        ends = tails(self.chunks, lists)

        def end(files: Files) -> None:
            chunk = self.chunks[files.number]
            files.append(NEW_CHUNK, chunk.offset_of(chunk.length), [ends[files.number]])
            files.rename(NEW_CHUNK, chunk.path)

        self._wait()
        self._jobs = {
            n: disk.change(end) for n, disk in self._disks.items() if n not in self.errors
        }
        self._wait()

    def _wait(self) -> None:
        jobs, self._jobs = self._jobs, {}
        self.errors |= errors_of(jobs)
