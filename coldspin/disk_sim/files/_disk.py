"""A file-backed disk: each access is counted, charged, and refused unless the disk spins."""

import errno
import logging
import posixpath
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol, TypeVar

from coldspin import ColdspinError
from coldspin.disk_sim.files._bay import Bay
from coldspin.disk_sim.files._lane import Job
from coldspin.disk_sim.files._volume import NO_RESOURCES, Bytes, Span, Volume
from coldspin.disk_sim.model import DiskUnavailableError
from coldspin.disk_sim.runtime import Backoff, Threads

log = logging.getLogger("coldspin")

T = TypeVar("T")

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
# A disk that keeps falling ill is tried ever less often, since each time it holds up writes.
_FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 600.0


class DiskFullError(ColdspinError):
    """The file system under a disk has no space left."""


class UnreadableFileError(ColdspinError):
    """One file is missing or unreadable, on a disk that is otherwise there."""


class FileTakenError(ColdspinError):
    """A new file's name is in use. The file of that name is untouched."""


class Power(Protocol):
    def record(
        self, disk: int, nbytes: int, *, write: bool, baseline: bool, seeks: bool
    ) -> float: ...

    def fail(self, disk: int, reason: str) -> None: ...

    def set_unwritable(self, disk: int, reason: str | None) -> None: ...


class Disk:
    """A disk works, is read but not written, or has failed. No method blocks."""

    def __init__(
        self,
        number: int,
        volume: Volume,
        power: Power,
        is_present: Callable[[Volume], bool],
        threads: Threads,
        limit_seconds: float,
    ) -> None:
        """`is_present` says whether the folder still holds this disk. It is asked before a file is
        created or removed, and after any error.
        """
        self.number = number
        self.bay = Bay(volume, threads, limit_seconds, self.bypass)
        self.power = power
        self.is_present = is_present
        self.reads = 0
        self.writes = 0
        self.read_bytes = 0
        # Why it has failed, if that is to outlast a restart.
        self.fault: str | None = None
        # Whether it is out for a reason that may pass, so that it is worth trying again.
        self.may_return = False
        self.retry = Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)
        # Why its file system takes no more, until a chunk is written there again.
        self.full_because: str | None = None
        self._threads = threads
        self._limit_seconds = limit_seconds

    def move_to(self, volume: Volume) -> None:
        """Jobs for the old folder fail, and none of them is held against the new one."""
        old, self.bay = self.bay, Bay(volume, self._threads, self._limit_seconds, self.bypass)
        old.close(f"disk {self.number} has moved to {volume.name}")

    def read(self, action: Callable[["Files"], T], *, urgent: bool = True) -> Job[T]:
        return self.bay.read(lambda volume: action(Files(self, volume)), urgent=urgent)

    def change(self, action: Callable[["Files"], T], *, urgent: bool = True) -> Job[T]:
        return self.bay.change(lambda volume: action(Files(self, volume)), urgent=urgent)

    def fail(self, reason: str, *, lasting: bool = True) -> None:
        """Until the operator acts. A lasting fault is remembered across restarts."""
        if lasting:
            self.fault = reason
        self.may_return = False
        self._take_out(reason)

    def bypass(self, reason: str) -> None:
        """Fail it until it answers again."""
        self.retry.set_back(self._threads.now())
        self._take_out(reason)
        self.may_return = self.fault is None

    def stop_writing(self, reason: str) -> None:
        self.retry.set_back(self._threads.now())
        self.power.set_unwritable(self.number, reason)

    def note_full(self, reason: str | None) -> None:
        if reason and not self.full_because:
            log.warning("disk %d has no room: %s", self.number, reason)
        elif self.full_because and not reason:
            log.info("disk %d has room again", self.number)
        self.full_because = reason

    def count_read(self, nbytes: int, baseline: bool, seeks: bool = True) -> None:
        self.power.record(self.number, nbytes, write=False, baseline=baseline, seeks=seeks)
        self.reads += 1
        self.read_bytes += nbytes

    def _take_out(self, reason: str) -> None:
        self.power.fail(self.number, reason)
        self.bay.give_up(f"disk {self.number} failed: {reason}")


class Files:
    """What a job may do with a disk. A write returns once it is durable.

    An OSError means that the process is short of something, and says nothing of the disk.
    """

    __slots__ = ("_disk", "_volume", "number")

    def __init__(self, disk: Disk, volume: Volume) -> None:
        self.number = disk.number
        self._disk = disk
        self._volume = volume

    def read(
        self, path: str, spans: Sequence[Span], *, baseline: bool = True, seeks: bool = True
    ) -> list[memoryview]:
        self._disk.count_read(sum([length for _, length in spans]), baseline, seeks)
        with self._reading(path):
            return self._volume.read(path, spans)

    def drop_cached(self, path: str) -> None:
        with self._reading(path):
            self._volume.drop_cached(path)

    def sizes(self, path: str, names: Sequence[str] | None = None) -> list[tuple[str, int]]:
        self._disk.count_read(0, baseline=True)
        with self._reading(path):
            try:
                return list(self._volume.sizes(path, names))
            except FileNotFoundError:
                self.check_present()
                return []

    def create(self, path: str, parts: Sequence[Bytes]) -> None:
        """Write a file that must not be there yet."""
        with self._changing(sum(map(len, parts))):
            self._write(path, parts)
            self._sync(posixpath.dirname(path))
        self._disk.note_full(None)

    def append(self, path: str, offset: int, parts: Sequence[Bytes], *, sync: bool = True) -> None:
        """That the file is there shows that the disk is, so this costs no other access."""
        with self._changing(sum(map(len, parts)), is_known=True, seeks=sync):
            try:
                handle = self._volume.append(path, offset, parts)
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ENODATA):
                    raise
                self.check_present()
                raise UnreadableFileError(f"{path}: {error.strerror}") from error
            if sync:
                self._sync_and_close(handle)
            else:
                self._volume.close(handle)

    def begin_temporary(self, path: str, parts: Sequence[Bytes]) -> None:
        """Write the start of a file, in the place of any that a crash left. It is not synced."""
        with self._changing(sum(map(len, parts))):
            with suppress(FileNotFoundError):
                self._volume.unlink(path)
            self._volume.close(self._volume.create(path, parts))

    def rename(self, path: str, target: str) -> None:
        with self._changing(0):
            self._volume.rename(path, target)
            self._sync(posixpath.dirname(target))
        self._disk.note_full(None)

    def replace(self, path: str, parts: Sequence[Bytes], *, through: str) -> None:
        """Going `through` a temporary file keeps an old version whole on a crash."""
        with self._changing(sum(map(len, parts))):
            try:
                self._write(through, parts)
            except FileTakenError:
                self._volume.unlink(through)
                self._write(through, parts)
            self._volume.rename(through, path)
            self._sync(posixpath.dirname(path))

    def sync(self, path: str) -> None:
        """Make durable a file that an earlier process wrote."""
        with self._changing(0):
            self._sync(path)
            self._sync(posixpath.dirname(path))

    def make_folder(self, path: str) -> None:
        """If it is there, the names in it are made durable."""
        with self._changing(0):
            self._volume.make_folder(path)
            self._sync(path)

    def remove(self, paths: Sequence[str]) -> None:
        """Remove files of one folder."""
        with self._changing(0):
            for path in paths:
                with suppress(FileNotFoundError):
                    self._volume.unlink(path)
            self._sync(posixpath.dirname(paths[0]))

    def check_present(self) -> None:
        disk = self._disk
        try:
            if disk.is_present(self._volume):
                return
            disk.fail(f"the disk has vanished from {self._volume.name}", lasting=False)
        except OSError as error:
            if error.errno in NO_RESOURCES:
                raise
            disk.bypass(f"{self._volume.name} cannot be read: {error.strerror}")
        raise DiskUnavailableError(f"disk {self.number} has failed")

    @contextmanager
    def _reading(self, path: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in NO_RESOURCES:
                raise
            self.check_present()
            raise UnreadableFileError(f"{path}: {error.strerror}") from error

    @contextmanager
    def _changing(
        self, nbytes: int, *, is_known: bool = False, seeks: bool = True
    ) -> Iterator[None]:
        disk = self._disk
        disk.power.record(self.number, nbytes, write=True, baseline=True, seeks=seeks)
        disk.writes += 1
        if not is_known:
            self.check_present()
        try:
            yield
        except OSError as error:
            if error.errno in NO_RESOURCES:
                raise
            if error.errno in _NO_SPACE:
                disk.note_full(f"{self._volume.name}: {error.strerror}")
                raise DiskFullError(disk.full_because) from error
            self.check_present()
            # After a failed sync the kernel may have dropped the pages: this file is never used.
            reason = f"a write to {self._volume.name} failed: {error.strerror}"
            disk.stop_writing(reason)
            raise DiskUnavailableError(reason) from error

    def _write(self, path: str, parts: Sequence[Bytes]) -> None:
        try:
            handle = self._volume.create(path, parts)
        except FileExistsError:
            raise FileTakenError(f"{self._volume.name} already holds {path}") from None
        self._sync_and_close(handle)

    def _sync(self, path: str) -> None:
        self._sync_and_close(self._volume.open(path))

    def _sync_and_close(self, handle: int) -> None:
        try:
            self._volume.sync(handle)
        finally:
            self._volume.close(handle)
