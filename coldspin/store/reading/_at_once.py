"""Reads for the event loop, which cannot wait. One that fails here says nothing of the block."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from xxhash import xxh3_128

from coldspin.disk_sim import Bytes
from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import Index
from coldspin.store.format import Chunk, Record, Stripe, whole_runs
from coldspin.store.reading._block_reader import BlockReader, Reads
from coldspin.store.reading._cache import Cache
from coldspin.store.reading._peeking import WINDOW_BYTES, peek
from coldspin.store.reading._places import locate
from coldspin.store.reading._stripe_reader import Want

Name = tuple[str, str]
"""A namespace and a key."""

_SMALL_BLOCK_BYTES = 64 << 10
_MAX_PEEK_SECONDS = 0.002
# Giving up at once would send readers to threads, whose turns at the lock would send more.
_MAX_LOCK_WAIT_SECONDS = 0.001


class _Range(NamedTuple):
    """Bytes of a block that lie in one row, on disks that spin."""

    record: Record
    is_whole: bool
    stripe: Stripe
    wants: list[Want]


def open_at_once(reads: Reads, name: Name) -> BlockReader | None:
    if not reads.catalog.lock.acquire(timeout=_MAX_LOCK_WAIT_SECONDS):
        return None
    try:
        return reads.open(*name)
    finally:
        reads.catalog.lock.release()


def read_at_once(reader: BlockReader, start: int, end: int) -> list[Bytes]:
    """A range of up to one window, if the page cache holds it; otherwise nothing."""
    reads = reader.reads
    if reads.catalog.refusal(reader.record):
        return []
    if reads.cache:
        pieces = _from_cache(reads.cache, [(reader.record, start, end)])[0]
        reader.way = "cached" if pieces else reader.way
        return pieces
    if end - start > WINDOW_BYTES or not reads.catalog.lock.acquire(timeout=_MAX_LOCK_WAIT_SECONDS):
        return []
    try:
        with reads.catalog.index() as index:
            wanted = _locate(reads, index, reader.record, start, end)
    finally:
        reads.catalog.lock.release()
    return _read(reads, [wanted])[0] if wanted else []


def read_small_blocks(reads: Reads, names: Sequence[Name]) -> dict[Name, tuple[Record, bytes]]:
    """Those among them that are small and in the page cache. With a cache, only from that."""
    catalog = reads.catalog
    if not catalog.lock.acquire(timeout=_MAX_LOCK_WAIT_SECONDS):
        return {}
    try:
        with catalog.index() as index:
            found = [r for name in names if (r := index.get(*name)) and not catalog.refusal(r)]
            small = [(r, 0, size) for r in found if (size := r.size) <= _SMALL_BLOCK_BYTES]
            ranges = [] if reads.cache else [_locate(reads, index, *each) for each in small]
    finally:
        catalog.lock.release()
    if reads.cache:
        records, answers = [record for record, _, _ in small], _from_cache(reads.cache, small)
    else:
        located = list(filter(None, ranges))
        records, answers = [each.record for each in located], _read(reads, located)
    return {
        (record.namespace, record.key): (record, b"".join(pieces))
        for record, pieces in zip(records, answers, strict=True)
        if pieces
    }


def _from_cache(cache: Cache, ranges: Sequence[tuple[Record, int, int]]) -> list[list[Bytes]]:
    """A miss is left to a thread, which also puts it in the cache."""
    covers = [
        cache.find(record.parts[0], start, end)
        if len(record.parts) == 1 and 0 < end - start <= WINDOW_BYTES
        else []
        for record, start, end in ranges
    ]
    covers = [cover if all(each.entry for each in cover) else [] for cover in covers]
    answers = iter(cache.peek([each for cover in covers for each in cover], _MAX_PEEK_SECONDS))
    found = []
    for (record, start, end), cover in zip(ranges, covers, strict=True):
        pieces = [piece for piece in islice(answers, len(cover)) if piece]
        is_right = len(pieces) == len(cover) and (
            end - start < record.size or _matches(record, pieces)
        )
        found.append(pieces if is_right else [])
        if found[-1]:
            cache.note_hit(record.parts[0], start)
    return found


def _locate(reads: Reads, index: Index, record: Record, start: int, end: int) -> _Range | None:
    if len(record.parts) != 1:
        return None
    (part,), is_spinning = record.parts, reads.array.power.is_spinning
    try:
        places = locate(reads.catalog, index, part, start, end)
    except UnavailableError:
        return None
    if len(places) != 1 or not all(is_spinning(want.disk) for want in places[0].wants):
        return None
    if places[0].stripe.id in reads.catalog.stripes.flaws.wrong:
        return None
    return _Range(record, end - start == part.size, places[0].stripe, places[0].wants)


def _read(reads: Reads, ranges: Sequence[_Range]) -> list[list[Bytes]]:
    array = reads.array
    runs = [
        (Chunk.of(array.id, each.stripe, disk), *whole_runs(each.stripe, start, end))
        for each in ranges
        for disk, start, end in each.wants
    ]
    hold = array.power.hold_spinning([chunk.disk for chunk, _, _ in runs]) if runs else None
    if hold is None:
        return [[] for _ in ranges]
    with hold:
        answers = zip(runs, peek(array, runs, _MAX_PEEK_SECONDS), strict=True)
    found = []
    for each in ranges:
        pieces: list[Bytes] = [
            data[start - base : end - base]
            for (_, start, end), ((_, base, _), data) in zip(each.wants, answers, strict=False)
            if data
        ]
        if len(pieces) < len(each.wants) or (each.is_whole and not _matches(each.record, pieces)):
            pieces = []
        for want, piece in zip(each.wants, pieces, strict=False):
            array.power.demand(want.disk, len(piece))
            reads.tally.read_bytes += len(piece)
        found.append(pieces)
    return found


def _matches(record: Record, pieces: Sequence[Bytes]) -> bool:
    digest = xxh3_128()
    for piece in pieces:
        digest.update(piece)
    return digest.digest() == record.parts[0].digest
