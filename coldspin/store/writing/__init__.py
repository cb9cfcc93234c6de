"""Uploads, the group commit, and the rows and files that they become."""

from coldspin.store.writing._committer import Change, Committer, Edit, Lookup
from coldspin.store.writing._encoding import parity_of, sealed, tails
from coldspin.store.writing._file_writer import FileWriter
from coldspin.store.writing._open_stripes import MAX_CONTENTS_BYTES
from coldspin.store.writing._request import Purpose, Write
from coldspin.store.writing._row_writer import RowWriter
from coldspin.store.writing._upload import MAX_TAIL_BYTES, Upload, check_size

__all__ = [
    "MAX_CONTENTS_BYTES",
    "MAX_TAIL_BYTES",
    "Change",
    "Committer",
    "Edit",
    "FileWriter",
    "Lookup",
    "Purpose",
    "RowWriter",
    "Upload",
    "Write",
    "check_size",
    "parity_of",
    "sealed",
    "tails",
]
