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
from typing import Any

from xxhash import xxh3_128_intdigest, xxh32_intdigest

from coldspin.disk_sim import Bay, Bytes, Job, Piece, Span, Volume
from coldspin.store.format import PAGE_BYTES, RUN_BYTES, Part, cut_pages, join_pages, paged_bytes
from coldspin.store.members import Array
from coldspin.store.resources import PIECE_BYTES, CachedRanges, Entry, Stretch, entries_for

log = logging.getLogger("coldspin")

_NAME = re.compile(r"([0-9a-f]{32})-([0-9a-f]{1,12})-([0-9a-f]{1,12})")
_MAX_UNWRITTEN_BYTES = 32 << 20
# How long a start and a stop wait for it.
_PATIENCE_SECONDS = 2.0
_LOOK_SECONDS = 0.25


class Cache:
    """Only `read` waits for the device."""

    def __init__(self, array: Array, volume: Volume) -> None:
        self.ranges = CachedRanges(array.options.cache_bytes)
        # Why the last entry could not be written.
        self.problem: str | None = None
        self._array = array
        self._bay = Bay(volume, array.threads, array.options.disk_timeout, self._give_up)
        self._lock = threading.Lock()
        self._unwritten: dict[Entry, bytes] = {}
        self._unwritten_bytes = 0
        self._is_loaded = False
        self._chore: Job[Any] = self._bay.change(self._load)
        self._progress_at = self._looked_at = array.threads.now()
        self._chore.bell.wait(_PATIENCE_SECONDS)

    def close(self) -> None:
        self._bay.change(lambda _: None).bell.wait(_PATIENCE_SECONDS)
        self._bay.close()

    def watch(self) -> None:
        """Call it often. It notices a device that takes no writes, and makes way for the array."""
        now, limit_seconds = self._array.threads.now(), self._array.options.disk_timeout
        if not self._unwritten:
            self._progress_at = now
        elif now - self._progress_at > limit_seconds:
            self._give_up(f"{self._bay.name} has not answered for {limit_seconds:g} s")
        if self._chore.is_done and now - self._looked_at >= _LOOK_SECONDS:
            self._looked_at = now
            self._chore = self._bay.change(self._make_way if self._is_loaded else self._load)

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

    def note_hit(self, part: Part, start: int) -> None:
        self._array.power.note_cache_hit(self._key(part) + start // PIECE_BYTES)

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
        if self._bay.is_stuck:
            return
        data = b"".join(buffers)
        for entry in entries_for(self._key(part), start, start + len(data)):
            with self._lock:
                if self._unwritten_bytes > _MAX_UNWRITTEN_BYTES or entry in self._unwritten:
                    continue
                if (dropped := self.ranges.add(entry)) is None:
                    continue
                piece = self._unwritten[entry] = data[entry.start - start : entry.end - start]
                self._unwritten_bytes += len(piece) + PAGE_BYTES
                # Under the lock, so that files come and go in the order of their entries.
                self._bay.change(partial(self._write, entry, piece, dropped))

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
                    if entry in self.ranges:
                        continue
                    dropped = self.ranges.add(entry) if is_sound else None
                _remove([entry] if dropped is None else dropped, volume)
        self._is_loaded = True

    def _make_way(self, volume: Volume) -> bool:
        """The index, and disks on the same file system, need the room more. True if it is there."""
        while not self._array.environment.has_spare_room():
            with self._lock:
                if not self.ranges.used_bytes:
                    return False
                entry = self.ranges.drop_oldest()
            _remove([entry], volume)
        return True

    def _write(self, entry: Entry, data: bytes, dropped: list[Entry], volume: Volume) -> None:
        problem = None
        try:
            _remove([*dropped, entry], volume)
            if not self._make_way(volume):
                problem = "its file system is nearly full"
            elif entry in self.ranges:
                volume.make_folder("")
                volume.close(volume.create(_name(entry), [cut_pages(data, _seed(entry, 0))]))
        except OSError as error:
            problem = str(error)
        self._progress_at = self._array.threads.now()
        with self._lock:
            if self._unwritten.pop(entry, None) is not None:
                self._unwritten_bytes -= len(data) + PAGE_BYTES
            if problem:
                self.ranges.drop(entry)
        self._note(problem)

    def _give_up(self, reason: str) -> None:
        """The jobs that wait are dropped, so the folder is compared with the entries again."""
        self._bay.give_up(reason)
        with self._lock:
            for entry in self._unwritten:
                self.ranges.drop(entry)
            self._unwritten, self._unwritten_bytes, self._is_loaded = {}, 0, False
        self._note(reason)

    def _note(self, problem: str | None) -> None:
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
