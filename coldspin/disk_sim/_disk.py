"""A file-backed disk: each access is counted, charged, and refused unless the disk spins."""

import errno
import posixpath
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol

from coldspin import ColdspinError
from coldspin.disk_sim._power import DiskUnavailableError
from coldspin.disk_sim._volume import Bytes, Span, Volume

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
# The process is short of something, and the disk is not to blame.
NO_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class DiskFullError(ColdspinError):
    """The file system under a disk has no space left."""


class UnreadableFileError(ColdspinError):
    """One file is missing or unreadable, on a disk that is otherwise there."""


class Power(Protocol):
    def record(self, disk: int, nbytes: int, *, write: bool, baseline: bool) -> float: ...

    def fail(self, disk: int, reason: str) -> None: ...


class Disk:
    """A write returns once it is durable. If it cannot be made so, the disk has failed."""

    def __init__(
        self, number: int, volume: Volume, power: Power, is_present: Callable[[], bool]
    ) -> None:
        """`is_present` says whether the folder still holds this disk. Each write asks first."""
        self.number = number
        self.volume = volume
        self.reads = 0
        self.writes = 0
        self.read_bytes = 0
        self.fault: str | None = None
        self._power = power
        self._is_present = is_present
        self._writers = 0
        self._idle = threading.Condition()

    def read(self, path: str, spans: Sequence[Span], *, baseline: bool = True) -> list[Bytes]:
        self._count_read(sum(length for _, length in spans), baseline)
        with self._reading(path):
            return self.volume.read(path, spans)

    def read_cached(self, path: str, spans: Sequence[Span]) -> list[Bytes] | None:
        """A client's read that never waits. The caller holds the disk spinning."""
        parts = self.volume.read_cached(path, spans)
        if parts is not None:
            self._count_read(sum(map(len, parts)), baseline=False)
        return parts

    def sizes(self, path: str) -> dict[str, int]:
        self._count_read(0, baseline=True)
        with self._reading(path):
            return self.volume.sizes(path)

    def write(self, path: str, parts: Sequence[Bytes], *, through: str | None = None) -> None:
        """Write a file. Going `through` a temporary one keeps an old version whole on a crash."""
        with self._changing(sum(map(len, parts))):
            try:
                handle = self.volume.create(through or path, parts)
            except OSError:
                with suppress(OSError):
                    self.volume.unlink(through or path)
                raise
            self._sync_and_close(handle)
            if through:
                self.volume.rename(through, path)
            self._sync_folder_of(path)

    def sync(self, path: str) -> None:
        """Make durable a file that an earlier process wrote."""
        with self._changing(0):
            self._sync_and_close(self.volume.open(path))
            self._sync_folder_of(path)

    def remove(self, paths: Sequence[str]) -> None:
        """Remove files of one folder."""
        with self._changing(0):
            for path in paths:
                with suppress(FileNotFoundError):
                    self.volume.unlink(path)
            self._sync_folder_of(paths[0])

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._idle:
            self._writers += 1
        try:
            yield
        finally:
            with self._idle:
                self._writers -= 1
                self._idle.notify_all()

    def wait_for_writers(self) -> None:
        with self._idle:
            self._idle.wait_for(lambda: not self._writers)

    def fail(self, reason: str, *, lasting: bool = True) -> DiskUnavailableError:
        """A lasting fault is remembered across restarts, until the operator acts."""
        if lasting:
            self.fault = reason
        self._power.fail(self.number, reason)
        return DiskUnavailableError(f"disk {self.number} failed: {reason}")

    def _count_read(self, nbytes: int, baseline: bool) -> None:
        self._power.record(self.number, nbytes, write=False, baseline=baseline)
        self.reads += 1
        self.read_bytes += nbytes

    @contextmanager
    def _reading(self, path: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in NO_RESOURCES:
                raise
            self._check_present()
            raise UnreadableFileError(f"{path}: {error.strerror}") from error

    @contextmanager
    def _changing(self, nbytes: int) -> Iterator[None]:
        with self.writing():
            self._power.record(self.number, nbytes, write=True, baseline=True)
            self.writes += 1
            self._check_present()
            try:
                yield
            except OSError as error:
                if error.errno in NO_RESOURCES:
                    raise
                if error.errno in _NO_SPACE:
                    raise DiskFullError(f"{self.volume.name}: {error.strerror}") from error
                raise self.fail(f"a write failed: {error.strerror}") from error

    def _sync_folder_of(self, path: str) -> None:
        self._sync_and_close(self.volume.open(posixpath.dirname(path)))

    def _sync_and_close(self, handle: int) -> None:
        try:
            self.volume.sync(handle)
        except OSError as error:
            # The kernel may have dropped the dirty pages, so a second sync would prove nothing.
            raise self.fail(f"a sync failed: {error.strerror}") from error
        finally:
            self.volume.close(handle)

    def _check_present(self) -> None:
        if not self._is_present():
            raise self.fail(f"the disk has vanished from {self.volume.name}", lasting=False)
