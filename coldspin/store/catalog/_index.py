"""The SQLite index: records by key, and extents by blob. A cache that the disks can rebuild.

Each row has a checksum, since SQLite notices no damage within one. The caller provides the locking.
"""

import sqlite3
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

import msgspec
from xxhash import xxh32_intdigest

from coldspin.store.catalog._database import Database, checked
from coldspin.store.format import Extent, Part, Record, Row

# A shadowed record is an old version that still lies in a live segment. While one does, the key's
# deletion must stay on the disks too, or a rebuild of the index would bring the key back. One in
# the deletion's own segment does not count: the two go together. Its row then has the deletion as
# its body, so that the index still tells of it if that segment loses its end.
_CURRENT, _DELETED, _SHADOWED = 0, 1, 2
# What a record costs on the disks for each byte of it: compressed, then coded very redundantly.
_RECORD_WEIGHT = 3

_ONE_KEY = "namespace = ? AND state = ? AND key = ?"
_SHADOWS = f"""SELECT 1 FROM records AS old WHERE old.state = {_SHADOWED}
    AND old.namespace = records.namespace AND old.key = records.key"""
_NO_SHADOW = f"NOT EXISTS ({_SHADOWS} AND old.segment != records.segment)"
_RECORD = "SELECT * FROM records"

_decode = msgspec.msgpack.Decoder(Record).decode
_encode = msgspec.msgpack.Encoder().encode
_pack_location = struct.Struct("<7q").pack
_pack_part = struct.Struct("<3q16s").pack


class Location(NamedTuple):
    """Part of a blob, at `offset` of the row that begins at `row` of a segment's chunks."""

    blob: int
    start: int
    length: int
    segment: int
    row: int
    height: int
    offset: int


def record_weight(record: Record) -> int:
    return len(_encode(record)) * _RECORD_WEIGHT


class Index:
    """Each change adds its effect on the segments' live bytes to `live_changes`."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.live_changes: Counter[int] = Counter()
        self._run = database.connection.execute

    def get(self, namespace: str, key: str) -> Record | None:
        row = self._run(f"{_RECORD} WHERE {_ONE_KEY}", (namespace, _CURRENT, key.encode()))
        found = row.fetchone()
        return _record(found) if found else None

    def latest(self, namespace: str, key: str) -> tuple[Record, int] | None:
        """The newest record of a key, a deletion included, and its segment."""
        row = self._run(
            f"{_RECORD} WHERE namespace = ? AND state IN (?, ?) AND key = ?",
            (namespace, _CURRENT, _DELETED, key.encode()),
        ).fetchone()
        return (_record(row), row[3]) if row else None

    def page(self, namespace: str, prefix: str, after: str, limit: int) -> list[Record]:
        first = max(prefix.encode(), after.encode() + b"\0")
        rows = self._run(
            f"{_RECORD} WHERE namespace = ? AND state = ? AND key >= ? AND key < ?"
            " ORDER BY key LIMIT ?",
            (namespace, _CURRENT, first, prefix.encode() + b"\xff", limit),
        )
        return list(map(_record, rows))

    def namespace_after(self, name: str) -> str | None:
        """It may hold nothing but deletions."""
        query = "SELECT min(namespace) FROM records WHERE namespace > ?"
        return cast(str | None, self._run(query, (name,)).fetchone()[0])

    def blocks(self, after: tuple[str, str] = ("", ""), limit: int = -1) -> Iterator[Record]:
        """The current records of all namespaces, in order."""
        rows = self._run(
            f"{_RECORD} WHERE (namespace, state, key) > (?, ?, ?) AND +state = ?"
            " ORDER BY namespace, state, key LIMIT ?",
            (after[0], _CURRENT, after[1].encode(), _CURRENT, limit),
        )
        return map(_record, rows)

    def records_in(
        self, segment: int, after: Record | None = None, limit: int = -1
    ) -> list[Record]:
        """The records that must move before a segment can go."""
        marker = (after.namespace, _state(after), after.key.encode()) if after else ("", -1, b"")
        rows = self._run(
            f"{_RECORD} INDEXED BY records_by_segment WHERE segment = ?"
            " AND (namespace, state, key) > (?, ?, ?) AND +state != ?"
            " ORDER BY namespace, state, key LIMIT ?",
            (segment, *marker, _SHADOWED, limit),
        )
        return list(map(_record, rows))

    def hiding_in(self, segment: int) -> Iterator[Record]:
        """The records of a segment that hide an older version."""
        query = f"{_RECORD} WHERE segment = ? AND length(body) AND EXISTS ({_SHADOWS})"
        return map(_record, self._run(query, (segment,)))

    def hides_elsewhere(self, record: Record) -> bool:
        """Whether an older version of its key lies in another segment than the newest."""
        query = f"""SELECT 1 FROM records WHERE namespace = ? AND state IN (?, ?) AND key = ?
            AND NOT {_NO_SHADOW}"""
        values = (record.namespace, _CURRENT, _DELETED, record.key.encode())
        return bool(self._run(query, values).fetchall())

    def part(self, blob: int) -> Part | None:
        """None if no block has it: it is still being uploaded, or only a reader keeps it."""
        rows = self._run("SELECT * FROM parts WHERE blob = ?", (blob,)).fetchall()
        return _part(rows[0]) if rows else None

    def extents_in(
        self, segment: int, after: Location | None = None, limit: int = -1
    ) -> list[Location]:
        rows = self._run(
            "SELECT * FROM extents WHERE segment = ? AND (row, offset) > (?, ?)"
            " ORDER BY row, offset LIMIT ?",
            (segment, *((after.row, after.offset) if after else (-1, -1)), limit),
        )
        return list(map(_location, rows))

    def locate(self, blob: int, start: int, end: int) -> list[Location]:
        """The extents that overlap a range of a blob, in order."""
        rows = self._run(
            "SELECT * FROM extents WHERE blob = ?1 AND start < ?3 AND start + length > ?2 AND"
            " start >= ifnull((SELECT max(start) FROM extents WHERE blob = ?1 AND start <= ?2), 0)"
            " ORDER BY start",
            (blob, start, end),
        )
        return list(map(_location, rows))

    def is_whole(self, record: Record) -> bool:
        """False if some of its bytes lay in a segment that was given up."""
        return all(
            sum(extent.length for extent in self.locate(part.blob, 0, part.size)) == part.size
            for part in record.parts
        )

    def verify(self, limit: int) -> Iterator[None]:
        """Read every row, `limit` at each step: no lookup finds one whose key is damaged."""
        for table, keys, check in (
            ("records", ("namespace", "state", "key", "segment"), checked_body),
            ("extents", ("blob", "start"), _location),
            ("parts", ("blob", "sequence"), _part),
        ):
            names, marks = ", ".join(keys), ", ".join("?" * len(keys))
            rows = self._run(f"SELECT * FROM {table} ORDER BY {names} LIMIT ?", (limit,)).fetchall()
            query = f"SELECT * FROM {table} WHERE ({names}) > ({marks}) ORDER BY {names} LIMIT ?"
            while rows:
                for row in rows:
                    check(row)
                yield
                rows = self._run(query, (*rows[-1][: len(keys)], limit)).fetchall()

    def add_record(self, record: Record, segment: int) -> tuple[bool, Record | None]:
        """Say whether `record` is now its key's newest, and which record was newest before."""
        previous, previous_segment = self.latest(record.namespace, record.key) or (None, 0)
        if previous and previous.sequence > record.sequence:
            self._shadow(record, segment)
            return False, previous
        if previous:
            key = (previous.namespace, _state(previous), previous.key.encode())
            self._remove_records(_ONE_KEY, key)
            self._shadow(previous, previous_segment)
        if record != previous:
            self._replace_parts(previous, record)
        body = _encode(record)
        self._insert(record, _state(record), segment, body)
        self.live_changes[segment] += len(body) * _RECORD_WEIGHT
        return True, previous

    def add_extent(self, extent: Extent, segment: int, row: Row, *, only_if_live: bool) -> None:
        """Put an extent in the place of whatever it overlaps."""
        blob, start, end = extent.blob, extent.start, extent.start + extent.length
        overlapped = self.locate(blob, start, end)
        if only_if_live and not overlapped:
            return
        offset = row.data_offset + extent.offset
        places = [Location(blob, start, extent.length, segment, row.start, row.height, offset)]
        for old in overlapped:
            self._remove_extents("blob = ? AND start = ?", (blob, old.start))
            if old.start < start:
                places.append(old._replace(length=start - old.start))
            if (cut := end - old.start) < old.length:
                rest = old._replace(start=end, length=old.length - cut, offset=old.offset + cut)
                places.append(rest)
        for place in places:
            checksum = xxh32_intdigest(_pack_location(*place))
            self._run("INSERT INTO extents VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*place, checksum))
            self.live_changes[place.segment] += place.length

    def free_blob(self, blob: int) -> None:
        self._remove_extents("blob = ?", (blob,))

    def purge(self, segment: int, limit: int) -> bool:
        """Forget old records of a segment that has gone, and the deletions that they required.

        True if there may be more.
        """
        query = "SELECT namespace, state, key FROM records WHERE segment = ? LIMIT ?"
        keys = self._run(query, (segment, limit)).fetchall()
        for namespace, state, key in keys:
            values = (namespace, state, key, segment)
            self._run(f"DELETE FROM records WHERE {_ONE_KEY} AND segment = ?", values)
            self._drop_deletions(_ONE_KEY, (namespace, _DELETED, key))
        return len(keys) == limit

    def drop_needless_deletions(self, records: Iterable[Record]) -> None:
        for record in records:
            if not record.parts:
                self._drop_deletions(_ONE_KEY, (record.namespace, _DELETED, record.key.encode()))

    def superseded(self) -> list[Record]:
        """The blocks that share a blob with a newer block."""
        query = "SELECT 1 FROM parts WHERE blob = ? AND sequence > ?"
        return [
            record
            for record in self.blocks()
            if any(self._run(query, (p.blob, record.sequence)).fetchall() for p in record.parts)
        ]

    def sweep(self) -> None:
        """After a rebuild, drop what no block needs."""
        self._drop_deletions("state = ?", (_DELETED,))
        self._remove_extents("blob NOT IN (SELECT blob FROM parts)", ())

    def _replace_parts(self, old: Record | None, new: Record) -> None:
        run_each = self.database.connection.executemany
        if old:
            gone = [(part.blob, old.sequence) for part in old.parts]
            run_each("DELETE FROM parts WHERE blob = ? AND sequence = ?", gone)
        # The part of a stand-in has no blob.
        rows = [(p.blob, new.sequence, p.size, p.digest) for p in new.parts if p.blob]
        run_each(
            "INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?, ?)",
            [(*row, xxh32_intdigest(_pack_part(*row))) for row in rows],
        )

    def _drop_deletions(self, condition: str, values: tuple[object, ...]) -> None:
        """Those that hide nothing in another segment, and so need never be moved."""
        query = f"DELETE FROM records WHERE {condition} AND {_NO_SHADOW} RETURNING *"
        for row in self._run(query, values):
            (namespace, _, key, segment), body = row[:4], checked_body(row)
            self.live_changes[segment] -= len(body) * _RECORD_WEIGHT
            shadow = namespace, _SHADOWED, key, segment
            self._run(
                f"UPDATE records SET body = ?, checksum = ? WHERE {_ONE_KEY} AND segment = ?",
                (body, row_checksum(*shadow, body), *shadow),
            )

    def _shadow(self, record: Record, segment: int) -> None:
        if record.parts:
            self._insert(record, _SHADOWED, segment, b"")

    def _insert(self, record: Record, state: int, segment: int, body: bytes) -> None:
        row = record.namespace, state, record.key.encode(), segment, body
        self._run(
            "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)", (*row, row_checksum(*row))
        )

    def _remove_records(self, condition: str, values: tuple[object, ...]) -> None:
        query = f"DELETE FROM records WHERE {condition} RETURNING segment, length(body)"
        for segment, length in self._run(query, values):
            self.live_changes[segment] -= length * _RECORD_WEIGHT

    def _remove_extents(self, condition: str, values: tuple[object, ...]) -> None:
        query = f"DELETE FROM extents WHERE {condition} RETURNING segment, length"
        for segment, length in self._run(query, values):
            self.live_changes[segment] -= length


def _state(record: Record) -> int:
    return _CURRENT if record.parts else _DELETED


def row_checksum(namespace: str, state: int, key: bytes, segment: int, body: bytes) -> int:
    return xxh32_intdigest(b"%b\0%d\0%b\0%d\0%b" % (namespace.encode(), state, key, segment, body))


def checked_body(row: tuple[Any, ...]) -> bytes:
    try:
        if row_checksum(*row[:-1]) == row[-1]:
            return cast(bytes, row[-2])
    except (TypeError, AttributeError):
        pass
    raise sqlite3.DatabaseError("a record fails its checksum")


def _record(row: tuple[Any, ...]) -> Record:
    return _decode(checked_body(row))


def _location(row: tuple[int, ...]) -> Location:
    try:
        checked(_pack_location(*row[:-1]), row[-1])
    except struct.error:
        raise sqlite3.DatabaseError("an extent is malformed") from None
    return Location._make(row[:-1])


def _part(row: tuple[Any, ...]) -> Part:
    try:
        checked(_pack_part(*row[:-1]), row[-1])
    except struct.error:
        raise sqlite3.DatabaseError("a part is malformed") from None
    blob, _, size, digest, _ = row
    return Part(blob, size, digest)
