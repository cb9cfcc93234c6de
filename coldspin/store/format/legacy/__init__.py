"""Format 1, which is read and never written. All that is particular to it lies in this folder.

The rest of the store knows only that such a stripe `is_legacy`, and may have several segments.
"""

from coldspin.store.format.legacy._chunk import ChecksumTable, only_row
from coldspin.store.format.legacy._ledger import ledger_fields, ledger_head
from coldspin.store.format.legacy._merges import best_unlisted_merges, listed_merge

__all__ = [
    "ChecksumTable",
    "best_unlisted_merges",
    "ledger_fields",
    "ledger_head",
    "listed_merge",
    "only_row",
]
