"""The structures of on-disk format 1. docs/format.md describes them; neither may drift.

Structures are MessagePack arrays, so a field may be added only at the end, with a default.
"""

import zlib
from functools import cached_property
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct
from xxhash import xxh3_64_hexdigest, xxh3_128_hexdigest

from coldspin.store._errors import CorruptError, OpenError
from coldspin.store._placement import MIN_DISK_BYTES, Layout

FORMAT_VERSION = 1
MAX_DISKS = 256
MAX_UNPACKED_BYTES = 256 << 20

Count = Annotated[int, Meta(ge=0, le=(1 << 63) - 1)]
DiskNumber = Annotated[int, Meta(ge=0, lt=MAX_DISKS)]
Disks = Annotated[tuple[DiskNumber, ...], Meta(min_length=1, max_length=MAX_DISKS)]

T = TypeVar("T")


class Part(Struct, array_like=True, frozen=True):
    """One uploaded byte string, or blob, and its XXH3-128 digest."""

    blob: Count
    size: Count
    digest: bytes


class Record(Struct, array_like=True, frozen=True):
    """One version of a block. The highest sequence number wins; no parts means deleted."""

    namespace: str
    key: str
    sequence: Count
    modified_ns: Count
    parts: tuple[Part, ...]
    metadata: dict[str, str]

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def etag(self) -> str:
        if len(self.parts) == 1:
            return self.parts[0].digest.hex()
        return xxh3_128_hexdigest(b"".join(part.digest for part in self.parts))


class Extent(Struct, array_like=True, frozen=True):
    """`length` bytes of a blob from `start`, which lie at `offset` of a segment's payload."""

    blob: Count
    start: Count
    length: Count
    offset: Count


class Contents(Struct, array_like=True, frozen=True):
    """What a segment holds."""

    records: list[Record]
    extents: list[Extent]


class Segment(Struct, array_like=True, frozen=True):
    """Data chunks that were written together, and the size of their contents list."""

    id: Count
    data_disks: Disks
    chunk_bytes: Annotated[int, Meta(ge=1, le=1 << 30)]
    payload_bytes: Count
    contents_bytes: Annotated[int, Meta(ge=1, le=MAX_UNPACKED_BYTES)]
    shards_needed: Annotated[int, Meta(ge=1, le=MAX_DISKS)]
    moved: bool

    @property
    def shard_bytes(self) -> int:
        return -(-self.contents_bytes // self.shards_needed)


class Stripe(Struct, array_like=True, frozen=True, dict=True):
    """Parity chunks and the segments that they protect: one, or several after a merge."""

    id: Count
    landing: bool
    parity_disks: Disks
    segments: Annotated[tuple[Segment, ...], Meta(min_length=1, max_length=MAX_DISKS)]

    def __post_init__(self) -> None:
        if len(set(self.disks)) < len(self.disks):
            raise ValueError("a disk holds two chunks of one stripe")
        for segment in self.segments:
            if segment.payload_bytes > segment.chunk_bytes * len(segment.data_disks):
                raise ValueError("a payload is longer than its chunks")
            if segment.shards_needed >= len(segment.data_disks) + len(self.parity_disks):
                raise ValueError("a contents list needs too many shards")

    @property
    def data_disks(self) -> tuple[int, ...]:
        return tuple(disk for segment in self.segments for disk in segment.data_disks)

    @cached_property
    def disks(self) -> tuple[int, ...]:
        return self.data_disks + self.parity_disks

    @property
    def merged(self) -> bool:
        return self.id != self.segments[0].id

    def segment(self, segment_id: int) -> Segment:
        return next(segment for segment in self.segments if segment.id == segment_id)

    def alone(self, segment: Segment) -> "Stripe":
        """The stripe that a segment was first written in, which its data chunks describe."""
        return Stripe(segment.id, self.landing, self.parity_disks, (segment,))


class Ledger(Struct, array_like=True, frozen=True):
    """Which stripes count. An id that is neither live nor undecided is dead for good."""

    array_id: bytes
    disk: DiskNumber
    epoch: Annotated[int, Meta(ge=0, lt=1 << 22)]
    generation: Count
    writing: list[Count]
    segments: list[Count]
    merges: dict[Count, list[Count]]
    overwrites: dict[Count, list[Count]]
    missing: dict[DiskNumber, list[Count]]
    faults: dict[DiskNumber, str]
    disk_bytes: Annotated[int, Meta(ge=MIN_DISK_BYTES)]
    width: Count
    scrub_age_seconds: Count
    label: bytes = b""

    def undecided(self, stripe_id: int) -> bool:
        return stripe_id > self.generation or stripe_id in self.writing


class Label(Struct, frozen=True):
    format: int
    array_id: Annotated[str, Meta(pattern="^[0-9a-f]{32}$")]
    disk: DiskNumber
    layout: Layout
    code: dict[str, Any]


def pack(value: Struct) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(value), 1)


def unpack(data: bytes, kind: type[T]) -> T:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(data, MAX_UNPACKED_BYTES)
    except zlib.error as error:
        raise CorruptError(f"not compressed data: {error}") from None
    if not inflater.eof:
        raise CorruptError("compressed data is cut short or too long")
    return decode(plain, kind)


def decode(data: bytes, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise CorruptError(f"malformed {kind.__name__}: {error}") from None


def seal(body: bytes) -> bytes:
    """Put a checksum line before `body`."""
    return f"{xxh3_64_hexdigest(body)}\n".encode() + body


def unseal(data: bytes) -> bytes:
    body = data[17:]
    if seal(body) != data:
        raise CorruptError("the checksum is wrong")
    return body


def write_label(label: Label) -> bytes:
    return seal(msgspec.json.encode(label) + b"\n")


def read_label(data: bytes) -> Label:
    try:
        fields = msgspec.json.decode(unseal(data), type=dict[str, Any])
        version = fields.get("format")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise OpenError(
                f"the array has format {version}, and this version of coldspin reads up to "
                f"format {FORMAT_VERSION}; upgrade coldspin"
            )
        return msgspec.convert(fields, Label)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise CorruptError(f"malformed label: {error}") from None
