"""The list of the stripes that count, and the copy of it that a disk keeps."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

import msgspec
from msgspec import Struct

from coldspin.store._errors import CorruptError
from coldspin.store.format._packing import (
    Count,
    DiskBytes,
    DiskNumber,
    Epoch,
    decode,
    seal,
    unpack,
    unseal,
    within,
)
from coldspin.store.format.legacy import ledger_fields, ledger_head

MAX_LEDGER_BYTES = 64 << 20
# No more stripes are begun before the next ledger, so a start knows which names to look for.
MAX_UNLISTED_STRIPES = 32

_MARK = b"L2"


class Ledger(Struct, array_like=True, frozen=True):
    """An id that is neither live nor undecided is dead for good. docs/format.md has the fields."""

    generation: Count
    next_stripe: Count
    writing: list[Count]
    segments: list[Count]
    merges: dict[Count, list[Count]]
    unsealed: dict[Count, Count]
    open: list[Count]
    overwrites: dict[Count, list[tuple[Count, Count]]]
    missing: dict[DiskNumber, list[Count]]
    faults: dict[DiskNumber, str]
    dead: list[Count]
    held: dict[DiskNumber, tuple[Count, list[Count]]]
    disk_bytes: DiskBytes
    width: Count
    scrub_age_seconds: Count
    reshape_bytes: Count
    sizes: tuple[DiskBytes, ...] = ()
    replaced_at: dict[DiskNumber, Count] = {}
    folders: dict[DiskNumber, str] = {}
    overwrites_listed_from: Count = 0
    wrong: dict[Count, list[tuple[DiskNumber, Count, Count]]] = {}
    corrupt_blobs: list[Count] = []

    def undecided(self, stripe_id: int) -> bool:
        return stripe_id >= self.next_stripe or stripe_id in self.writing


class LedgerCopy(Struct, array_like=True, frozen=True):
    """Only the newest copy is ever unpacked. Generation 0 claims an epoch and says no more."""

    array_id: bytes
    disk: DiskNumber
    epoch: Epoch
    label: bytes
    generation: Count = 0
    format: Literal[1, 2] = 2
    packed: bytes = b""

    def ledger(self) -> Ledger:
        is_legacy = self.format == 1
        ledger = Ledger(**ledger_fields(self.packed)) if is_legacy else unpack(self.packed, Ledger)
        if ledger.generation != self.generation:
            raise CorruptError("the ledger is not of the generation that its copy states")
        return ledger


def newest_ledger(copies: Iterable[LedgerCopy]) -> Ledger | None:
    for copy in sorted(copies, key=lambda copy: copy.generation, reverse=True):
        with suppress(CorruptError):
            return copy.ledger() if copy.generation else None
    return None


def write_ledger(copy: LedgerCopy) -> bytes:
    return within(MAX_LEDGER_BYTES, seal(_MARK + msgspec.msgpack.encode(copy)), "the ledger")


def read_ledger(data: bytes) -> LedgerCopy:
    body = unseal(data)
    if body.startswith(_MARK):
        return decode(body[len(_MARK) :], LedgerCopy)
    array_id, disk, epoch, generation = ledger_head(body)
    return LedgerCopy(array_id, disk, epoch, b"", generation, 1, body)
