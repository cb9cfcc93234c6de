"""The files of one disk. Nothing here is durable until it is synced."""

import ctypes
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

Span = tuple[int, int]
"""An offset and a length."""

Bytes = bytes | memoryview


class Volume(Protocol):
    """Paths are relative to the disk's folder, which is "". Failures raise OSError."""

    @property
    def name(self) -> str: ...

    def read(self, path: str, spans: Sequence[Span]) -> list[Bytes]:
        """A negative offset counts from the end. A span past the end comes back short."""

    def read_cached(self, path: str, spans: Sequence[Span]) -> list[Bytes] | None:
        """As `read`, if that can be done from memory without waiting; else None."""

    def create(self, path: str, parts: Sequence[Bytes]) -> int:
        """Write a whole file, and return a handle to it that the caller closes."""

    def open(self, path: str) -> int:
        """A handle to a file or folder, to sync it."""

    def sync(self, handle: int) -> None: ...

    def close(self, handle: int) -> None: ...

    def rename(self, path: str, target: str) -> None: ...

    def unlink(self, path: str) -> None: ...

    def make_folder(self, path: str) -> None:
        """Create one folder, if it is not there. Its parent must exist."""

    def sizes(self, path: str) -> dict[str, int]:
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
        handle = _open_cached(self._prefix + path)
        if handle < 0:
            return None
        try:
            parts: list[Bytes] = []
            for offset, length in spans:
                buffer = memoryview(bytearray(length))
                if os.preadv(handle, [buffer], offset, os.RWF_NOWAIT) < length:
                    return None
                parts.append(buffer)
        except OSError:
            return None
        finally:
            os.close(handle)
        return parts

    def create(self, path: str, parts: Sequence[Bytes]) -> int:
        handle = os.open(self._prefix + path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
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

    def sizes(self, path: str) -> dict[str, int]:
        sizes = {}
        with os.scandir(self._prefix + path) as entries:
            for entry in entries:
                try:
                    sizes[entry.name] = entry.stat().st_size
                except FileNotFoundError:
                    continue
        return sizes


def _from_end(handle: int, offset: int) -> int:
    return max(0, os.fstat(handle).st_size + offset)


# Python has no openat2. With RESOLVE_CACHED it fails rather than wait for a folder to be read.
_OPENAT2 = ctypes.c_long(437)
_AT_FDCWD = ctypes.c_long(-100)
_OPEN_HOW = (ctypes.c_uint64 * 3)(os.O_RDONLY | os.O_CLOEXEC, 0, 0x20)
_OPEN_HOW_BYTES = ctypes.c_size_t(ctypes.sizeof(_OPEN_HOW))
_syscall = ctypes.PyDLL(None).syscall if sys.platform == "linux" else None


def _open_cached(path: str) -> int:
    if _syscall is None:
        return -1
    handle: int = _syscall(_OPENAT2, _AT_FDCWD, os.fsencode(path), _OPEN_HOW, _OPEN_HOW_BYTES)
    return handle
