"""A chunk file of format 1: all the data, which is one row, and then a table of checksums."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import astuple
from xxhash import xxh3_64_digest

from coldspin.disk_sim import Span
from coldspin.store.format._stripe import Segment, Stripe

_CHECKSUM_BYTES = 8


class ChecksumTable:
    """Its `Framing`."""

    run_bytes = 16 << 10

    def data_end(self, stripe: Stripe) -> int:
        return stripe.length + self._table_bytes(stripe.length)

    def spans(self, stripe: Stripe, start: int, length: int) -> list[Span]:
        table_start = stripe.length + self._table_bytes(start)
        return [(start, length), (table_start, self._table_bytes(length))]

    def verify(self, parts: Sequence[memoryview], seed: int, start: int, length: int) -> bool:
        data, run = parts[0], self.run_bytes
        checksums = b"".join(
            xxh3_64_digest(data[offset : offset + run], seed + (start + offset) // run)
            for offset in range(0, len(data), run)
        )
        return len(data) == length and checksums == parts[1]

    def description(self, stripe: Stripe) -> bytes:
        segments = [astuple(segment)[:7] for segment in stripe.segments]
        return msgspec.msgpack.encode((stripe.id, stripe.landing, stripe.parity_disks, segments))

    def _table_bytes(self, data_bytes: int) -> int:
        return -(-data_bytes // self.run_bytes) * _CHECKSUM_BYTES


def only_row(contents_list: bytes, segment: Segment) -> tuple[int, int, int, int, bytes]:
    """The fields of a segment's one Row. Its contents list is that row's packed contents."""
    return segment.id, 0, segment.chunk_bytes, 0, contents_list
