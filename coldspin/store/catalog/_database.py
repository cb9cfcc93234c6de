"""The index's database, and the part of the catalog that is saved in it beside the records.

Changes gather in one transaction, which ends only where the catalog is consistent. So after any
crash the database shows some earlier moment, and says which.
"""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from xxhash import xxh32_intdigest

from coldspin.store.format import Record, Stripe

# Raise it when the schema or a saved structure changes: an older index is then rebuilt.
VERSION = 3

Mode = Literal["lasting", "scratch", "read-only"]

_SCHEMA = """
CREATE TABLE IF NOT EXISTS records (
    namespace TEXT, state INTEGER, key BLOB, segment INTEGER, body BLOB, checksum INTEGER,
    PRIMARY KEY (namespace, state, key, segment)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS records_by_segment ON records (segment);
CREATE TABLE IF NOT EXISTS extents (
    blob INTEGER, start INTEGER, length INTEGER, segment INTEGER, row INTEGER, height INTEGER,
    offset INTEGER, checksum INTEGER, PRIMARY KEY (blob, start)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS extents_by_segment ON extents (segment, row, offset);
CREATE TABLE IF NOT EXISTS stripes (id INTEGER PRIMARY KEY, body BLOB, checksum INTEGER);
CREATE TABLE IF NOT EXISTS state (name TEXT PRIMARY KEY, body BLOB, checksum INTEGER);
"""
_SETTINGS: dict[Mode, str] = {
    # The log is moved into the database by `sync`, so that no client waits for that.
    "lasting": """PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
        PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = 16777216;""",
    "scratch": f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}",
    "read-only": "",
}


class Usage(Struct, array_like=True, gc=False):
    """The bytes of payload and records that a segment was written with, and those still needed."""

    weight: int = 0
    live: int = 0


class Totals(Struct, array_like=True):
    blocks: int = 0
    block_bytes: int = 0
    weight: int = 0
    live: int = 0


class Position(Struct):
    """How far the database has come, and what was under way at that moment."""

    array_id: bytes
    totals: Totals
    stripe_count: int
    # The newest ledger that was known to have reached the disks.
    confirmed_generation: int
    next_stripe: int
    writing: list[int]
    open: list[int]
    unowned_blobs: list[int]
    # The segment and start of a moved row that the index only partly points to.
    half_moved: tuple[int, int] | None
    unpurged: list[int]
    is_stopped: bool
    version: int = VERSION


_decode_stripe = msgspec.msgpack.Decoder(tuple[Stripe, list[Usage]]).decode


def checked(body: bytes, checksum: int) -> bytes:
    if not isinstance(body, bytes) or xxh32_intdigest(body) != checksum:
        raise sqlite3.DatabaseError("a row fails its checksum")
    return body


class Database:
    """With no path it is in memory. Only `sync` may be called without the catalog's lock."""

    def __init__(self, path: Path | None, mode: Mode) -> None:
        self.path = path
        self.mode = mode
        self._syncing = threading.Lock()
        self._is_closed = False
        self.connection = self._connect()
        try:
            self.connection.executescript(f"PRAGMA cache_size = -32768; {_SETTINGS[mode]}")
        except sqlite3.Error:
            self.connection.close()
            raise

    def close(self) -> None:
        """What was not committed is dropped."""
        with self._syncing:
            self._is_closed = True
            self.connection.close()

    def begin(self) -> None:
        if not self.connection.in_transaction:
            self.connection.execute("BEGIN")

    def commit(self) -> None:
        self.connection.commit()

    def sync(self) -> int:
        """Make what is committed durable. Returns the pages in the log, which can now restart."""
        with self._syncing:
            if self.mode != "lasting" or self._is_closed:
                return 0
            with closing(self._connect()) as other:
                return int(other.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()[1])

    def stripes(self) -> Iterator[tuple[Stripe, list[Usage]]]:
        for row in self.connection.execute("SELECT body, checksum FROM stripes ORDER BY id"):
            yield _decode_stripe(checked(*row))

    def put_stripe(self, stripe: Stripe, usage: list[Usage]) -> None:
        self._put("stripes", stripe.id, msgspec.msgpack.encode((stripe, usage)))

    def drop_stripe(self, stripe_id: int) -> None:
        self.connection.execute("DELETE FROM stripes WHERE id = ?", (stripe_id,))

    def position(self) -> Position:
        try:
            position = msgspec.msgpack.decode(self._state("position"), type=Position)
        except msgspec.DecodeError:
            position = None
        if not position or position.version != VERSION:
            raise sqlite3.DatabaseError("it is of another version")
        return position

    def put_position(self, position: Position) -> None:
        self._put("state", "position", msgspec.msgpack.encode(position))

    def packed_ledger(self) -> bytes:
        return self._state("ledger")

    def put_ledger(self, packed: bytes) -> None:
        self._put("state", "ledger", packed)

    def witnessed(self, array_id: bytes, is_of_interest: Callable[[int], bool]) -> list[Record]:
        """The newest records in some segments, from an index of any version. It may be corrupt."""
        with suppress(sqlite3.Error):
            if self.position().array_id != array_id:
                return []
        run, query = self.connection.execute, "SELECT body FROM records WHERE segment = ?"
        try:
            segments = [each for (each,) in run("SELECT DISTINCT segment FROM records")]
            return [
                msgspec.msgpack.decode(body, type=Record)
                for segment in filter(is_of_interest, segments)
                for (body,) in run(query, (segment,))
                if body
            ]
        except (sqlite3.Error, msgspec.DecodeError, TypeError, ValueError):
            return []

    def _connect(self) -> sqlite3.Connection:
        uri = self.path.absolute().as_uri() if self.path else "file::memory:"
        uri += {"read-only": "?mode=ro&immutable=1", "lasting": "?mode=rw"}.get(self.mode, "")
        return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)

    def _put(self, table: str, key: int | str, body: bytes) -> None:
        query = f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)"
        self.connection.execute(query, (key, body, xxh32_intdigest(body)))

    def _state(self, name: str) -> bytes:
        query = "SELECT body, checksum FROM state WHERE name = ?"
        if not (row := self.connection.execute(query, (name,)).fetchone()):
            raise sqlite3.DatabaseError("it was never completed")
        return checked(*row)
