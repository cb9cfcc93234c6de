"""The next home row, as the mover fills it."""

from xxhash import xxh3_64, xxh3_64_digest

from coldspin.store._errors import MemoryFaultError
from coldspin.store.catalog import record_weight
from coldspin.store.format import Contents, Extent, Record
from coldspin.store.writing import Purpose

_EXTENT_BYTES = 24


class Batch:
    def __init__(self) -> None:
        self.payload = bytearray()
        self.contents = Contents([], [])
        self.records_weight = 0
        # The data of a full row. It is fixed when the first bytes are added.
        self.capacity = 0
        self.purpose = Purpose.COMPACT
        self._checksum = xxh3_64()

    def add_bytes(self, blob: int, start: int, data: memoryview) -> None:
        extents, offset = self.contents.extents, len(self.payload)
        self.payload += data
        self._checksum.update(data)
        if extents and (last := extents[-1]).blob == blob and last.start + last.length == start:
            extents[-1] = Extent(blob, last.start, last.length + len(data), last.offset)
        else:
            extents.append(Extent(blob, start, len(data), offset))

    def add_record(self, record: Record) -> None:
        self.contents.records.append(record)
        self.records_weight += record_weight(record)

    def contents_bytes(self) -> int:
        """About what its contents will take. A record weighs three times its size."""
        return len(self.contents.extents) * _EXTENT_BYTES + self.records_weight // 3

    def check(self) -> None:
        """Refuse bytes that have changed since they were verified, which may be long ago."""
        if xxh3_64_digest(self.payload) != self._checksum.digest():
            raise MemoryFaultError
