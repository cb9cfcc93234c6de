"""Verified bytes from blocks, rows and chunks, in either format."""

from coldspin.store.reading._at_once import Name, open_at_once, read_at_once, read_small_blocks
from coldspin.store.reading._block_reader import BlockReader, Reads
from coldspin.store.reading._cache import Cache
from coldspin.store.reading._contents import (
    find_wrong_shard,
    read_contents_list,
    read_rows,
    scan_rows,
)
from coldspin.store.reading._digests import Digest, Digests
from coldspin.store.reading._losses import KnownLosses
from coldspin.store.reading._places import extents_of, locate, wants_of
from coldspin.store.reading._stripe_reader import WAYS, StripeReader, Want, Way
from coldspin.store.reading._tally import Tally
from coldspin.store.reading._verifying import (
    Columns,
    drop_cached,
    find_holes,
    read_columns,
    run_to_end,
    verified_windows,
    verify,
    windows,
)

__all__ = [
    "WAYS",
    "BlockReader",
    "Cache",
    "Columns",
    "Digest",
    "Digests",
    "KnownLosses",
    "Name",
    "Reads",
    "StripeReader",
    "Tally",
    "Want",
    "Way",
    "drop_cached",
    "extents_of",
    "find_holes",
    "find_wrong_shard",
    "locate",
    "open_at_once",
    "read_at_once",
    "read_columns",
    "read_contents_list",
    "read_rows",
    "read_small_blocks",
    "run_to_end",
    "scan_rows",
    "verified_windows",
    "verify",
    "wants_of",
    "windows",
]
