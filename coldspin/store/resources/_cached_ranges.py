"""What a read cache holds, and what it reads ahead. Pure: the daemon and the replay share it."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

# No entry crosses a multiple of this, and a miss is read on to the multiples around it.
PIECE_BYTES = 1 << 20

# About what a file takes besides its bytes.
_ENTRY_BYTES = 4096
# This bounds the memory: about 100 MiB.
_MAX_ENTRIES = 1 << 18
_MAX_REQUEST_SHARE = 1 / 8


class Entry(NamedTuple):
    key: int
    start: int
    end: int


class Stretch(NamedTuple):
    """With no entry, it is not cached."""

    start: int
    end: int
    entry: Entry | None


class CachedRanges:
    """The least recently used go first. The caller provides the locking."""

    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.used_bytes = 0
        self._order: OrderedDict[Entry, None] = OrderedDict()
        # Sorted, and none lies within another.
        self._by_piece: dict[tuple[int, int], list[Entry]] = {}

    def __contains__(self, entry: Entry) -> bool:
        return entry in self._order

    def keeps(self, request_bytes: int) -> bool:
        """One long read must not push out all the rest."""
        return request_bytes <= self.limit_bytes * _MAX_REQUEST_SHARE

    def find(self, key: int, start: int, end: int) -> list[Stretch]:
        """Cover a range. What is found counts as used."""
        stretches = []
        for entry in self._overlapping(key, start, end):
            if entry.start > start:
                stretches.append(Stretch(start, entry.start, None))
            stretches.append(Stretch(max(start, entry.start), min(end, entry.end), entry))
            self._order.move_to_end(entry)
            if (start := entry.end) >= end:
                return stretches
        return [*stretches, Stretch(start, end, None)]

    def gap_around(self, key: int, start: int, end: int) -> tuple[int, int]:
        """How far a miss may be read ahead on both sides."""
        first, last = start // PIECE_BYTES * PIECE_BYTES, -(-end // PIECE_BYTES) * PIECE_BYTES
        before = (min(start, entry.end) for entry in self._overlapping(key, first, start))
        after = (max(end, entry.start) for entry in self._overlapping(key, end, last))
        return max(before, default=first), min(after, default=last)

    def add(self, entry: Entry) -> list[Entry] | None:
        """Returns the entries that make way for it, or None if it adds nothing."""
        others = self._by_piece.get(_piece(entry), ())
        if any(other.start <= entry.start and entry.end <= other.end for other in others):
            return None
        dropped = [other for other in others if entry.start <= other.start < other.end <= entry.end]
        for other in dropped:
            self.drop(other)
        self._by_piece[_piece(entry)] = sorted([*self._by_piece.get(_piece(entry), ()), entry])
        self._order[entry] = None
        self.used_bytes += _cost(entry)
        while self.used_bytes > self.limit_bytes or len(self._order) > _MAX_ENTRIES:
            dropped.append(self.drop_oldest())
        return dropped

    def drop(self, entry: Entry) -> None:
        if entry in self._order:
            del self._order[entry]
            self.used_bytes -= _cost(entry)
            others = self._by_piece[_piece(entry)]
            others.remove(entry)
            if not others:
                del self._by_piece[_piece(entry)]

    def drop_oldest(self) -> Entry:
        self.drop(entry := next(iter(self._order)))
        return entry

    def _overlapping(self, key: int, start: int, end: int) -> Iterator[Entry]:
        for piece in range(start // PIECE_BYTES, -(-end // PIECE_BYTES)):
            for entry in self._by_piece.get((key, piece), ()):
                if entry.start < end and start < entry.end:
                    yield entry


def entries_for(key: int, start: int, end: int) -> Iterator[Entry]:
    while start < end:
        yield Entry(key, start, start := min(end, (start // PIECE_BYTES + 1) * PIECE_BYTES))


def cheap_bytes(pieces: Iterable[tuple[int, bool]]) -> int:
    """How far read-ahead goes, given each next piece's size and whether its disk spins."""
    total = 0
    for size, spins in pieces:
        if not spins:
            break
        total += size
    return total


def _piece(entry: Entry) -> tuple[int, int]:
    return entry.key, entry.start // PIECE_BYTES


def _cost(entry: Entry) -> int:
    return entry.end - entry.start + _ENTRY_BYTES
