"""The files of one disk. Nothing here is durable until it is synced."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

Span = tuple[int, int]
"""An offset and a length."""

Bytes = bytes | memoryview

# The process is short of something, and the disk is not to blame.
NO_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class FreeSpace(NamedTuple):
    file_system: int
    free_bytes: int


class Volume(Protocol):
    """Paths are relative to the disk's folder, which is "". Failures raise OSError."""

    @property
    def name(self) -> str: ...

    def read(self, path: str, spans: Sequence[Span], *, cached: bool = False) -> list[memoryview]:
        """Into buffers of its own. A negative offset counts from the end; the end cuts short.

        If `cached`, what is not in memory is an error, or comes back short.
        """

    def drop_cached(self, path: str) -> None:
        """Make the next read of a file go to the device, but for what is not yet written there."""

    def create(self, path: str, parts: Sequence[Bytes]) -> int:
        """Write a whole file that is not there yet. The caller closes the handle."""

    def append(self, path: str, offset: int, parts: Sequence[Bytes]) -> int:
        """Write from `offset`, dropping what lies beyond. ENODATA if the file is shorter."""

    def open(self, path: str) -> int:
        """A handle to a file or folder, to sync it."""

    def sync(self, handle: int) -> None: ...

    def close(self, handle: int) -> None: ...

    def rename(self, path: str, target: str) -> None: ...

    def unlink(self, path: str) -> None: ...

    def make_folder(self, path: str) -> None:
        """Create one folder, if it is not there. Its parent must exist."""

    def sizes(self, path: str, names: Sequence[str] | None = None) -> Iterator[tuple[str, int]]:
        """The name and size of each entry of a folder, or of those named that are there."""

    def free_space(self) -> FreeSpace | None:
        """None for a simulated disk, whose size has nothing to do with its file system."""


class FolderVolume:
    def __init__(self, folder: Path, *, is_real: bool = False) -> None:
        self._is_real = is_real
        self._prefix = os.path.join(folder, "")
        self._name = str(folder)

    @property
    def name(self) -> str:
        return self._name

    def read(self, path: str, spans: Sequence[Span], *, cached: bool = False) -> list[memoryview]:
        handle, flags = self.open(path), os.RWF_NOWAIT if cached else 0
        try:
            parts = []
            for offset, length in spans:
                # Not a bytearray, which would be filled with zeros first.
                buffer = np.empty(length, np.uint8).data
                start = offset if offset >= 0 else _from_end(handle, offset)
                parts.append(buffer[: os.preadv(handle, [buffer], start, flags)])
            return parts
        finally:
            os.close(handle)

    def drop_cached(self, path: str) -> None:
        handle = self.open(path)
        try:
            os.posix_fadvise(handle, 0, 0, os.POSIX_FADV_DONTNEED)
        finally:
            os.close(handle)

    def create(self, path: str, parts: Sequence[Bytes]) -> int:
        handle = os.open(self._prefix + path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            _write_all(handle, 0, parts)
        except OSError:
            os.close(handle)
            with suppress(OSError):
                self.unlink(path)
            raise
        return handle

    def append(self, path: str, offset: int, parts: Sequence[Bytes]) -> int:
        handle = os.open(self._prefix + path, os.O_WRONLY)
        try:
            if (size := os.lseek(handle, 0, os.SEEK_END)) < offset:
                raise OSError(errno.ENODATA, "the file is cut short")
            if size > offset:
                os.ftruncate(handle, offset)
            _write_all(handle, offset, parts)
        except OSError:
            os.close(handle)
            raise
        return handle

    def open(self, path: str) -> int:
        if self._is_real:
            # A new access time is a write to come. Only the file's owner may do without it.
            with suppress(PermissionError):
                return os.open(self._prefix + path, os.O_RDONLY | os.O_NOATIME)
        return os.open(self._prefix + path, os.O_RDONLY)

    def sync(self, handle: int) -> None:
        # For a folder the two are the same; for a file this spares a write of its times.
        os.fdatasync(handle)

    def close(self, handle: int) -> None:
        os.close(handle)

    def rename(self, path: str, target: str) -> None:
        os.replace(self._prefix + path, self._prefix + target)

    def unlink(self, path: str) -> None:
        os.unlink(self._prefix + path)

    def make_folder(self, path: str) -> None:
        Path(self._prefix + path).mkdir(exist_ok=True)

    def sizes(self, path: str, names: Sequence[str] | None = None) -> Iterator[tuple[str, int]]:
        if names is not None:
            for name in names:
                with suppress(FileNotFoundError):
                    yield name, os.stat(f"{self._prefix}{path}/{name}").st_size
            return
        with os.scandir(self._prefix + path) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    yield entry.name, entry.stat().st_size

    def free_space(self) -> FreeSpace | None:
        if not self._is_real:
            return None
        usage = os.statvfs(self._prefix)
        return FreeSpace(os.stat(self._prefix).st_dev, usage.f_bavail * usage.f_frsize)


def _from_end(handle: int, offset: int) -> int:
    return max(0, os.fstat(handle).st_size + offset)


def _write_all(handle: int, offset: int, parts: Sequence[Bytes]) -> None:
    written = os.pwritev(handle, parts, offset) if parts else 0
    # A nearly full file system writes short; the rest is written or raises the cause.
    for part in parts:
        rest, end = memoryview(part)[written:], offset + len(part)
        written = max(0, written - len(part))
        while rest:
            rest = rest[os.pwritev(handle, [rest], end - len(rest)) :]
        offset = end
