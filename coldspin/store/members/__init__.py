"""Which disks make the array: their labels, their assembly, and work on several at once."""

from coldspin.store.members._array import Array, Joining, errors_of, raise_shortage
from coldspin.store.members._assemble import (
    Absences,
    assemble,
    check_opens,
    creation_code,
    find_absences,
    storable,
)
from coldspin.store.members._dormant import leave_note
from coldspin.store.members._folders import (
    LABEL,
    LEDGER,
    NEW_CHUNK,
    NOWHERE,
    FolderReport,
    durable_chunks,
    examine,
    examine_and_weigh,
    let_go,
    make_blank,
    stored_chunks,
)
from coldspin.store.members._places import (
    Place,
    first_spare,
    free_places,
    is_listed,
    listed_place,
    on_each,
    prepare,
)
from coldspin.store.members._roster import Quorum, Roster, newest_label, shortfall

__all__ = [
    "LABEL",
    "LEDGER",
    "NEW_CHUNK",
    "NOWHERE",
    "Absences",
    "Array",
    "FolderReport",
    "Joining",
    "Place",
    "Quorum",
    "Roster",
    "assemble",
    "check_opens",
    "creation_code",
    "durable_chunks",
    "errors_of",
    "examine",
    "examine_and_weigh",
    "find_absences",
    "first_spare",
    "free_places",
    "is_listed",
    "leave_note",
    "let_go",
    "listed_place",
    "make_blank",
    "newest_label",
    "on_each",
    "prepare",
    "raise_shortage",
    "shortfall",
    "storable",
    "stored_chunks",
]
