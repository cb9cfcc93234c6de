"""The SQLite index: records by key, and extents by blob. A cache that the disks can rebuild.

It is trusted only after a clean stop, so it is never synced. The caller provides the locking.
"""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import msgspec

from coldspin.store._format import Extent, Record

# A shadowed record is an old version that still lies in a live segment. While one does, the
# key's deletion must stay on the disks too, or a rebuild of the index would bring the key back.
_CURRENT, _DELETED, _SHADOWED = 0, 1, 2
# What a record costs on the disks for each byte of it: compressed, then coded very redundantly.
_RECORD_WEIGHT = 3

_SCHEMA = """
PRAGMA synchronous = OFF;
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA journal_size_limit = 4194304;
PRAGMA cache_size = -32768;
CREATE TABLE IF NOT EXISTS records (
    namespace TEXT, state INTEGER, key BLOB, segment INTEGER, body BLOB,
    PRIMARY KEY (namespace, state, key, segment)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS records_by_segment ON records (segment);
CREATE TABLE IF NOT EXISTS extents (
    blob INTEGER, start INTEGER, length INTEGER, segment INTEGER, offset INTEGER,
    PRIMARY KEY (blob, start)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS extents_by_segment ON extents (segment);
"""
_ONE_KEY = "namespace = ? AND state = ? AND key = ?"
_NO_SHADOW = f"""NOT EXISTS (SELECT 1 FROM records AS old WHERE old.state = {_SHADOWED}
    AND old.namespace = records.namespace AND old.key = records.key)"""

_decode = msgspec.msgpack.Decoder(Record).decode
_encode = msgspec.msgpack.Encoder().encode


class Location(NamedTuple):
    blob: int
    start: int
    length: int
    segment: int
    offset: int


def record_weight(record: Record) -> int:
    return len(_encode(record)) * _RECORD_WEIGHT


class Index:
    """Each change adds its effect on the segments' live bytes to `live_changes`."""

    def __init__(self, uri: str) -> None:
        self._db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        self.live_changes: Counter[int] = Counter()
        try:
            if "mode=ro" not in uri:
                self._db.executescript(_SCHEMA)
        except sqlite3.Error:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN")
            yield

    def get(self, namespace: str, key: str) -> Record | None:
        query = f"SELECT body FROM records WHERE {_ONE_KEY}"
        row = self._db.execute(query, (namespace, _CURRENT, key.encode())).fetchone()
        return _decode(row[0]) if row else None

    def latest(self, namespace: str, key: str) -> tuple[Record, int] | None:
        """The newest record of a key, a deletion included, and its segment."""
        row = self._db.execute(
            "SELECT body, segment FROM records WHERE namespace = ? AND state IN (?, ?) AND key = ?",
            (namespace, _CURRENT, _DELETED, key.encode()),
        ).fetchone()
        return (_decode(row[0]), row[1]) if row else None

    def page(self, namespace: str, prefix: str, after: str, limit: int) -> list[Record]:
        first = max(prefix.encode(), after.encode() + b"\0")
        rows = self._db.execute(
            "SELECT body FROM records WHERE namespace = ? AND state = ? AND key >= ? AND key < ?"
            " ORDER BY key LIMIT ?",
            (namespace, _CURRENT, first, prefix.encode() + b"\xff", limit),
        )
        return [_decode(body) for (body,) in rows]

    def blocks(self, after: tuple[str, str] = ("", ""), limit: int = -1) -> Iterator[Record]:
        """The current records of all namespaces, in order."""
        rows = self._db.execute(
            "SELECT body FROM records WHERE (namespace, state, key) > (?, ?, ?) AND +state = ?"
            " ORDER BY namespace, state, key LIMIT ?",
            (after[0], _CURRENT, after[1].encode(), _CURRENT, limit),
        )
        return (_decode(body) for (body,) in rows)

    def segments(self) -> list[int]:
        return [segment for (segment,) in self._db.execute("SELECT DISTINCT segment FROM records")]

    def records_in(self, segment: int) -> list[Record]:
        """The records that must move before a segment can go."""
        query = "SELECT body FROM records WHERE segment = ? AND state != ?"
        return [_decode(body) for (body,) in self._db.execute(query, (segment, _SHADOWED))]

    def extents_in(self, segment: int) -> list[Location]:
        query = "SELECT * FROM extents WHERE segment = ? ORDER BY offset"
        return list(map(Location._make, self._db.execute(query, (segment,))))

    def locate(self, blob: int, start: int, end: int) -> list[Location]:
        """The extents that overlap a range of a blob, in order."""
        rows = self._db.execute(
            "SELECT * FROM extents WHERE blob = ?1 AND start < ?3 AND start + length > ?2 AND"
            " start >= ifnull((SELECT max(start) FROM extents WHERE blob = ?1 AND start <= ?2), 0)"
            " ORDER BY start",
            (blob, start, end),
        )
        return list(map(Location._make, rows))

    def add_record(self, record: Record, segment: int) -> tuple[bool, Record | None]:
        """Say whether `record` is now its key's newest, and which record was newest before."""
        previous, previous_segment = self.latest(record.namespace, record.key) or (None, 0)
        if previous and (previous.sequence, previous_segment) > (record.sequence, segment):
            self._shadow(record, segment)
            return False, previous
        if previous:
            state = _CURRENT if previous.parts else _DELETED
            self._remove_records(_ONE_KEY, (previous.namespace, state, previous.key.encode()))
            self._shadow(previous, previous_segment)
        body = _encode(record)
        self._insert(record, _CURRENT if record.parts else _DELETED, segment, body)
        self.live_changes[segment] += len(body) * _RECORD_WEIGHT
        return True, previous

    def add_extent(self, extent: Extent, segment: int, *, only_if_live: bool) -> None:
        """Put an extent in the place of whatever it overlaps."""
        blob, start, end = extent.blob, extent.start, extent.start + extent.length
        overlapped = self.locate(blob, start, end)
        if only_if_live and not overlapped:
            return
        rows = [Location(blob, start, extent.length, segment, extent.offset)]
        for old in overlapped:
            self._remove_extents("blob = ? AND start = ?", (blob, old.start))
            if old.start < start:
                rows.append(old._replace(length=start - old.start))
            if (cut := end - old.start) < old.length:
                rows.append(Location(blob, end, old.length - cut, old.segment, old.offset + cut))
        for row in rows:
            self._db.execute("INSERT INTO extents VALUES (?, ?, ?, ?, ?)", row)
            self.live_changes[row.segment] += row.length

    def free_blob(self, blob: int) -> None:
        self._remove_extents("blob = ?", (blob,))

    def drop_segment(self, segment: int) -> None:
        """Forget an emptied segment, and the deletions that only its old records made necessary."""
        keys = self._db.execute(
            "DELETE FROM records WHERE segment = ? RETURNING namespace, key", (segment,)
        ).fetchall()
        for namespace, key in keys:
            self._remove_records(f"{_ONE_KEY} AND {_NO_SHADOW}", (namespace, _DELETED, key))

    def drop_deletion_if_needless(self, record: Record) -> None:
        values = (record.namespace, _DELETED, record.key.encode())
        self._remove_records(f"{_ONE_KEY} AND {_NO_SHADOW}", values)

    def superseded(self) -> list[Record]:
        """The blocks that share a blob with a newer block."""
        self._db.execute("CREATE TABLE owners (blob INTEGER PRIMARY KEY, sequence INTEGER)")
        self._db.executemany(
            "INSERT INTO owners VALUES (?1, ?2)"
            " ON CONFLICT (blob) DO UPDATE SET sequence = max(sequence, ?2)",
            ((p.blob, record.sequence) for record in self.blocks() for p in record.parts if p.blob),
        )
        query = "SELECT 1 FROM owners WHERE blob = ? AND sequence > ?"
        records = [
            record
            for record in self.blocks()
            if any(
                self._db.execute(query, (part.blob, record.sequence)).fetchall()
                for part in record.parts
            )
        ]
        self._db.execute("DROP TABLE owners")
        return records

    def sweep(self) -> None:
        """After a rebuild, drop what no block needs."""
        self._remove_records(f"state = ? AND {_NO_SHADOW}", (_DELETED,))
        self._db.execute("CREATE TABLE used (blob INTEGER PRIMARY KEY)")
        self._db.executemany(
            "INSERT OR IGNORE INTO used VALUES (?)",
            ((part.blob,) for record in self.blocks() for part in record.parts),
        )
        self._remove_extents("blob NOT IN used", ())
        self._db.execute("DROP TABLE used")

    def _shadow(self, record: Record, segment: int) -> None:
        if record.parts:
            self._insert(record, _SHADOWED, segment, b"")

    def _insert(self, record: Record, state: int, segment: int, body: bytes) -> None:
        self._db.execute(
            "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)",
            (record.namespace, state, record.key.encode(), segment, body),
        )

    def _remove_records(self, condition: str, values: tuple[object, ...]) -> None:
        query = f"DELETE FROM records WHERE {condition} RETURNING segment, length(body)"
        for segment, length in self._db.execute(query, values):
            self.live_changes[segment] -= length * _RECORD_WEIGHT

    def _remove_extents(self, condition: str, values: tuple[object, ...]) -> None:
        query = f"DELETE FROM extents WHERE {condition} RETURNING segment, length"
        for segment, length in self._db.execute(query, values):
            self.live_changes[segment] -= length
