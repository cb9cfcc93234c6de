"""The read cache: a file for each entry, on a device that never sleeps. Nothing depends on it.

An entry is named after its blob's id and digest, so it cannot be stale, and its pages are checked
as a chunk's are. So nothing is synced, and whatever is wrong with it is a miss.
"""

import logging
import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from xxhash import xxh3_128_intdigest, xxh32_intdigest

from coldspin.disk_sim._bay import Bay
from coldspin.disk_sim._peeker import Piece
from coldspin.disk_sim._volume import Bytes, Span, Volume
from coldspin.store._cached_ranges import CachedRanges, Entry, Stretch, entries_for
from coldspin.store.format import PAGE_BYTES, RUN_BYTES, Part, cut_pages, join_pages, paged_bytes
from coldspin.store.members import Array

log = logging.getLogger("coldspin")

_NAME = re.compile(r"([0-9a-f]{32})-([0-9a-f]{1,12})-([0-9a-f]{1,12})")
_MAX_UNWRITTEN_BYTES = 32 << 20
# How long a start and a stop wait for it.
_PATIENCE_SECONDS = 2.0


class Cache:
    """Only `read` waits for the device."""

    def __init__(self, array: Array, volume: Volume) -> None:
        self.ranges = CachedRanges(array.options.cache_bytes)
        # Why the last entry could not be written.
        self.problem: str | None = None
        self._array = array
        self._bay = Bay(volume, array.threads, array.options.disk_timeout)
        self._lock = threading.Lock()
        self._unwritten: dict[Entry, bytes] = {}
        self._unwritten_bytes = 0
        self._bay.change(self._load).bell.wait(_PATIENCE_SECONDS)

    def close(self) -> None:
        self._bay.change(lambda _: None).bell.wait(_PATIENCE_SECONDS)
        self._bay.close()

    def find(self, part: Part, start: int, end: int) -> list[Stretch]:
        with self._lock:
            return self.ranges.find(self._key(part), start, end)

    def gap_around(self, part: Part, start: int, end: int) -> tuple[int, int]:
        with self._lock:
            first, last = self.ranges.gap_around(self._key(part), start, end)
        return first, min(last, part.size)

    def read(self, stretch: Stretch) -> Bytes | None:
        if (entry := stretch.entry) is None:
            return None
        if (data := self._unwritten.get(entry)) is not None:
            return memoryview(data)[stretch.start - entry.start : stretch.end - entry.start]
        if self._bay.is_stuck:
            return None
        job = self._bay.read(lambda volume: volume.read(_name(entry), [_span(entry, stretch)]))
        found = None if job.wait() else _verified(entry, stretch, job.result())
        if found is None:
            self.forget([stretch])
        return found

    def forget(self, stretches: Sequence[Stretch]) -> None:
        entries = [each.entry for each in stretches if each.entry]
        with self._lock:
            for entry in entries:
                self.ranges.drop(entry)
            self._bay.change(partial(_remove, entries))

    def peek(self, stretches: Sequence[Stretch], seconds: float) -> list[Bytes | None]:
        """As `read`, for what the page cache holds."""
        hits = [(each.entry, each) for each in stretches if each.entry]
        pieces: list[Piece] = [(self._bay.volume, _name(e), [_span(e, each)]) for e, each in hits]
        answers = zip(hits, self._array.peeker.begin(pieces).result(seconds), strict=True)
        found = {each: _verified(entry, each, parts) for (entry, each), parts in answers if parts}
        return [found.get(each) for each in stretches]

    def keep(self, part: Part, start: int, buffers: Sequence[Bytes]) -> None:
        """Bytes of a blob that are known to be right."""
        data = b"".join(buffers)
        for entry in entries_for(self._key(part), start, start + len(data)):
            with self._lock:
                if self._unwritten_bytes > _MAX_UNWRITTEN_BYTES or entry in self._unwritten:
                    continue
                if (dropped := self.ranges.add(entry)) is None:
                    continue
                self._unwritten[entry] = data[entry.start - start : entry.end - start]
                self._unwritten_bytes += entry.end - entry.start + PAGE_BYTES
                # Under the lock, so that files come and go in the order of their entries.
                self._bay.change(partial(self._write, entry, dropped))

    def _key(self, part: Part) -> int:
        return xxh3_128_intdigest(self._array.id + part.blob.to_bytes(8) + part.digest)

    def _load(self, volume: Volume) -> None:
        volume.make_folder("")
        for name, size in volume.sizes(""):
            if found := _NAME.fullmatch(name):
                entry = Entry(*(int(number, 16) for number in found.groups()))
                is_whole = size == paged_bytes(entry.end - entry.start)
                is_sound = is_whole and next(entries_for(*entry), None) == entry
                with self._lock:
                    dropped = self.ranges.add(entry) if is_sound else None
                _remove([entry] if dropped is None else dropped, volume)

    def _write(self, entry: Entry, dropped: list[Entry], volume: Volume) -> None:
        problem = None
        try:
            if not self._array.environment.has_spare_room():
                problem = "its file system is nearly full"
                # The index needs the room more.
                with self._lock:
                    self.ranges.drop(entry)
                    dropped += [self.ranges.drop_oldest()] if self.ranges.used_bytes else []
            _remove([*dropped, entry], volume)
            if not (problem or entry in dropped):
                volume.make_folder("")
                pages = cut_pages(self._unwritten[entry], _seed(entry, 0))
                volume.close(volume.create(_name(entry), [pages]))
        except OSError as error:
            problem = str(error)
        finally:
            with self._lock:
                del self._unwritten[entry]
                self._unwritten_bytes -= entry.end - entry.start + PAGE_BYTES
                if problem:
                    self.ranges.drop(entry)
        if problem and not self.problem:
            log.warning("the cache takes nothing new: %s", problem)
        self.problem = problem


def _name(entry: Entry) -> str:
    return f"{entry.key:032x}-{entry.start:x}-{entry.end:x}"


def _seed(entry: Entry, page: int) -> int:
    return (xxh32_intdigest(_name(entry).encode()) + page) & 0xFFFFFFFF


def _runs(entry: Entry, stretch: Stretch) -> tuple[int, int]:
    """The whole runs that hold a stretch, counted from the entry's start."""
    first, last = stretch.start - entry.start, stretch.end - entry.start
    whole = -(-last // RUN_BYTES) * RUN_BYTES
    return first // RUN_BYTES * RUN_BYTES, min(entry.end - entry.start, whole)


def _span(entry: Entry, stretch: Stretch) -> Span:
    first, last = _runs(entry, stretch)
    return paged_bytes(first), paged_bytes(last - first)


def _verified(entry: Entry, stretch: Stretch, parts: Sequence[memoryview]) -> Bytes | None:
    first, last = _runs(entry, stretch)
    if not join_pages(parts[0], last - first, _seed(entry, first // RUN_BYTES)):
        return None
    return parts[0][stretch.start - entry.start - first : stretch.end - entry.start - first]


def _remove(entries: Sequence[Entry], volume: Volume) -> None:
    for entry in entries:
        with suppress(FileNotFoundError):
            volume.unlink(_name(entry))
