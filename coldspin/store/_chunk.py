"""One chunk file: data, run checksums, contents shards, the stripe's description, a footer.

Every checksum is seeded with the array, chunk and disk, so a file in the wrong place is corrupt.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
from xxhash import xxh3_64_digest, xxh3_64_intdigest

from coldspin.disk_sim._volume import Bytes, Span
from coldspin.store._errors import CorruptError
from coldspin.store._format import FORMAT_VERSION, Segment, Stripe, decode

FOLDER = "chunks"
RUN_BYTES = 16 << 10
# Enough for the description and footer of any stripe.
TAIL_BYTES = 16 << 10

_CHECKSUM_BYTES = 8
_MAGIC = b"CSPN"
_FOOTER = struct.Struct("<16sHIH4s")
_PLACE = struct.Struct("<16sQH")


def chunk_path(chunk_id: int) -> str:
    return f"{FOLDER}/{chunk_id:016x}"


def chunk_ids(sizes: Mapping[str, int]) -> dict[int, int]:
    """Sizes by id, from a listing of the chunk folder. Files that are not ours are left out."""
    return {
        int(name, 16): size
        for name, size in sizes.items()
        if len(name) == 16 and not name.strip("0123456789abcdef")
    }


def whole_runs(start: int, end: int) -> tuple[int, int]:
    return start // RUN_BYTES * RUN_BYTES, -(-end // RUN_BYTES) * RUN_BYTES


def file_sizes(stripe: Stripe) -> dict[int, tuple[int, int]]:
    """The chunk id and file size on each disk of a stripe."""
    sizes = dict.fromkeys(stripe.parity_disks, (stripe.id, _file_bytes(stripe)))
    for segment in stripe.segments:
        entry = (segment.id, _file_bytes(stripe.alone(segment)))
        sizes.update(dict.fromkeys(segment.data_disks, entry))
    return sizes


@dataclass(frozen=True, slots=True)
class Chunk:
    """Where things are in the file that `disk` holds for a stripe."""

    array_id: bytes
    described: Stripe
    disk: int
    length: int
    seed: int

    @classmethod
    def of(cls, array_id: bytes, stripe: Stripe, disk: int) -> "Chunk":
        if stripe.merged and disk not in stripe.parity_disks:
            stripe = stripe.alone(next(s for s in stripe.segments if disk in s.data_disks))
        # One bit is dropped so that adding a run's number cannot overflow.
        seed = xxh3_64_intdigest(_PLACE.pack(array_id, stripe.id, disk)) >> 1
        return cls(array_id, stripe, disk, _data_bytes(stripe), seed)

    @property
    def path(self) -> str:
        return chunk_path(self.described.id)

    @property
    def file_bytes(self) -> int:
        return _file_bytes(self.described)

    def build(self, data: memoryview, shards: Mapping[int, Bytes]) -> list[Bytes]:
        """The file, given its data and this disk's contents shard of each segment."""
        tail = [self._checksums(data, 0)]
        for segment in self.described.segments:
            shard = bytes(shards[segment.id])
            tail += [shard, xxh3_64_digest(shard, self.seed ^ segment.id)]
        return [data, b"".join([*tail, self._trailer()])]

    def run_spans(self, start: int, end: int) -> list[Span]:
        """What to read for the whole runs from `start` to `end`: data, then checksums."""
        length = min(end, self.length) - start
        return [(start, length), (self.length + _table_bytes(start), _table_bytes(length))]

    def check_runs(self, start: int, end: int, data: Bytes, checksums: Bytes) -> memoryview:
        view = memoryview(data)
        if len(view) != min(end, self.length) - start or self._checksums(view, start) != checksums:
            raise CorruptError(f"{self.path} fails its checksum between bytes {start} and {end}")
        return view

    def shard_span(self, segment: Segment) -> Span:
        before = self.described.segments[: self.described.segments.index(segment)]
        offset = self.length + _table_bytes(self.length) + sum(map(_shard_bytes, before))
        return offset, _shard_bytes(segment)

    def check_shard(self, segment: Segment, stored: Bytes) -> bytes:
        shard, checksum = bytes(stored[:-_CHECKSUM_BYTES]), stored[-_CHECKSUM_BYTES:]
        if xxh3_64_digest(shard, self.seed ^ segment.id) != checksum:
            raise CorruptError(f"{self.path} has a corrupt contents shard")
        return shard

    def check_file(self, stored: Bytes) -> None:
        view = memoryview(stored)
        if len(view) != self.file_bytes:
            raise CorruptError(f"{self.path} has {len(view)} bytes, not {self.file_bytes}")
        data, checksums = (view[at : at + length] for at, length in self.run_spans(0, self.length))
        self.check_runs(0, self.length, data, checksums)
        for segment in self.described.segments:
            offset, length = self.shard_span(segment)
            self.check_shard(segment, view[offset : offset + length])
        trailer = self._trailer()
        if view[-len(trailer) :] != trailer:
            raise CorruptError(f"{self.path} has a corrupt description")

    def _checksums(self, data: memoryview, start: int) -> bytes:
        seed = self.seed + start // RUN_BYTES
        return b"".join(
            [
                xxh3_64_digest(data[offset : offset + RUN_BYTES], seed + run)
                for run, offset in enumerate(range(0, len(data), RUN_BYTES))
            ]
        )

    def _trailer(self) -> bytes:
        description = msgspec.msgpack.encode(self.described)
        footer = _FOOTER.pack(self.array_id, self.disk, len(description), FORMAT_VERSION, _MAGIC)
        return description + footer + xxh3_64_digest(description + footer)


def read_trailer(tail: bytes) -> Chunk:
    """What a chunk file says it is, from its last `TAIL_BYTES`."""
    end = len(tail) - _CHECKSUM_BYTES
    if end < _FOOTER.size:
        raise CorruptError("the file is too short to be a chunk")
    array_id, disk, length, version, magic = _FOOTER.unpack_from(tail, end - _FOOTER.size)
    start = end - _FOOTER.size - length
    if magic != _MAGIC or version != FORMAT_VERSION or start < 0:
        raise CorruptError("the file does not end in a chunk's footer")
    if xxh3_64_digest(tail[start:end]) != tail[end:]:
        raise CorruptError("the chunk's description fails its checksum")
    stripe = decode(tail[start : start + length], Stripe)
    if disk not in stripe.disks:
        raise CorruptError("the chunk's disk is not in its stripe")
    return Chunk.of(array_id, stripe, disk)


def _data_bytes(stripe: Stripe) -> int:
    return max([segment.chunk_bytes for segment in stripe.segments])


def _table_bytes(data_bytes: int) -> int:
    return -(-data_bytes // RUN_BYTES) * _CHECKSUM_BYTES


def _shard_bytes(segment: Segment) -> int:
    return segment.shard_bytes + _CHECKSUM_BYTES


def _file_bytes(described: Stripe) -> int:
    data_bytes = _data_bytes(described)
    trailer_bytes = len(msgspec.msgpack.encode(described)) + _FOOTER.size + _CHECKSUM_BYTES
    shard_bytes = sum(map(_shard_bytes, described.segments))
    return data_bytes + _table_bytes(data_bytes) + shard_bytes + trailer_bytes
