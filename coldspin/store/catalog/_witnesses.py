"""Which keys each segment has overwritten or deleted, as the ledger lists them.

An old version stays on the disks until its segment is compacted. Should the segment with the newer
one be lost first, this list is what keeps a rebuild of the index from serving the old one.
"""

from collections.abc import Container, Iterable

from xxhash import xxh3_64_intdigest, xxh32_intdigest

from coldspin.store.format import Record

Witness = tuple[int, int]
"""The hash of a key, and the sequence of the record that hides its older versions."""

# Every ledger carries these. A sealed segment needs them least, since it names its keys until five
# in six of its disks are lost.
MAX_SEALED_WITNESSES = 10_000


def key_hashes(record: Record) -> tuple[int, int]:
    """The one that is written, and the short one of earlier releases, on which keys collide."""
    name = f"{record.namespace}\0{record.key}".encode()
    return xxh3_64_intdigest(name) >> 2 | 1 << 62, xxh32_intdigest(name)


class Witnesses:
    def __init__(self) -> None:
        self.by_segment: dict[int, list[Witness]] = {}
        # A sealed segment with a lower id may hide keys that are not listed.
        self.listed_from = 0

    def add(self, segment_id: int, records: Iterable[Record]) -> None:
        if found := [(key_hashes(record)[0], record.sequence) for record in records]:
            self.by_segment.setdefault(segment_id, []).extend(found)

    def drop(self, segment_id: int) -> None:
        self.by_segment.pop(segment_id, None)

    def count_in(self, segment_ids: Iterable[int]) -> int:
        return sum(len(self.by_segment.get(each, ())) for each in segment_ids)

    def trim(self, unsealed: Container[int]) -> None:
        """Keep to the limit, at the cost of the oldest sealed segments."""
        sealed = sorted((each for each in self.by_segment if each not in unsealed), reverse=True)
        excess = self.count_in(sealed) - MAX_SEALED_WITNESSES
        while excess > 0:
            excess -= len(self.by_segment.pop(oldest := sealed.pop()))
            self.listed_from = max(self.listed_from, oldest + 1)
