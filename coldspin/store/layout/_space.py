"""What disks of given sizes can hold, and how full each may get. Pure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from coldspin.codecs import Code
from coldspin.store.format import MIN_DISK_BYTES, PAGE_BYTES, RUN_BYTES, paged_bytes

# Shares of a disk. The gaps between them are why a full array can still delete and compact.
CAPACITY_SHARE = 0.90
WRITE_SHARE = 0.95
_DELETE_SHARE = 0.96
# What home stripes leave of a disk for writes to land on.
_LANDING_SHARE = 0.03
# More than the description and footer of a chunk file take.
TAIL_BYTES = 256

_MAX_ROW_PAGES = 256
# A zone of a shingled drive. Smaller disks get less, since compaction needs room for a whole file.
_MAX_FILE_BYTES = 256 << 20
_FILES_PER_DISK = 64
# On a smaller disk, first pages and padding would waste too much: each row is a stripe.
_MIN_APPENDING_DISK_BYTES = 64 << 20


@dataclass(frozen=True, slots=True)
class Limits:
    """For a disk of one size."""

    size: int
    # The data that it takes for a full row, and for a full home stripe.
    full_chunk_bytes: int
    stripe_chunk_bytes: int
    # How full it may get: by home stripes, by writes, by deletes, and by a move that adds to it.
    home: int
    write: int
    delete: int
    settling: int


@lru_cache(maxsize=1024)
def limits_for(size: int, rows_per_stripe: int | None, actual_bytes: int | None) -> Limits:
    """`actual_bytes` is what the disk could really take, where that may be less than its size."""
    usable_bytes = max(MIN_DISK_BYTES, min(size, actual_bytes or size))
    full_chunk_bytes = min(_MAX_ROW_PAGES, usable_bytes // 128 // PAGE_BYTES) * RUN_BYTES
    file_bytes = min(_MAX_FILE_BYTES, usable_bytes // _FILES_PER_DISK)
    # A 32nd is left for the first page and the tail.
    stripe_chunk_bytes = file_bytes * 31 // 32 // PAGE_BYTES * RUN_BYTES
    is_short = stripe_chunk_bytes <= full_chunk_bytes
    if rows_per_stripe or is_short or usable_bytes < _MIN_APPENDING_DISK_BYTES:
        stripe_chunk_bytes = (rows_per_stripe or 1) * full_chunk_bytes
    file_bytes = paged_bytes(stripe_chunk_bytes) + TAIL_BYTES
    file_bytes += (stripe_chunk_bytes > full_chunk_bytes) * PAGE_BYTES
    settling = size - 2 * file_bytes
    write = min(int(size * WRITE_SHARE), settling - file_bytes)
    delete = min(int(size * _DELETE_SHARE), (write + settling) // 2)
    home = write - int(size * _LANDING_SHARE)
    return Limits(size, full_chunk_bytes, stripe_chunk_bytes, home, write, delete, settling)


@lru_cache(maxsize=1024)
def independent(code: Code, order: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(code.independent(order)))


class Space:
    """With parity on the largest disks, each of the others holds data up to their height.

    `sizes` are by disk, and 0 for one that takes nothing.
    """

    def __init__(self, code: Code, sizes: Sequence[int]) -> None:
        self.disks = frozenset(disk for disk, size in enumerate(sizes) if size)
        by_size = tuple(sorted(self.disks, key=lambda disk: (-sizes[disk], -disk)))
        parity = independent(code, by_size)
        data = [disk for disk in by_size if disk not in parity]
        is_enough = len(parity) == code.n - code.k and data
        self.height = min(sizes[disk] for disk in (*parity, data[0])) if is_enough else 0
        # Disks that reach the height rank alike, so that a larger one alone moves no parity.
        self.usable = usable = [min(size, self.height) for size in sizes]
        self.parity_order = tuple(sorted(self.disks, key=lambda disk: (-usable[disk], -disk)))
        self.data_order = tuple(sorted(self.disks, key=lambda disk: (-usable[disk], disk)))
        self.parity_disks = independent(code, self.parity_order)
        self.data_disks = tuple(disk for disk in self.data_order if disk not in self.parity_disks)
        # These fill before the others, and then drop out of new stripes.
        self.small_disks = frozenset(disk for disk in self.disks if usable[disk] < self.height)

    def data_bytes(self, width: int | None = None) -> int:
        return sum(self.usable[disk] for disk in self.data_disks[:width])


@lru_cache(maxsize=256)
def space_of(code: Code, sizes: tuple[int, ...]) -> Space:
    return Space(code, sizes)
