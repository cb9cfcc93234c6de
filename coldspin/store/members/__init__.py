"""Which disks make the array: their labels, their assembly, and work on several at once."""

from coldspin.store.members._array import Array, errors_of, raise_shortage
from coldspin.store.members._assemble import assemble, creation_code
from coldspin.store.members._folders import (
    LABEL,
    LEDGER,
    Finding,
    durable_chunks,
    examine,
    make_blank,
    stored_chunks,
)

__all__ = [
    "LABEL",
    "LEDGER",
    "Array",
    "Finding",
    "assemble",
    "creation_code",
    "durable_chunks",
    "errors_of",
    "examine",
    "make_blank",
    "raise_shortage",
    "stored_chunks",
]
