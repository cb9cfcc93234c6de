"""Reading one version of a block, whatever is written, deleted or moved meanwhile."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import NamedTuple, Self

from xxhash import xxh3_128, xxh3_128_digest

from coldspin.codecs import UnrecoverableError
from coldspin.disk_sim._volume import Bytes
from coldspin.store._array import Array
from coldspin.store._catalog import Catalog
from coldspin.store._errors import UnavailableError
from coldspin.store._format import Part, Record, Stripe
from coldspin.store._stripe_reader import StripeReader, Tally, Want, Way, slowest, wants_for
from coldspin.store._stripes import shape_of
from coldspin.store._upload import MemoryBudget

_WINDOW_BYTES = 2 << 20
_MAX_WINDOW_BYTES = 32 << 20
_MAX_CACHED_BYTES = 64 << 10
# Giving up at once would send readers to threads, whose turns at the lock would send more.
_MAX_LOCK_WAIT_SECONDS = 0.001


class _Place(NamedTuple):
    stripe: Stripe
    segment_id: int
    offset: int
    length: int

    def wants(self) -> list[Want]:
        return wants_for(self.stripe.segment(self.segment_id), self.offset, self.length)


class Reads:
    """What all readers of blocks share."""

    def __init__(self, array: Array, catalog: Catalog, stripes: StripeReader, tally: Tally) -> None:
        self.array = array
        self.catalog = catalog
        self.stripes = stripes
        self.tally = tally
        self.budget = MemoryBudget(96 << 20)

    def open(self, namespace: str, key: str) -> "BlockReader | None":
        with self.catalog.index() as index:
            record = index.get(namespace, key)
            return BlockReader(self, record) if record else None

    def read_cached(self, namespace: str, key: str) -> tuple[Record, bytes] | None:
        """A small block, if it can be had at once and directly. None says nothing of the key."""
        catalog = self.catalog
        if not catalog.lock.acquire(timeout=_MAX_LOCK_WAIT_SECONDS):
            return None
        try:
            with catalog.index() as index:
                record = index.get(namespace, key)
            if not record or len(record.parts) != 1 or record.size > _MAX_CACHED_BYTES:
                return None
            (part,) = record.parts
            places = self.locate(part, 0, part.size)
        finally:
            catalog.lock.release()
        wants = [(place.stripe, want) for place in places for want in place.wants()]
        if len(wants) != 1:
            return None
        data = self.stripes.read_cached(*wants[0], self.tally)
        if data is None or xxh3_128_digest(data) != part.digest:
            return None
        return record, bytes(data)

    def locate(self, part: Part, start: int, end: int) -> list[_Place]:
        places = []
        with self.catalog.index() as index:
            for extent in index.locate(part.blob, start, end):
                if extent.start > start:
                    break
                skip = start - extent.start
                length = min(extent.length - skip, end - start)
                stripe = self.catalog.stripes.by_segment[extent.segment]
                places.append(_Place(stripe, extent.segment, extent.offset + skip, length))
                start += length
        if start < end:
            raise UnavailableError("part of this block was in a stripe that is lost")
        return places


class BlockReader:
    """`close` never blocks. The bytes stay readable until it is called."""

    def __init__(self, reads: Reads, record: Record) -> None:
        self.record = record
        self.way: Way = "direct"
        self._reads = reads
        self._blobs = [part.blob for part in record.parts]
        reads.catalog.pins.pin(self._blobs)

    def windows(self, start: int = 0, end: int | None = None) -> Generator[list[Bytes], None, None]:
        """The bytes of a range, a few MiB at a time. Each step blocks.

        After the first step, `way` says how the whole range is served. A part that is read whole
        is checked against its digest before its last bytes are given out.
        """
        ranges = list(self._ranges(start, self.record.size if end is None else end))
        if len(ranges) > 1 or any(last - first > _WINDOW_BYTES for _, first, last in ranges):
            self._prepare(ranges)
        for part, first, last in ranges:
            digest = xxh3_128() if last - first == part.size else None
            while first < last:
                with ExitStack() as lease:
                    buffers = self._read_window(part, first, last, lease)
                    first += sum(map(len, buffers))
                    if digest:
                        for buffer in buffers:
                            digest.update(buffer)
                        if first == last and digest.digest() != part.digest:
                            raise UnavailableError("the block's bytes do not match its checksum")
                    yield buffers

    def close(self) -> None:
        blobs, self._blobs = self._blobs, []
        self._reads.catalog.pins.release(blobs)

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
        array = self._reads.array
        spinning = array.power.spinning()
        needs = {
            (shape_of(array.code, place.stripe), want.disk)
            for part, first, last in ranges
            for place in self._reads.locate(part, first, last)
            for want in place.wants()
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

    def _read_window(self, part: Part, first: int, last: int, lease: ExitStack) -> list[Bytes]:
        reads = self._reads
        while True:
            place = reads.locate(part, first, min(last, first + _MAX_WINDOW_BYTES))[0]
            wants = place.wants()
            if place.length > _WINDOW_BYTES:
                # Decoding reads the other chunks anyway, so it pays to take them all in one go.
                decodes = not reads.array.power.spinning().issuperset(w.disk for w in wants)
                if decodes and not reads.budget.is_spent:
                    reads.budget.take(place.length)
                    lease.callback(reads.budget.give_back, place.length)
                else:
                    wants = _first_chunks(wants)
            try:
                buffers, way = reads.stripes.read(place.stripe, wants, reads.tally)
            except UnavailableError:
                if place.stripe.id in reads.catalog.stripes.by_id:
                    raise
                continue  # The bytes have moved, and their old stripe is gone.
            self.way = slowest(self.way, way)
            return buffers


def _first_chunks(wants: list[Want]) -> list[Want]:
    window: list[Want] = []
    room = _WINDOW_BYTES
    for disk, start, end in wants:
        if window and end - start > room:
            break
        window.append(Want(disk, start, min(end, start + room)))
        room -= min(end - start, room)
    return window
