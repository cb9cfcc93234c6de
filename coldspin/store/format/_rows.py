"""A row is what one write adds to a stripe: the same range of each of its chunks.

An appended row begins with a head and its contents, coded like its data. A sealed segment repeats
those of all its rows in its contents list.
"""

import struct
from typing import NamedTuple

import msgspec
from msgspec import Struct

from coldspin.store._errors import CorruptError
from coldspin.store.format._packing import Count, decode
from coldspin.store.format._pages import RUN_BYTES
from coldspin.store.format._stripe import Segment, Stripe
from coldspin.store.format.legacy import only_row

_HEAD = struct.Struct("<4sQII")
_MAGIC = b"CSRW"

ROW_HEAD_BYTES = _HEAD.size


class Row(Struct, array_like=True, frozen=True):
    """Byte `i` of it lies on data disk `i // height`, at `start + i % height` of the chunk."""

    id: Count
    start: Count
    height: Count
    data_offset: Count
    packed_contents: bytes


class RowHead(NamedTuple):
    id: int
    height: int
    contents_bytes: int


def write_row_head(row: Row) -> bytes:
    return _HEAD.pack(_MAGIC, row.id, row.height, len(row.packed_contents)) + row.packed_contents


def read_row_head(data: bytes, segment: Segment) -> RowHead:
    magic, *fields = _HEAD.unpack_from(data)
    head = RowHead(*fields)
    fits = ROW_HEAD_BYTES + head.contents_bytes <= head.height * len(segment.data_disks)
    if magic != _MAGIC or head.height % RUN_BYTES or head.id >> 63 or not fits:
        raise CorruptError("no row begins here")
    return head


def write_row_list(rows: list[Row]) -> bytes:
    return msgspec.msgpack.encode(rows)


def read_row_list(data: bytes, stripe: Stripe, segment: Segment) -> list[Row]:
    if stripe.is_legacy:
        return [Row(*only_row(data, segment))]
    rows = decode(data, list[Row])
    if not all(row.height and row.start + row.height <= segment.chunk_bytes for row in rows):
        raise CorruptError("a row lies outside its segment")
    return rows
