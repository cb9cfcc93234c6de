"""The files of one disk. Nothing here is durable until it is synced."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

Span = tuple[int, int]
"""An offset and a length."""

Bytes = bytes | memoryview

# The process is short of something, and the disk is not to blame.
NO_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class Volume(Protocol):
    """Paths are relative to the disk's folder, which is "". Failures raise OSError."""

    @property
    def name(self) -> str: ...

    def read(self, path: str, spans: Sequence[Span]) -> list[Bytes]:
        """A negative offset counts from the end. A span past the end comes back short."""

    def read_cached(self, path: str, spans: Sequence[Span]) -> list[Bytes] | None:
        """As `read`, if that can be done from memory without waiting; else None, or an error."""

    def create(self, path: str, parts: Sequence[Bytes]) -> int:
        """Write a whole file that is not there yet. The caller closes the handle."""

    def open(self, path: str) -> int:
        """A handle to a file or folder, to sync it."""

    def sync(self, handle: int) -> None: ...

    def close(self, handle: int) -> None: ...

    def rename(self, path: str, target: str) -> None: ...

    def unlink(self, path: str) -> None: ...

    def make_folder(self, path: str) -> None:
        """Create one folder, if it is not there. Its parent must exist."""

    def sizes(self, path: str) -> Iterator[tuple[str, int]]:
        """The name and size of each entry of a folder."""


class FolderVolume:
    def __init__(self, folder: Path) -> None:
        self._prefix = os.path.join(folder, "")
        self._name = str(folder)

    @property
    def name(self) -> str:
        return self._name

    def read(self, path: str, spans: Sequence[Span]) -> list[Bytes]:
        handle = self.open(path)
        try:
            return [
                os.pread(handle, length, offset if offset >= 0 else _from_end(handle, offset))
                for offset, length in spans
            ]
        finally:
            os.close(handle)

    def read_cached(self, path: str, spans: Sequence[Span]) -> list[Bytes] | None:
        handle = self.open(path)
        try:
            parts: list[Bytes] = []
            for offset, length in spans:
                buffer = memoryview(bytearray(length))
                if os.preadv(handle, [buffer], offset, os.RWF_NOWAIT) < length:
                    return None
                parts.append(buffer)
        finally:
            os.close(handle)
        return parts

    def create(self, path: str, parts: Sequence[Bytes]) -> int:
        handle = os.open(self._prefix + path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            written = os.writev(handle, parts)
            # A nearly full file system writes short; the rest is written or raises the cause.
            for part in parts:
                rest = memoryview(part)[written:]
                written = max(0, written - len(part))
                while rest:
                    rest = rest[os.write(handle, rest) :]
        except OSError:
            os.close(handle)
            with suppress(OSError):
                self.unlink(path)
            raise
        return handle

    def open(self, path: str) -> int:
        return os.open(self._prefix + path, os.O_RDONLY)

    def sync(self, handle: int) -> None:
        os.fsync(handle)

    def close(self, handle: int) -> None:
        os.close(handle)

    def rename(self, path: str, target: str) -> None:
        os.replace(self._prefix + path, self._prefix + target)

    def unlink(self, path: str) -> None:
        os.unlink(self._prefix + path)

    def make_folder(self, path: str) -> None:
        Path(self._prefix + path).mkdir(exist_ok=True)

    def sizes(self, path: str) -> Iterator[tuple[str, int]]:
        with os.scandir(self._prefix + path) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    yield entry.name, entry.stat().st_size


def _from_end(handle: int, offset: int) -> int:
    return max(0, os.fstat(handle).st_size + offset)
