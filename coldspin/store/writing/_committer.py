"""Group commit: changes that wait together share one row, and so one round of syncs."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from coldspin.disk_sim import Bytes, without_frames
from coldspin.store._errors import (
    ArrayFullError,
    NoRoomYetError,
    UnavailableError,
)
from coldspin.store._invariants import Invariant
from coldspin.store._limits import check_key, check_metadata
from coldspin.store.catalog import Catalog, record_weight
from coldspin.store.format import Contents, Extent, Part, Record
from coldspin.store.members import Array
from coldspin.store.writing._request import Purpose, Write
from coldspin.store.writing._row_writer import RowWriter
from coldspin.store.writing._upload import Tail

_MAX_CHANGES = 256


@dataclass(frozen=True, slots=True)
class Edit:
    """Set a key, or with no parts delete it.

    A part is either the change's own upload, or is taken over from a block that the same change
    deletes or overwrites: two blocks never share one. A change that breaks this rule is refused.
    """

    namespace: str
    key: str
    parts: tuple[Part, ...] = ()
    metadata: Mapping[str, str] = field(default_factory=dict)


class Lookup:
    """The store as a change sees it: the index, and the changes before it in its batch."""

    def __init__(self, catalog: Catalog) -> None:
        self.newest: dict[tuple[str, str], Record] = {}
        self._catalog = catalog
        self._found: dict[tuple[str, str], Record | None] = {}

    def __call__(self, namespace: str, key: str) -> Record | None:
        if record := self.newest.get((namespace, key)):
            return record if record.parts else None
        with self._catalog.index() as index:
            record = self._found[namespace, key] = index.get(namespace, key)
        return record

    def purpose(self) -> Purpose:
        """Of the batch's records, by what they replace. The index is not asked."""
        blocks = {name: record for name, record in self.newest.items() if record.parts}
        for name, record in blocks.items():
            old = self._found.get(name)
            if not old or old.parts != record.parts or record_weight(old) < record_weight(record):
                return Purpose.PUT
        return Purpose.EDIT if blocks else Purpose.DELETE

    def is_empty(self, namespace: str) -> bool:
        with self._catalog.index() as index:
            records = index.page(namespace, "", "", len(self.newest) + 1)
        records += [record for record in self.newest.values() if record.namespace == namespace]
        return not any(self(namespace, record.key) for record in records)


Change = Callable[[Lookup], Sequence[Edit]]
"""Decides on edits, which happen all or not at all, or raises to refuse.

It sees every change before it and none can come between. It may be called more than once.
"""


@dataclass(slots=True, eq=False)
class _Waiting:
    change: Change
    tail: Tail | None
    future: Future[list[Record]]


class Committer:
    def __init__(self, array: Array, catalog: Catalog, writer: RowWriter) -> None:
        self._wall_ns = array.environment.wall_ns
        self._catalog = catalog
        self._writer = writer
        self._queue: deque[_Waiting] = deque()
        self._needing_room: deque[_Waiting] = deque()
        self._lock = array.threads.lock()
        self._room_lock = array.threads.lock()
        self._is_closed = False

    def submit(self, change: Change, tail: Tail | None) -> Future[list[Record]]:
        """Queue a change for `commit_next`. It cannot be cancelled."""
        waiting = _Waiting(change, tail, Future())
        waiting.future.set_running_or_notify_cancel()
        if tail:
            self._catalog.pins.pin([tail.blob])
        self._queue.append(waiting)
        # Asked after it is queued, so that it cannot slip in behind the last commit.
        if self._is_closed:
            with suppress(ValueError):
                self._queue.remove(waiting)
                self._answer([waiting], [UnavailableError("the store is stopping or restarting")])
        return waiting.future

    @property
    def needs_room(self) -> bool:
        return bool(self._needing_room)

    def commit_next(self) -> bool:
        """Commit one batch. False if nothing was waiting."""
        with self._lock:
            batch: list[_Waiting] = []
            room = self._catalog.piece_bytes
            with suppress(IndexError):
                while len(batch) < _MAX_CHANGES:
                    tail = self._queue[0].tail
                    room -= tail.size if tail else 0
                    if batch and room < 0:
                        break
                    batch.append(self._queue.popleft())
            if batch:
                self._commit(batch)
            return bool(batch)

    def commit_needing_room(self, with_room: Callable[[Write], None]) -> bool:
        """Commit a change that found no room. Others go on meanwhile. False if there is none."""
        with self._room_lock:
            if not self._needing_room:
                return False
            batch = [self._needing_room.popleft()]

            def write(is_last_resort: bool) -> None:
                with self._lock:
                    self._answer(batch, self._write(batch, is_last_resort=is_last_resort))

            try:
                with_room(write)
            except Exception as error:
                self._answer(batch, [without_frames(error)])
            return True

    def close(self, with_room: Callable[[Write], None]) -> None:
        """Answer every change that waits, and refuse those that come later."""
        self._is_closed = True
        while self.commit_next() or self.commit_needing_room(with_room):
            pass

    def _commit(self, batch: Sequence[_Waiting]) -> None:
        outcomes: Sequence[list[Record] | Exception]
        try:
            outcomes = self._write(batch, is_last_resort=False)
        except Exception as error:
            outcomes = [without_frames(error)] * len(batch)
            if isinstance(error, ArrayFullError | NoRoomYetError) and len(batch) > 1:
                # A delete or a small block must not be held up by the company that it is in.
                for waiting in batch:
                    self._commit([waiting])
                return
            if isinstance(error, NoRoomYetError):
                self._needing_room += batch
                return
        self._answer(batch, outcomes)

    def _answer(
        self, batch: Sequence[_Waiting], outcomes: Sequence[list[Record] | Exception]
    ) -> None:
        self._catalog.pins.release(waiting.tail.blob for waiting in batch if waiting.tail)
        for waiting, outcome in zip(batch, outcomes, strict=True):
            if isinstance(outcome, Exception):
                waiting.future.set_exception(outcome)
            else:
                waiting.future.set_result(outcome)

    def _write(
        self, batch: Sequence[_Waiting], *, is_last_resort: bool
    ) -> list[list[Record] | Exception]:
        lookup = Lookup(self._catalog)
        newest = lookup.newest
        outcomes: list[list[Record] | Exception] = []
        payload: list[Bytes] = []
        extents: list[Extent] = []
        offset = 0
        for waiting in batch:
            try:
                records = list(map(self._record, waiting.change(lookup)))
                _check_parts(records, waiting.tail, lookup)
            except Exception as error:
                outcomes.append(without_frames(error))
                continue
            outcomes.append(records)
            newest.update(((record.namespace, record.key), record) for record in records)
            if records and (tail := waiting.tail) and tail.size:
                extents.append(Extent(tail.blob, tail.start, tail.size, offset))
                payload += tail.buffers
                offset += tail.size
        if newest:
            contents = Contents(list(newest.values()), extents)
            purpose = Purpose.PUT if offset else lookup.purpose()
            self._writer.write(payload, contents, purpose, is_last_resort=is_last_resort)
        return outcomes

    def _record(self, edit: Edit) -> Record:
        check_key(edit.key)
        check_metadata(edit.metadata)
        sequence, now = self._catalog.ids.next(), self._wall_ns()
        return Record(edit.namespace, edit.key, sequence, now, edit.parts, dict(edit.metadata))


def _check_parts(records: Sequence[Record], tail: Tail | None, lookup: Lookup) -> None:
    """Deleting a block frees its blobs, so one that another block shared would be destroyed."""
    newest = {(record.namespace, record.key): record for record in records}
    # The part of a stand-in has no blob.
    parts = [part for record in newest.values() for part in record.parts if part.blob]
    is_distinct = len({part.blob for part in parts}) == len(parts)
    Invariant.ONE_OWNER.require(is_distinct, "a change gives one blob to two parts")
    if taken := {part for part in parts if not (tail and part.blob == tail.blob)}:
        freed = {part for name in newest if (old := lookup(*name)) for part in old.parts}
        Invariant.ONE_OWNER.require(taken <= freed, "a change takes a part of a block that stays")
