"""The bytes on the disks, in formats 1 and 2. No I/O. docs/format.md describes them."""

from coldspin.store.format._chunk import (
    FOLDER,
    TRAILER_BYTES,
    Chunk,
    appended_length,
    chunk_ids,
    chunk_name,
    chunk_path,
    files_of,
    read_trailer,
    run_bytes,
    whole_runs,
)
from coldspin.store.format._label import Label, Layout, fingerprint, read_label, write_label
from coldspin.store.format._ledger import (
    MAX_LEDGER_BYTES,
    MAX_UNLISTED_STRIPES,
    MIN_DISK_BYTES,
    Ledger,
    LedgerCopy,
    read_ledger,
    write_ledger,
)
from coldspin.store.format._packing import FORMAT_VERSION, MAX_DISKS, pack, unpack
from coldspin.store.format._pages import PAGE_BYTES, RUN_BYTES, cut_pages, join_pages, paged_bytes
from coldspin.store.format._records import Contents, Extent, Part, Record
from coldspin.store.format._rows import (
    ROW_HEAD_BYTES,
    Row,
    read_row_head,
    read_row_list,
    write_row_head,
    write_row_list,
)
from coldspin.store.format._stripe import Segment, Stripe

__all__ = [
    "FOLDER",
    "FORMAT_VERSION",
    "MAX_DISKS",
    "MAX_LEDGER_BYTES",
    "MAX_UNLISTED_STRIPES",
    "MIN_DISK_BYTES",
    "PAGE_BYTES",
    "ROW_HEAD_BYTES",
    "RUN_BYTES",
    "TRAILER_BYTES",
    "Chunk",
    "Contents",
    "Extent",
    "Label",
    "Layout",
    "Ledger",
    "LedgerCopy",
    "Part",
    "Record",
    "Row",
    "Segment",
    "Stripe",
    "appended_length",
    "chunk_ids",
    "chunk_name",
    "chunk_path",
    "cut_pages",
    "files_of",
    "fingerprint",
    "join_pages",
    "pack",
    "paged_bytes",
    "read_label",
    "read_ledger",
    "read_row_head",
    "read_row_list",
    "read_trailer",
    "run_bytes",
    "unpack",
    "whole_runs",
    "write_label",
    "write_ledger",
    "write_row_head",
    "write_row_list",
]
