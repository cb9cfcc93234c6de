"""The index's files. A clean stop leaves a digest beside a database that is small enough."""

import logging
import os
import sqlite3
from contextlib import suppress
from pathlib import Path

from xxhash import xxh3_128

from coldspin.store.catalog._database import Database

log = logging.getLogger("coldspin")

_DATABASE = "index.sqlite"
_SCRATCH = "rebuild.sqlite"
_DIGEST = "digest"
# A longer read would slow every start. Row checksums and the scrub guard a larger index.
_MAX_DIGESTED_BYTES = 512 << 20


class IndexFolder:
    def __init__(self, folder: Path | None, read_only: bool) -> None:
        self._folder = folder
        self._read_only = read_only

    def has_index(self) -> bool:
        return self._folder is not None and self._path(_DATABASE).exists()

    def open(self) -> Database:
        """Raises sqlite3.Error if there is none, or if it is not as it was left."""
        if not self.has_index():
            raise sqlite3.DatabaseError("there is none")
        path = self._path(_DATABASE)
        with suppress(FileNotFoundError):
            if self._path(_DIGEST).read_bytes() != _digest(path):
                raise sqlite3.DatabaseError("it is corrupt")
        return self._open_as_it_is()

    def open_as_witness(self) -> Database | None:
        with suppress(sqlite3.Error, UnicodeDecodeError, OSError):
            if self.has_index():
                return self._open_as_it_is(is_trusted=False)
        return None

    def open_scratch(self, *, in_memory: bool) -> Database:
        """An empty one. The old one stays until `adopt`."""
        if self._folder is None or self._read_only or in_memory:
            return Database(None, "scratch")
        self._folder.mkdir(exist_ok=True)
        self._remove(_SCRATCH, f"{_SCRATCH}-wal")
        return Database(self._path(_SCRATCH), "scratch")

    def adopt(self, scratch: Database) -> Database:
        if scratch.path is None or scratch.mode != "scratch":
            return scratch
        scratch.commit()
        scratch.close()
        _sync(scratch.path)
        # The old log must be gone for good, or it would be played into the new database.
        self._remove(f"{_DATABASE}-wal", f"{_DATABASE}-shm", _DIGEST, "summary")
        _sync(scratch.path.parent)
        scratch.path.replace(self._path(_DATABASE))
        _sync(scratch.path.parent)
        return Database(self._path(_DATABASE), "lasting")

    def leave_digest(self, closed: Database) -> None:
        if closed.mode != "lasting" or closed.path is None or self._has_log():
            return
        try:
            if closed.path.stat().st_size <= _MAX_DIGESTED_BYTES:
                temporary = self._path(f"{_DIGEST}.new")
                temporary.write_bytes(_digest(closed.path))
                _sync(temporary)
                temporary.replace(self._path(_DIGEST))
        except OSError as error:
            log.warning("the index is left without a digest: %s", error)

    def _open_as_it_is(self, *, is_trusted: bool = True) -> Database:
        if self._read_only and self._has_log():
            raise sqlite3.DatabaseError("it cannot be brought up to date without writing")
        if self._read_only or not (is_trusted or self._has_log()):
            return Database(self._path(_DATABASE), "read-only")
        if is_trusted and self._path(_DIGEST).exists():
            self._remove(_DIGEST)
            _sync(self._path(""))
        return Database(self._path(_DATABASE), "lasting")

    def _has_log(self) -> bool:
        return self._path(f"{_DATABASE}-wal").exists()

    def _path(self, name: str) -> Path:
        return Path(self._folder or "", name)

    def _remove(self, *names: str) -> None:
        for name in names:
            self._path(name).unlink(missing_ok=True)


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def _digest(path: Path) -> bytes:
    digest = xxh3_128()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.digest()
