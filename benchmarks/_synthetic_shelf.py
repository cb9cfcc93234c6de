"""Adds to a stopped array the catalog of data that it does not have.

The stripes are full, sealed and placed as the store would, which also writes them to its index and
ledger. Their blocks are inserted in bulk, each as a single extent. Only one disk gets their files,
all sparse: the store lists a disk only when it comes back, and opens a file only to read it.
"""

import os
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import msgspec
from xxhash import xxh32_intdigest

from coldspin.service.settings._settings import Settings
from coldspin.service.storage._data_folder import Folders
from coldspin.store import BLOCKS, Placement, Store
from coldspin.store.catalog import Usage, record_weight
from coldspin.store.catalog._index import row_checksum
from coldspin.store.format import (
    FORMAT_VERSION,
    RUN_BYTES,
    Part,
    Record,
    Segment,
    Stripe,
    chunk_path,
    files_of,
)
from coldspin.store.writing import sealed

# Any less room, and the benchmark's own writes would be refused.
_FULL_SHARE = 0.999
_CONTENTS_BYTES_PER_BLOCK = 128
_CURRENT_STATE = 0
_MODIFIED_NS = 1_700_000_000 * 10**9


@dataclass(frozen=True)
class Synthetic:
    """Block `i` is row `i // stripes` of stripe `i % stripes`: neighbouring keys lie far apart."""

    first_id: int
    stripes: int
    blocks_per_stripe: int
    row_height: int
    block_bytes: int

    @property
    def blocks(self) -> int:
        return self.stripes * self.blocks_per_stripe

    def key(self, number: int) -> str:
        """In order, which is quick to insert, and evenly spread among hashes."""
        return f"{(number << 64) // self.blocks:016x}"

    def record(self, number: int) -> Record:
        parts = (Part(self.first_id + number, self.block_bytes, number.to_bytes(16)),)
        return Record(BLOCKS, self.key(number), self.first_id + number, _MODIFIED_NS, parts, {})


def add_synthetic(data: Path, share: float, full_blocks: int, disk_with_files: int) -> Synthetic:
    """`share` of a full array, which would have at least `full_blocks`."""
    with Folders(Settings(data=data)).open_store() as store:
        synthetic = _plan(store, share, full_blocks)
        for stripe in _add_stripes(store, synthetic):
            ((chunk_id, size, _),) = files_of(stripe)
            path = data / "disks" / f"{disk_with_files:02}" / chunk_path(chunk_id)
            path.touch()
            os.truncate(path, size)
    (data / "index" / "digest").unlink(missing_ok=True)
    _insert_blocks(data / "index" / "index.sqlite", synthetic)
    return synthetic


def _plan(store: Store, share: float, full_blocks: int) -> Synthetic:
    catalog, data_disks = store.engine.catalog, store.code.k
    # The store's own placement shortens stripes to suit the one file system that its disks share.
    placement = Placement(
        store.code, store.array.roster.distance, store.layout, catalog.placement.sizes
    )
    room, chunk_bytes = store.overview().free_bytes, placement.stripe_chunk_bytes
    full_stripes = int(room * _FULL_SHARE / (chunk_bytes * data_disks))
    per_stripe = -(-full_blocks // full_stripes)
    height = chunk_bytes // per_stripe // RUN_BYTES * RUN_BYTES
    stripes = int(full_stripes * share)
    return Synthetic(catalog.ids.next_stripe, stripes, per_stripe, height, height * data_disks)


def _add_stripes(store: Store, synthetic: Synthetic) -> Iterator[Stripe]:
    catalog, code, count = store.engine.catalog, store.code, synthetic.blocks_per_stripe
    chunk_bytes, payload_bytes = count * synthetic.row_height, count * synthetic.block_bytes
    weight = payload_bytes + count * record_weight(synthetic.record(0))
    disks, room = frozenset(range(code.n)), catalog.placement.sizes
    places = [
        catalog.placement.home(1, width=code.k, healthy=disks, room=room, turn=turn)
        for turn in range(code.n)
    ]
    for turn in range(synthetic.stripes):
        place = places[turn % code.n]
        with catalog.lock:
            new_id = catalog.ids.take_stripe()
            segment = Segment(
                new_id, place.data_disks, chunk_bytes, payload_bytes, 0, 1, False, appended=True
            )
            stripe = Stripe(
                new_id,
                False,
                place.parity_disks,
                (segment,),
                FORMAT_VERSION,
                catalog.placement.code_id,
            )
            stripe = sealed(stripe, count * _CONTENTS_BYTES_PER_BLOCK, store.array.roster.distance)
            catalog.stripes.put(stripe)
            catalog.usage[new_id] = Usage(weight, weight)
            catalog.totals.blocks += count
            catalog.totals.block_bytes += payload_bytes
            catalog.totals.weight += weight
            catalog.totals.live += weight
        yield stripe


def _insert_blocks(path: Path, synthetic: Synthetic) -> None:
    with closing(sqlite3.connect(path)) as database:
        run = database.execute
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA cache_size = -262144")
        # Sorting once afterwards is far quicker than inserting out of order.
        indexes = run("SELECT name, sql FROM sqlite_master WHERE name LIKE '%_by_segment'")
        indexes = indexes.fetchall()
        for name, _ in indexes:
            run(f"DROP INDEX {name}")
        database.executemany("INSERT INTO records VALUES (?,?,?,?,?,?)", _records(synthetic))
        database.executemany("INSERT INTO extents VALUES (?,?,?,?,?,?,?,?)", _extents(synthetic))
        database.executemany("INSERT INTO parts VALUES (?,?,?,?,?)", _parts(synthetic))
        for _, definition in indexes:
            run(definition)
        database.commit()
        run("PRAGMA journal_mode = WAL")


def _records(synthetic: Synthetic) -> Iterator[tuple[object, ...]]:
    encode = msgspec.msgpack.Encoder().encode
    for number in range(synthetic.blocks):
        body = encode(record := synthetic.record(number))
        segment = synthetic.first_id + number % synthetic.stripes
        row = BLOCKS, _CURRENT_STATE, record.key.encode(), segment, body
        yield *row, row_checksum(*row)


def _extents(synthetic: Synthetic) -> Iterator[tuple[int, ...]]:
    pack, first, height = struct.Struct("<7q").pack, synthetic.first_id, synthetic.row_height
    for number in range(synthetic.blocks):
        row, stripe = divmod(number, synthetic.stripes)
        place = first + number, 0, synthetic.block_bytes, first + stripe, row * height, height, 0
        yield *place, xxh32_intdigest(pack(*place))


def _parts(synthetic: Synthetic) -> Iterator[tuple[object, ...]]:
    pack = struct.Struct("<3q16s").pack
    for record in map(synthetic.record, range(synthetic.blocks)):
        (part,) = record.parts
        row = part.blob, record.sequence, part.size, part.digest
        yield *row, xxh32_intdigest(pack(*row))
