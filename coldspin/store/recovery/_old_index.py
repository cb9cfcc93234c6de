"""Asking an index that is being replaced what it knew. It may be corrupt, or of any version."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, Self

import msgspec
from msgspec import Struct

from coldspin.store._errors import CorruptError
from coldspin.store.catalog import Database, Index, checked_body
from coldspin.store.format import Ledger, Record, unpack

_UNREADABLE = (sqlite3.Error, msgspec.DecodeError, CorruptError, TypeError, ValueError)


class _Position(Struct):
    """The part of the saved position that every version has."""

    array_id: bytes
    confirmed_generation: int
    next_stripe: int
    writing: list[int]


class OldIndex:
    """Whatever it cannot read, it knows nothing of."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._index = Index(database)
        self._position: _Position | None = None
        # Whether some of the records that it was asked for could not be read.
        self.is_damaged = False
        # Of the last ledger that it was synced with.
        self.generation = -1
        with suppress(*_UNREADABLE):
            self._position = msgspec.msgpack.decode(database.state("position"), type=_Position)
            self.generation = unpack(database.packed_ledger(), Ledger).generation

    @classmethod
    def of(cls, array_id: bytes, database: Database) -> Self | None:
        index = cls(database)
        return None if index._position and index._position.array_id != array_id else index

    def has_seen_later(self, generation: int) -> bool:
        """Whether a later ledger is known to have reached the disks. Its own may not have."""
        return self._position is not None and self._position.confirmed_generation > generation

    def retired_among(self, segment_ids: Iterable[int]) -> list[int]:
        with suppress(*_UNREADABLE):
            live = {each.id for stripe, _ in self._database.stripes() for each in stripe.segments}
            if position := self._position:
                live.update(position.writing)
                return [s for s in segment_ids if s < position.next_stripe and s not in live]
        return []

    def records_in(self, is_of_interest: Callable[[int], bool]) -> Iterator[Record]:
        """The newest record of each key, deletions too, in some segments."""
        run, query = self._database.connection.execute, "SELECT * FROM records WHERE segment = ?"
        try:
            segments = [each for (each,) in run("SELECT DISTINCT segment FROM records")]
            for segment in filter(is_of_interest, segments):
                rows = run(query, (segment,))
                names = [column[0] for column in rows.description]
                yield from filter(None, (self._record(names, row) for row in rows))
        except _UNREADABLE:
            self.is_damaged = True

    def lacks(self, record: Record) -> bool:
        """Whether it has no block under that key."""
        with suppress(*_UNREADABLE):
            return self._index.get(record.namespace, record.key) is None
        return False

    def _record(self, names: list[str], row: tuple[Any, ...]) -> Record | None:
        try:
            # The first release's rows have no checksum.
            body = checked_body(row) if "checksum" in names else row[names.index("body")]
            return msgspec.msgpack.decode(body, type=Record) if body else None
        except _UNREADABLE:
            self.is_damaged = True
            return None
