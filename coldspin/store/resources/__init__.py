"""Bounds on memory, on the cache, and on a file system that fills up."""

from coldspin.store.resources._cached_ranges import (
    PIECE_BYTES,
    CachedRanges,
    Entry,
    Stretch,
    cheap_bytes,
    entries_for,
)
from coldspin.store.resources._memory_budget import MemoryBudget
from coldspin.store.resources._space_reserve import SpaceReserve

__all__ = [
    "PIECE_BYTES",
    "CachedRanges",
    "Entry",
    "MemoryBudget",
    "SpaceReserve",
    "Stretch",
    "cheap_bytes",
    "entries_for",
]
