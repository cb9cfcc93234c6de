"""Reading a block: its record, then its extents, a row at a time."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from typing import Self

from xxhash import xxh3_128

from coldspin.codecs import UnrecoverableError
from coldspin.disk_sim import Bytes
from coldspin.store._errors import UnavailableError
from coldspin.store.format import Part, Record
from coldspin.store.reading._cache import Cache
from coldspin.store.reading._peeking import WINDOW_BYTES
from coldspin.store.reading._places import Place, locate
from coldspin.store.reading._stripe_reader import (
    StripeReader,
    Want,
    Way,
    slowest,
)
from coldspin.store.reading._tally import Tally
from coldspin.store.resources import PIECE_BYTES, MemoryBudget, cheap_bytes

_MAX_ROW_BYTES = 32 << 20
# What readers may hold of whole rows. Past that they read a window at a time.
_ROWS_BYTES = 96 << 20
# A window of each reader comes to this, so windows shrink as readers grow in number.
_WINDOWS_BYTES = 64 << 20
_MIN_WINDOW_BYTES = 64 << 10


class Reads:
    """What all readers of blocks share."""

    def __init__(self, stripes: StripeReader, tally: Tally, cache: Cache | None) -> None:
        self.cache = cache
        self.array = stripes.array
        self.catalog = stripes.catalog
        self.stripes = stripes
        self.tally = tally
        self.budget = MemoryBudget(_ROWS_BYTES)
        self.streaming: set[object] = set()

    @property
    def window_bytes(self) -> int:
        share = _WINDOWS_BYTES // max(1, len(self.streaming))
        return max(_MIN_WINDOW_BYTES, min(WINDOW_BYTES, share))

    def open(self, namespace: str, key: str) -> "BlockReader | None":
        with self.catalog.index() as index:
            record = index.get(namespace, key)
            return BlockReader(self, record) if record else None

    def locate(self, part: Part, start: int, end: int) -> list[Place]:
        with self.catalog.index() as index:
            return locate(self.catalog, index, part, start, end)


class BlockReader:
    """`close` never blocks. The bytes stay readable until it is called."""

    def __init__(self, reads: Reads, record: Record) -> None:
        self.record = record
        self.way: Way = "direct"
        self.reads = reads
        self._blobs = [part.blob for part in record.parts]
        reads.catalog.pins.pin(self._blobs)

    def windows(self, start: int = 0, end: int | None = None) -> Generator[list[Bytes], None, None]:
        """The bytes of a range, a few MiB at a time. Each step blocks.

        After the first step, `way` says how the whole range is served. A part that is read whole
        is checked against its digest before its last bytes are given out.
        """
        if refusal := self.reads.catalog.refusal(self.record):
            raise UnavailableError(refusal)
        self.reads.streaming.add(self)
        ranges = list(self._ranges(start, self.record.size if end is None else end))
        cache = self.reads.cache
        if cache and ranges:
            misses = [
                (part, first, last)
                for part, *span in ranges
                for first, last, entry in cache.find(part, *span)
                if not entry
            ]
            if misses:
                self._prepare(misses)
            else:
                self.way = "cached"
                cache.note_hit(*ranges[0][:2])
        elif len(ranges) > 1 or any(last - first > WINDOW_BYTES for _, first, last in ranges):
            self._prepare(ranges)
        keeps = bool(cache and cache.ranges.keeps(sum(last - first for _, first, last in ranges)))
        for part, first, last in ranges:
            digest = xxh3_128() if last - first == part.size else None
            window: list[Bytes] = []
            size = 0
            with closing(self._cached_or_read(part, first, last, keeps)) as pieces:
                for piece in pieces:
                    window.append(piece)
                    first, size = first + len(piece), size + len(piece)
                    if digest:
                        digest.update(piece)
                    if first < last and size >= self.reads.window_bytes:
                        yield window
                        window, size = [], 0
            if digest and digest.digest() != part.digest:
                if cache:
                    cache.forget(cache.find(part, 0, part.size))
                # Repair finds out which chunk is at fault.
                self.reads.catalog.stripes.flaws.suspect_blobs.add(part.blob)
                raise UnavailableError("the block's bytes do not match its checksum")
            yield window

    def close(self) -> None:
        self.reads.streaming.discard(self)
        blobs, self._blobs = self._blobs, []
        self.reads.catalog.pins.release(blobs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ranges(self, start: int, end: int) -> Iterator[tuple[Part, int, int]]:
        for part in self.record.parts:
            if max(start, 0) < min(end, part.size):
                yield part, max(start, 0), min(end, part.size)
            start, end = start - part.size, end - part.size

    def _prepare(self, ranges: list[tuple[Part, int, int]]) -> None:
        """Refuse before the first byte if some cannot be read, and wake disks all at once."""
        array = self.reads.array
        spinning = array.power.spinning()
        places = (place for span in ranges for place in self.reads.locate(*span))
        needs = {
            (array.shape_of(place.stripe), want.disk)
            for place in places
            for want in place.wants
            if want.disk not in spinning
        }
        with ExitStack() as stack:
            try:
                routes = [
                    (route, stack.enter_context(route.hold))
                    for shape, disk in sorted(needs, key=lambda need: need[1])
                    if (route := array.power.route_read(shape, disk, 0, background=True))
                ]
            except UnrecoverableError:
                failed = ", ".join(map(str, sorted(array.power.failed())))
                raise UnavailableError(
                    f"this block cannot be decoded: disks {failed} have failed"
                ) from None
            for route, hold in routes:
                array.power.wait(hold)
                self.way = slowest(self.way, route.way)

    def _cached_or_read(
        self, part: Part, first: int, last: int, keeps: bool
    ) -> Generator[Bytes, None, None]:
        cache = self.reads.cache
        if not cache:
            yield from self._pieces(part, first, last)
            return
        for stretch in cache.find(part, first, last):
            if (data := cache.read(stretch)) is not None:
                yield data
            elif keeps:
                yield from self._read_and_keep(cache, part, stretch.start, stretch.end)
            else:
                yield from self._pieces(part, stretch.start, stretch.end)

    def _read_and_keep(
        self, cache: Cache, part: Part, first: int, last: int
    ) -> Generator[Bytes, None, None]:
        at, end = self._with_read_ahead(cache, part, first, last)
        kept_from, gathered = at, list[Bytes]()
        try:
            with closing(self._pieces(part, at, end)) as pieces:
                for piece in pieces:
                    wanted, at = piece[max(0, first - at) : max(0, last - at)], at + len(piece)
                    gathered.append(piece)
                    # Cut where the cache does, so that each of its pieces is one entry.
                    cut = end if at == end else at // PIECE_BYTES * PIECE_BYTES
                    if cut > kept_from:
                        data = memoryview(b"".join(gathered))
                        cache.keep(part, kept_from, [data[: cut - kept_from]])
                        kept_from, gathered = cut, [data[cut - kept_from :]]
                    if wanted:
                        yield wanted
        except UnavailableError:
            # What is lost may be only what was to be read ahead.
            yield from self._pieces(part, max(first, at), last)

    def _with_read_ahead(self, cache: Cache, part: Part, first: int, last: int) -> tuple[int, int]:
        """As far as disks that spin have the bytes themselves: it must cost no decode or wake."""
        start, end = cache.gap_around(part, first, last)
        spinning = self.reads.array.power.spinning()
        try:
            before, after = (
                [
                    (want.end - want.start, want.disk in spinning)
                    for place in (self.reads.locate(part, *span) if span[0] < span[1] else ())
                    for want in place.wants
                ]
                for span in ((start, first), (last, end))
            )
        except UnavailableError:
            return first, last
        return first - cheap_bytes(reversed(before)), last + cheap_bytes(after)

    def _pieces(self, part: Part, first: int, last: int) -> Generator[Bytes, None, None]:
        """All the disks of a row are read at once, unless other readers have taken the memory."""
        reads = self.reads
        ends: dict[tuple[int, int], int] = {}
        while first < last:
            stripe, wants, length = reads.locate(part, first, min(last, first + _MAX_ROW_BYTES))[0]
            if length > (window_bytes := reads.window_bytes) and reads.budget.is_spent:
                wants, length = _first_chunks(wants, window_bytes), 0
            follows = any(ends.get((stripe.id, want.disk)) == want.start for want in wants)
            ends = {(stripe.id, want.disk): want.end for want in wants}
            reads.budget.take(length)
            try:
                with closing(
                    reads.stripes.stream(stripe, wants, reads.tally, follows=follows)
                ) as s:
                    for piece, way in s:
                        self.way = slowest(self.way, way)
                        first += len(piece)
                        yield piece
            except UnavailableError:
                # Otherwise the bytes have moved, and their old stripe is gone.
                if stripe.id in reads.catalog.stripes.by_id:
                    raise
            finally:
                reads.budget.give_back(length)


def _first_chunks(wants: list[Want], room: int) -> list[Want]:
    window: list[Want] = []
    for disk, start, end in wants:
        if window and end - start > room:
            break
        window.append(Want(disk, start, min(end, start + room)))
        room -= min(end - start, room)
    return window
