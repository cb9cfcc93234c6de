"""The index's database, and the part of the catalog that is saved in it beside the records.

Changes gather in one transaction, which ends only where the catalog is consistent. So after any
crash the database shows some earlier moment, and says which.
"""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from xxhash import xxh32_intdigest

from coldspin.store.format import Stripe

# Raise it when the schema or a saved structure changes: an older index is then rebuilt.
VERSION = 4

Mode = Literal["lasting", "scratch", "read-only"]

# Each `checksum` is the XXH32 of its row's other columns, or in the last two tables of its body.
_SCHEMA = """
-- The newest record of each key, and a mark for each older version that is still on the disks.
CREATE TABLE IF NOT EXISTS records (
    namespace TEXT,
    state INTEGER,    -- 0: a block; 1: a deletion that hides an older version; 2: such a version
    key BLOB,         -- UTF-8, so that keys sort by their bytes
    segment INTEGER,  -- where the record lies; 0 if salvage mode knows of it and cannot read it
    body BLOB,        -- the Record. In state 2 it is empty, or a deletion in the same segment
    checksum INTEGER,
    PRIMARY KEY (namespace, state, key, segment)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS records_by_segment ON records (segment);

-- Where the bytes of each live blob lie. A blob's extents never overlap.
CREATE TABLE IF NOT EXISTS extents (
    blob INTEGER,
    start INTEGER,    -- in the blob
    length INTEGER,
    segment INTEGER,
    row INTEGER,      -- where the row begins in each of the segment's chunks
    height INTEGER,   -- how much of each chunk the row takes
    offset INTEGER,   -- in the row, which runs down one data disk and then down the next
    checksum INTEGER,
    PRIMARY KEY (blob, start)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS extents_by_segment ON extents (segment, row, offset);

-- The parts of the blocks in state 0, by blob, for work that comes to a blob by its extents.
CREATE TABLE IF NOT EXISTS parts (
    blob INTEGER,
    sequence INTEGER, -- of the block's record. Only during a rebuild can a blob have two
    size INTEGER,
    digest BLOB,      -- XXH3-128 of the blob
    checksum INTEGER,
    PRIMARY KEY (blob, sequence)) WITHOUT ROWID;

-- Each live Stripe, with the Usage of its segments.
CREATE TABLE IF NOT EXISTS stripes (id INTEGER PRIMARY KEY, body BLOB, checksum INTEGER);

-- Two rows: 'position', a Position, and 'ledger', the packed ledger that was last begun.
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
    # Whether some block may lack bytes that were in a segment that was given up.
    may_have_gaps: bool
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
        # Raised as each checkpoint begins and as it ends, and its value when the last commit began.
        self._checkpoint_edges = 0
        self._edges_at_commit: int | None = None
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
        """The transaction must have changed something."""
        edges = self._checkpoint_edges
        self.connection.commit()
        self._edges_at_commit = edges

    def sync(self, *, is_locked: bool = False) -> int:
        """Make what is committed durable. Returns the pages in the log, if it can now restart.

        Up to 3.51.2, SQLite can lose commits if a writer restarts the log just as a checkpoint
        begins. No writer does so while the log holds a commit that came after the last checkpoint.
        Without such a commit, or the catalog's lock, the log is only synced.
        """
        with self._syncing:
            if self.mode != "lasting" or self._is_closed:
                return 0
            if not (is_locked or self._edges_at_commit == self._checkpoint_edges):
                self._sync_log()
                return 0
            self._checkpoint_edges += 1
            try:
                with closing(self._connect()) as other:
                    return int(other.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()[1])
            finally:
                self._checkpoint_edges += 1

    def stripes(self) -> Iterator[tuple[Stripe, list[Usage]]]:
        for row in self.connection.execute("SELECT body, checksum FROM stripes ORDER BY id"):
            yield _decode_stripe(checked(*row))

    def put_stripe(self, stripe: Stripe, usage: list[Usage]) -> None:
        self._put("stripes", stripe.id, msgspec.msgpack.encode((stripe, usage)))

    def drop_stripe(self, stripe_id: int) -> None:
        self.connection.execute("DELETE FROM stripes WHERE id = ?", (stripe_id,))

    def position(self) -> Position:
        try:
            position = msgspec.msgpack.decode(self.state("position"), type=Position)
        except msgspec.DecodeError:
            position = None
        if not position or position.version != VERSION:
            raise sqlite3.DatabaseError("it is of another version")
        return position

    def put_position(self, position: Position) -> None:
        self._put("state", "position", msgspec.msgpack.encode(position))

    def packed_ledger(self) -> bytes:
        return self.state("ledger")

    def put_ledger(self, packed: bytes) -> None:
        self._put("state", "ledger", packed)

    def state(self, name: str) -> bytes:
        query = "SELECT body, checksum FROM state WHERE name = ?"
        if not (row := self.connection.execute(query, (name,)).fetchone()):
            raise sqlite3.DatabaseError("it was never completed")
        return checked(*row)

    def _sync_log(self) -> None:
        # SQLite holds no lock on this file, which closing it could drop.
        try:
            with suppress(FileNotFoundError), open(f"{self.path}-wal", "rb") as log:
                os.fdatasync(log.fileno())
        except OSError as error:
            raise sqlite3.OperationalError(f"its log cannot be synced: {error.strerror}") from None

    def _connect(self) -> sqlite3.Connection:
        uri = self.path.absolute().as_uri() if self.path else "file::memory:"
        uri += {"read-only": "?mode=ro&immutable=1", "lasting": "?mode=rw"}.get(self.mode, "")
        return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)

    def _put(self, table: str, key: int | str, body: bytes) -> None:
        query = f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)"
        self.connection.execute(query, (key, body, xxh32_intdigest(body)))
