"""Turning a row's bytes, and a segment's contents list, into what each disk stores."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from coldspin.codecs import named_code
from coldspin.disk_sim import Bytes
from coldspin.policy import Shape
from coldspin.store._errors import MemoryFaultError
from coldspin.store.format import PAGE_BYTES, RUN_BYTES, Chunk, Row, Segment, Stripe, write_row_head
from coldspin.store.layout import disagreements

# A contents list costs six times its size, and outlives the loss of five disks in six.
_CONTENTS_REDUNDANCY = 6
_SMALL_CONTENTS_BYTES = 256


def sealed(stripe: Stripe, contents_bytes: int, distance: int) -> Stripe:
    """The stripe once it has a contents list of that size."""
    needed = shards_needed(len(stripe.disks), contents_bytes, distance)
    return stripe.changed(contents_bytes=contents_bytes, shards_needed=needed)


def shards_needed(holders: int, contents_bytes: int, distance: int) -> int:
    most = min(holders // _CONTENTS_REDUNDANCY, holders - (distance - 1))
    return max(1, min(most, contents_bytes // _SMALL_CONTENTS_BYTES))


def cut(payload: Sequence[Bytes], disks: Sequence[int], height: int) -> dict[int, Bytes]:
    """Each data disk's part of a row, padded with zeros."""
    if sum(map(len, payload)) > height * len(disks):
        raise RuntimeError("a row is too low for its payload")
    return dict(zip(disks, _pieces(payload, height), strict=False))


def parity_of(
    shape: Shape, parity_disks: Sequence[int], data: Mapping[int, Bytes]
) -> dict[int, Bytes]:
    """By disk, for data of one length."""
    plan = shape.code.plan(map(shape.disks.index, parity_disks), absent=shape.absent())
    shards = {shape.disks.index(disk): piece for disk, piece in data.items()}
    rows = plan.run(shards, length=len(next(iter(data.values()))))
    by_position = dict(zip(plan.targets, rows, strict=True))
    return {disk: by_position[shape.disks.index(disk)].data for disk in parity_disks}


def encode_row(
    shape: Shape, chunks: Mapping[int, Chunk], row: Row, payload: Sequence[Bytes]
) -> dict[int, bytes]:
    """The pages that each disk appends, once they are seen to be a code word.

    A bit that flipped before its page's checksum was made would otherwise pass every read.
    """
    stripe = next(iter(chunks.values())).described
    head = [write_row_head(row)] if row.data_offset else []
    pieces = cut([*head, *payload], stripe.data_disks, row.height)
    pieces |= parity_of(shape, stripe.parity_disks, pieces)
    pages, folds = {}, {}
    for disk in stripe.disks:
        pages[disk] = chunks[disk].pages(row.start, pieces.pop(disk))
        folds[disk] = _folded(pages[disk])
    if disagreements(shape, stripe.parity_disks, folds, RUN_BYTES):
        raise MemoryFaultError
    return pages


def tails(chunks: Mapping[int, Chunk], lists: Mapping[int, bytes]) -> dict[int, bytes]:
    """What ends each of these files, given the contents list of each segment that they describe."""
    shards: dict[int, dict[int, Bytes]] = {}
    for chunk in chunks.values():
        for segment in chunk.described.segments:
            if segment.is_sealed and segment.id not in shards:
                shards[segment.id] = _shards(chunk.described, segment, lists[segment.id])
    return {
        disk: chunk.tail({each: by_disk.get(disk, b"") for each, by_disk in shards.items()})
        for disk, chunk in chunks.items()
    }


def _folded(pages: bytes) -> Bytes:
    """The sum of the pages' data. The code is linear, so the sums of a code word are one too."""
    count, rest = divmod(len(pages), PAGE_BYTES)
    if len(pages) <= PAGE_BYTES:
        return memoryview(pages)[: RUN_BYTES - PAGE_BYTES]
    whole = np.frombuffer(pages, np.uint64, count * PAGE_BYTES // 8).reshape(count, -1)
    total = np.bitwise_xor.reduce(whole).view(np.uint8)[:RUN_BYTES]
    if rest:
        last = np.frombuffer(pages, np.uint8)[-rest : RUN_BYTES - PAGE_BYTES]
        total[: len(last)] ^= last
    return memoryview(total)


def _shards(stripe: Stripe, segment: Segment, contents: bytes) -> dict[int, Bytes]:
    holders = segment.data_disks + stripe.parity_disks
    if segment.shards_needed == 1:
        return dict.fromkeys(holders, contents)
    padded = contents.ljust(segment.shard_bytes * segment.shards_needed, b"\0")
    data = np.frombuffer(padded, np.uint8).reshape(segment.shards_needed, -1)
    parity = named_code(f"rs-{len(holders)}-{segment.shards_needed}").encode(data)
    return {disk: row.data for disk, row in zip(holders, [*data, *parity], strict=True)}


def _pieces(payload: Sequence[Bytes], size: int) -> Iterator[Bytes]:
    """Endless. Only a piece that spans two buffers is copied."""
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
