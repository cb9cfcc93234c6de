"""Verified bytes from blocks, rows and chunks, in either format."""

from coldspin.store.reading._at_once import Name, open_at_once, read_at_once, read_small_blocks
from coldspin.store.reading._block_reader import BlockReader, Reads
from coldspin.store.reading._cache import Cache
from coldspin.store.reading._contents import read_contents_list, read_rows, scan_rows
from coldspin.store.reading._stripe_reader import WAYS, StripeReader, Want, Way, wants_for
from coldspin.store.reading._tally import Tally
from coldspin.store.reading._verifying import run_to_end, verify, windows

__all__ = [
    "WAYS",
    "BlockReader",
    "Cache",
    "Name",
    "Reads",
    "StripeReader",
    "Tally",
    "Want",
    "Way",
    "open_at_once",
    "read_at_once",
    "read_contents_list",
    "read_rows",
    "read_small_blocks",
    "run_to_end",
    "scan_rows",
    "verify",
    "wants_for",
    "windows",
]
