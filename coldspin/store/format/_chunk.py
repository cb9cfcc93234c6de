"""The file that one disk holds for a stripe: checksummed data and, once it is sealed, a tail.

The tail has contents shards, the stripe's description and a footer. Every checksum is seeded with
the array, file and disk, so a file in the wrong place is corrupt.
"""

import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import msgspec
from xxhash import xxh3_64_digest, xxh3_64_intdigest

from coldspin.disk_sim import Bytes, Span
from coldspin.store._errors import CorruptError
from coldspin.store.format._packing import decode, within
from coldspin.store.format._pages import PAGE_BYTES, RUN_BYTES, cut_pages, join_pages, paged_bytes
from coldspin.store.format._stripe import Segment, Stripe
from coldspin.store.format.legacy import ChecksumTable

FOLDER = "chunks"
# Enough for the description and footer of any stripe.
TRAILER_BYTES = 16 << 10

_CHECKSUM_BYTES = 8
_MAGIC = b"CSPN"
_FOOTER = struct.Struct("<16sHIH4s")
_PLACE = struct.Struct("<16sQH")


class Framing(Protocol):
    """How a format lays out a chunk's data and checksums, and describes its stripe."""

    # How much one checksum covers.
    run_bytes: int

    def data_end(self, stripe: Stripe) -> int: ...

    def spans(self, stripe: Stripe, start: int, length: int) -> list[Span]:
        """What to read of the file for whole runs."""

    def verify(self, parts: Sequence[memoryview], seed: int, start: int, length: int) -> bool:
        """Whether those are right. The data is then at the front of the first."""

    def description(self, stripe: Stripe) -> bytes: ...


class _Pages:
    """The framing that is written: each run has its checksum behind it."""

    run_bytes = RUN_BYTES

    def data_end(self, stripe: Stripe) -> int:
        return _head_bytes(stripe) + paged_bytes(stripe.length)

    def spans(self, stripe: Stripe, start: int, length: int) -> list[Span]:
        return [(_head_bytes(stripe) + paged_bytes(start), paged_bytes(length))]

    def verify(self, parts: Sequence[memoryview], seed: int, start: int, length: int) -> bool:
        return join_pages(parts[0], length, _page_seed(seed, start))

    def description(self, stripe: Stripe) -> bytes:
        return msgspec.msgpack.encode(stripe)


_FRAMINGS: dict[int, Framing] = {1: ChecksumTable(), 2: _Pages()}


def chunk_name(chunk_id: int) -> str:
    return f"{chunk_id:016x}"


def chunk_path(chunk_id: int) -> str:
    return f"{FOLDER}/{chunk_id:016x}"


def chunk_ids(sizes: Iterable[tuple[str, int]]) -> dict[int, int]:
    """Sizes by id, from a listing of the chunk folder. Files that are not ours are left out."""
    return {
        int(name, 16): size
        for name, size in sizes
        if len(name) == 16 and not name.strip("0123456789abcdef")
    }


def run_bytes(stripe: Stripe) -> int:
    """How much one checksum covers."""
    return _FRAMINGS[stripe.format].run_bytes


def whole_runs(stripe: Stripe, start: int, end: int) -> tuple[int, int]:
    run = run_bytes(stripe)
    return start // run * run, -(-end // run) * run


def files_of(stripe: Stripe) -> list[tuple[int, int, tuple[int, ...]]]:
    """The id and size of each kind of file in a stripe, and the disks that have one."""
    if not stripe.merged:
        return [(stripe.id, _file_bytes(stripe), stripe.disks)]
    files = [(s.id, _file_bytes(stripe.alone(s)), s.data_disks) for s in stripe.segments]
    return [(stripe.id, _file_bytes(stripe), stripe.parity_disks), *files]


def appended_length(file_bytes: int) -> int:
    """The most data that an unsealed file of this size can hold."""
    return max(0, file_bytes // PAGE_BYTES - 1) * RUN_BYTES


class Chunk:
    """Where things are in the file that `disk` holds for a stripe."""

    __slots__ = ("array_id", "described", "disk", "length", "seed")

    def __init__(self, array_id: bytes, described: Stripe, disk: int) -> None:
        self.array_id = array_id
        self.described = described
        self.disk = disk
        self.length = described.length
        # One bit is dropped so that adding a run's number cannot overflow.
        self.seed = xxh3_64_intdigest(_PLACE.pack(array_id, described.id, disk)) >> 1

    @staticmethod
    def of(array_id: bytes, stripe: Stripe, disk: int) -> "Chunk":
        if stripe.merged and disk not in stripe.parity_disks:
            stripe = stripe.alone(next(s for s in stripe.segments if disk in s.data_disks))
        return Chunk(array_id, stripe, disk)

    @property
    def path(self) -> str:
        return chunk_path(self.described.id)

    @property
    def file_bytes(self) -> int:
        """An unsealed file may be longer, by what is left of a write that failed."""
        return _file_bytes(self.described)

    def offset_of(self, position: int) -> int:
        """Where in the file the data goes on, from the start of a run or the end of all."""
        return _head_bytes(self.described) + paged_bytes(position)

    def head(self) -> bytes:
        """The first page of an appended file describes the stripe as it was when empty."""
        if not _head_bytes(self.described):
            return b""
        empty = self.described.changed(
            chunk_bytes=0, payload_bytes=0, contents_bytes=0, shards_needed=1
        )
        return within(PAGE_BYTES, self._trailer(empty), "a description").rjust(PAGE_BYTES, b"\0")

    def pages(self, start: int, data: Bytes) -> bytes:
        return cut_pages(data, _page_seed(self.seed, start))

    def tail(self, shards: Mapping[int, Bytes]) -> bytes:
        """Given this disk's contents shard of each segment."""
        if not self.described.is_sealed:
            return b""
        parts = []
        for segment in self.described.segments:
            shard = bytes(shards[segment.id])
            parts += [shard, xxh3_64_digest(shard, self.seed ^ segment.id)]
        trailer = within(TRAILER_BYTES, self._trailer(self.described), "a description")
        return b"".join([*parts, trailer])

    def run_spans(self, start: int, end: int) -> list[Span]:
        """What to read for the whole runs from `start` to `end`."""
        stripe = self.described
        return _FRAMINGS[stripe.format].spans(stripe, start, min(end, self.length) - start)

    def check_runs(self, start: int, end: int, parts: Sequence[memoryview]) -> memoryview:
        """The data in what was read, which this uses up."""
        length = min(end, self.length) - start
        if not _FRAMINGS[self.described.format].verify(parts, self.seed, start, length):
            raise CorruptError(f"{self.path} fails its checksum between bytes {start} and {end}")
        return parts[0][:length]

    def shard_span(self, segment: Segment) -> Span:
        before = self.described.segments[: self.described.segments.index(segment)]
        return _data_end(self.described) + sum(map(_shard_bytes, before)), _shard_bytes(segment)

    def check_shard(self, segment: Segment, stored: Bytes) -> bytes:
        shard, checksum = bytes(stored[:-_CHECKSUM_BYTES]), stored[-_CHECKSUM_BYTES:]
        if xxh3_64_digest(shard, self.seed ^ segment.id) != checksum:
            raise CorruptError(f"{self.path} has a corrupt contents shard")
        return shard

    def check_head(self, stored: Bytes) -> None:
        if bytes(stored) != self.head():
            raise CorruptError(f"{self.path} has a corrupt first page")

    def tail_span(self) -> Span:
        """With one byte more, which shows a file that is too long."""
        return (start := _data_end(self.described)), self.file_bytes - start + 1

    def check_tail(self, stored: Bytes) -> None:
        start, length = self.tail_span()
        if len(stored) != length - 1:
            raise CorruptError(f"{self.path} does not have {self.file_bytes} bytes")
        for segment in self.described.segments:
            offset, size = self.shard_span(segment)
            self.check_shard(segment, stored[offset - start : offset - start + size])
        if not bytes(stored).endswith(self._trailer(self.described)):
            raise CorruptError(f"{self.path} has a corrupt description")

    def _trailer(self, stripe: Stripe) -> bytes:
        description = _FRAMINGS[stripe.format].description(stripe)
        footer = _FOOTER.pack(self.array_id, self.disk, len(description), stripe.format, _MAGIC)
        return description + footer + xxh3_64_digest(description + footer)


def read_trailer(data: bytes) -> Chunk:
    """What a chunk file says it is, from its last `TRAILER_BYTES` or from its first page."""
    end = len(data) - _CHECKSUM_BYTES
    if end < _FOOTER.size:
        raise CorruptError("the file is too short to be a chunk")
    array_id, disk, length, version, magic = _FOOTER.unpack_from(data, end - _FOOTER.size)
    start = end - _FOOTER.size - length
    if magic != _MAGIC or start < 0:
        raise CorruptError("the file does not end in a chunk's footer")
    if xxh3_64_digest(data[start:end]) != data[end:]:
        raise CorruptError("the chunk's description fails its checksum")
    stripe = decode(data[start : start + length], Stripe)
    if disk not in stripe.disks or version != stripe.format:
        raise CorruptError("the chunk's footer contradicts its description")
    return Chunk.of(array_id, stripe, disk)


def _head_bytes(described: Stripe) -> int:
    return PAGE_BYTES if described.segments[0].appended else 0


def _page_seed(seed: int, start: int) -> int:
    return (seed + start // RUN_BYTES) & 0xFFFFFFFF


def _shard_bytes(segment: Segment) -> int:
    return segment.shard_bytes + _CHECKSUM_BYTES


def _data_end(described: Stripe) -> int:
    return _FRAMINGS[described.format].data_end(described)


def _file_bytes(described: Stripe) -> int:
    if not described.is_sealed:
        return _data_end(described)
    trailer_bytes = (
        len(_FRAMINGS[described.format].description(described)) + _FOOTER.size + _CHECKSUM_BYTES
    )
    return _data_end(described) + sum(map(_shard_bytes, described.segments)) + trailer_bytes
