"""Which disks a stripe lies on, in which code, and how long its chunks are."""

from functools import cached_property, lru_cache
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import force_setattr, replace

from coldspin.store.format._packing import MAX_DISKS, MAX_UNPACKED_BYTES, Count, DiskNumber

Disks = Annotated[tuple[DiskNumber, ...], Meta(min_length=1, max_length=MAX_DISKS)]
Positions = tuple[Annotated[int, Meta(ge=0, lt=MAX_DISKS)], ...]


@lru_cache(maxsize=4096)
def _shared(disks: tuple[int, ...]) -> tuple[int, ...]:
    """A shelf has many stripes and few lists of disks."""
    return disks


class Segment(Struct, array_like=True, frozen=True):
    """Data chunks that were written together. Until it is sealed it has no contents list."""

    id: Count
    data_disks: Disks
    chunk_bytes: Annotated[int, Meta(ge=0, le=1 << 30)]
    payload_bytes: Count
    contents_bytes: Annotated[int, Meta(ge=0, le=MAX_UNPACKED_BYTES)]
    shards_needed: Annotated[int, Meta(ge=1, le=MAX_DISKS)]
    moved: bool
    # Its rows were appended one by one, after a first page that describes the stripe.
    appended: bool = False
    # The code's position on each data disk. Left empty, it is the disk's number.
    positions: Positions = ()

    def __post_init__(self) -> None:
        force_setattr(self, "data_disks", _shared(self.data_disks))

    @property
    def is_sealed(self) -> bool:
        return self.contents_bytes > 0

    @property
    def shard_bytes(self) -> int:
        return -(-self.contents_bytes // self.shards_needed)


class Stripe(Struct, array_like=True, frozen=True, dict=True):
    """Parity chunks and the segments that they protect: one, or in format 1 several."""

    id: Count
    landing: bool
    parity_disks: Disks
    segments: Annotated[tuple[Segment, ...], Meta(min_length=1, max_length=MAX_DISKS)]
    format: Literal[1, 2] = 1
    # The fingerprint of a home stripe's code. In format 1 it is 0, for the array's first code.
    code: Count = 0
    parity_positions: Positions = ()

    def __post_init__(self) -> None:
        force_setattr(self, "parity_disks", _shared(self.parity_disks))
        if len(set(self.disks)) < len(self.disks):
            raise ValueError("a disk holds two chunks of one stripe")
        if self.format > 1 and (self.merged or len(self.segments) > 1):
            raise ValueError("only format 1 has merged stripes")
        for segment in self.segments:
            if segment.payload_bytes > segment.chunk_bytes * len(segment.data_disks):
                raise ValueError("a payload is longer than its chunks")
            if segment.shards_needed >= len(segment.data_disks) + len(self.parity_disks):
                raise ValueError("a contents list needs too many shards")
            is_growing = segment.appended and self.format > 1
            if not (is_growing or (segment.is_sealed and segment.chunk_bytes)):
                raise ValueError("only an appended stripe may be unsealed or empty")

    @property
    def data_disks(self) -> tuple[int, ...]:
        return tuple(disk for segment in self.segments for disk in segment.data_disks)

    @cached_property
    def disks(self) -> tuple[int, ...]:
        return _shared(sum([each.data_disks for each in self.segments], ()) + self.parity_disks)

    @property
    def positions(self) -> tuple[int, ...]:
        """The code's position on each of `disks`, for a home stripe."""
        of_data = sum([each.positions or each.data_disks for each in self.segments], ())
        return of_data + (self.parity_positions or self.parity_disks)

    @property
    def is_legacy(self) -> bool:
        """Whether it is of a format that is read and never written, not even by a repair."""
        return self.format == 1

    @property
    def merged(self) -> bool:
        return self.id != self.segments[0].id

    @property
    def is_sealed(self) -> bool:
        return self.segments[0].is_sealed

    @property
    def length(self) -> int:
        """Of its longest chunk. Shorter ones count as padded with zeros."""
        return max([segment.chunk_bytes for segment in self.segments])

    def segment(self, segment_id: int) -> Segment:
        return next(segment for segment in self.segments if segment.id == segment_id)

    def alone(self, segment: Segment) -> "Stripe":
        """The stripe that a segment was first written in, which its data chunks describe."""
        return replace(self, id=segment.id, segments=(segment,))

    def changed(self, **fields: int) -> "Stripe":
        """With these fields of its only segment."""
        return self.alone(replace(self.segments[0], **fields))
