"""The index's files. A clean stop leaves a summary that vouches for the database beside it."""

import logging
import sqlite3
from contextlib import suppress
from pathlib import Path

from msgspec import Struct
from xxhash import xxh3_128

from coldspin.store._catalog import Totals, Usage
from coldspin.store._errors import CorruptError
from coldspin.store._format import Stripe, pack, seal, unpack, unseal
from coldspin.store._index import Index

log = logging.getLogger("coldspin")

# Raise it when the schema or the summary changes: an older index is then rebuilt.
_VERSION = 1
_DATABASE = "index.sqlite"
_SCRATCH = "rebuild.sqlite"
_SUMMARY = "summary"


class Summary(Struct):
    array_id: bytes
    epoch: int
    generation: int
    stripes: list[Stripe]
    usage: dict[int, Usage]
    totals: Totals
    # The ledger generation of each disk whose chunks were known to match the catalog.
    settled_disks: dict[int, int]
    database_digest: bytes = b""
    version: int = _VERSION


class IndexFolder:
    def __init__(self, folder: Path | None, read_only: bool) -> None:
        self._folder = folder
        self._read_only = read_only
        self._is_on_disk = False

    def has_index(self) -> bool:
        return self._folder is not None and (self._folder / _DATABASE).exists()

    def read_summary(self) -> Summary | str:
        """The summary, or why there is none to trust."""
        if self._folder is None or not self.has_index():
            return "there is no index"
        try:
            summary = unpack(unseal((self._folder / _SUMMARY).read_bytes()), Summary)
            if summary.database_digest != _digest(self._folder / _DATABASE):
                return "the index is corrupt"
        except FileNotFoundError:
            return "the last run did not stop cleanly"
        except (OSError, CorruptError):
            return "the index is corrupt"
        return summary if summary.version == _VERSION else "the index is of another version"

    def open_current(self) -> Index:
        if self._read_only:
            return Index(f"{self._uri(_DATABASE)}?mode=ro&immutable=1")
        self._remove(_SUMMARY, f"{_DATABASE}-wal")
        index = Index(self._uri(_DATABASE))
        self._is_on_disk = True
        return index

    def open_old(self) -> Index | None:
        with suppress(sqlite3.Error, UnicodeDecodeError):
            if self.has_index():
                return Index(self._uri(_DATABASE))
        return None

    def open_scratch(self, *, in_memory: bool) -> Index:
        """An empty index. The old one stays until `adopt_scratch`."""
        self._is_on_disk = False
        if self._folder is None or self._read_only or in_memory:
            return Index("file::memory:")
        self._folder.mkdir(exist_ok=True)
        self._remove(_SUMMARY, _SCRATCH, f"{_SCRATCH}-wal")
        index = Index(self._uri(_SCRATCH))
        self._is_on_disk = True
        return index

    def adopt_scratch(self, scratch: Index) -> Index:
        if self._folder is None or not self._is_on_disk:
            return scratch
        scratch.close()
        self._remove(f"{_DATABASE}-wal")
        for suffix in ("", "-wal"):
            with suppress(FileNotFoundError):
                (self._folder / f"{_SCRATCH}{suffix}").replace(
                    self._folder / f"{_DATABASE}{suffix}"
                )
        return Index(self._uri(_DATABASE))

    def write_summary(self, summary: Summary) -> None:
        """The database must be closed. No sync is needed: the digest shows what got through."""
        if self._folder is None or not self._is_on_disk:
            return
        try:
            # A log that is still there holds changes that could not be moved into the database.
            if not (self._folder / f"{_DATABASE}-wal").exists():
                summary.database_digest = _digest(self._folder / _DATABASE)
                (self._folder / _SUMMARY).write_bytes(seal(pack(summary)))
        except OSError as error:
            log.warning("the next start will rebuild the index: %s", error)

    def _uri(self, name: str) -> str:
        return Path(self._folder or "", name).absolute().as_uri()

    def _remove(self, *names: str) -> None:
        for name in names:
            Path(self._folder or "", name).unlink(missing_ok=True)


def _digest(path: Path) -> bytes:
    digest = xxh3_128()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.digest()
