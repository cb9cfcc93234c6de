"""Encoding chunks and writing them to their disks."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from coldspin.codecs import Code, named_code
from coldspin.disk_sim._disk import Files
from coldspin.disk_sim._volume import Bytes
from coldspin.store._array import Array
from coldspin.store._chunk import Chunk
from coldspin.store._format import Segment, Stripe
from coldspin.store._placement import Geometry
from coldspin.store._stripes import shape_of

# A contents list costs six times its size, and outlives the loss of five disks in six.
_CONTENTS_REDUNDANCY = 6
_SMALL_CONTENTS_BYTES = 256


def new_stripe(
    stripe_id: int,
    geometry: Geometry,
    payload_bytes: int,
    contents_bytes: int,
    distance: int,
    moved: bool,
) -> Stripe:
    holders = len(geometry.disks)
    needed = min(
        holders // _CONTENTS_REDUNDANCY,
        holders - (distance - 1),
        contents_bytes // _SMALL_CONTENTS_BYTES,
    )
    segment = Segment(
        stripe_id,
        geometry.data_disks,
        geometry.chunk_bytes,
        payload_bytes,
        contents_bytes,
        max(1, needed),
        moved,
    )
    return Stripe(stripe_id, geometry.landing, geometry.parity_disks, (segment,))


def cut(payload: Sequence[Bytes], segment: Segment) -> dict[int, Bytes]:
    """The data chunks by disk, padded with zeros."""
    return dict(zip(segment.data_disks, _chunks(payload, segment.chunk_bytes), strict=False))


def parity_of(code: Code, stripe: Stripe, data: Mapping[int, Bytes]) -> dict[int, Bytes]:
    """The parity chunks by disk, for data chunks of one length."""
    shape = shape_of(code, stripe)
    plan = shape.code.plan(map(shape.disks.index, stripe.parity_disks), absent=shape.absent())
    shards = {shape.disks.index(disk): chunk for disk, chunk in data.items()}
    rows = plan.run(shards, length=len(next(iter(data.values()))))
    by_position = dict(zip(plan.targets, rows, strict=True))
    return {disk: by_position[shape.disks.index(disk)].data for disk in stripe.parity_disks}


def write_chunks(
    array: Array,
    stripe: Stripe,
    chunks: Mapping[int, Bytes],
    contents: Mapping[int, bytes],
    *,
    replacing: bool = False,
) -> dict[int, Exception]:
    """Write and sync chunks, given the packed contents by segment. Returns errors by disk."""
    shards = {
        segment.id: _contents_shards(stripe, segment, contents[segment.id])
        for segment in stripe.segments
        if segment.id in contents
    }
    built = {}
    for disk, data in chunks.items():
        chunk = Chunk.of(array.id, stripe, disk)
        own_shards = {segment.id: shards[segment.id][disk] for segment in chunk.described.segments}
        built[disk] = chunk.path, chunk.build(memoryview(data), own_shards)

    def write(files: Files) -> None:
        try:
            if replacing:
                files.replace(*built[files.number], through="chunk.new")
            else:
                files.create(*built[files.number])
        finally:
            array.chunk_writes[files.number] += 1

    return array.change_each(built, write)


def _contents_shards(stripe: Stripe, segment: Segment, contents: bytes) -> dict[int, Bytes]:
    holders = segment.data_disks + stripe.parity_disks
    if segment.shards_needed == 1:
        return dict.fromkeys(holders, contents)
    padded = contents.ljust(segment.shard_bytes * segment.shards_needed, b"\0")
    data = np.frombuffer(padded, np.uint8).reshape(segment.shards_needed, -1)
    parity = named_code(f"rs-{len(holders)}-{segment.shards_needed}").encode(data)
    return {disk: row.data for disk, row in zip(holders, [*data, *parity], strict=True)}


def _chunks(payload: Sequence[Bytes], size: int) -> Iterator[Bytes]:
    """Endless. Only a chunk that spans two buffers is copied."""
    pieces: list[Bytes] = []
    filled = 0
    for buffer in payload:
        rest = memoryview(buffer)
        while filled + len(rest) >= size:
            head, rest = rest[: size - filled], rest[size - filled :]
            yield b"".join([*pieces, head]) if filled else head
            pieces, filled = [], 0
        pieces.append(rest)
        filled += len(rest)
    yield b"".join([*pieces, bytes(size - filled)])
    while True:
        yield bytes(size)
