"""A ledger of format 1, in the terms of today's."""

from typing import Any

from msgspec import Struct

from coldspin.store.format._packing import Count, DiskBytes, DiskNumber, Epoch, unpack


class _Ledger(Struct, array_like=True, frozen=True):
    array_id: bytes
    disk: DiskNumber
    epoch: Epoch
    generation: Count
    writing: list[Count]
    segments: list[Count]
    merges: dict[Count, list[Count]]
    overwrites: dict[Count, list[Count]]
    missing: dict[DiskNumber, list[Count]]
    faults: dict[DiskNumber, str]
    disk_bytes: DiskBytes
    width: Count
    scrub_age_seconds: Count


def ledger_head(packed: bytes) -> tuple[bytes, int, int, int]:
    """Its array id, disk, epoch and generation."""
    old = unpack(packed, _Ledger)
    return old.array_id, old.disk, old.epoch, old.generation


def ledger_fields(packed: bytes) -> dict[str, Any]:
    """Those of a `Ledger`. All ids drew on one counter, so a segment's id dates its records."""
    old = unpack(packed, _Ledger)
    return {
        "generation": old.generation,
        "next_stripe": old.generation + 1,
        "writing": old.writing,
        "segments": old.segments,
        "merges": old.merges,
        "unsealed": {},
        "open": [],
        "overwrites": {at: [(key, at) for key in keys] for at, keys in old.overwrites.items()},
        "missing": old.missing,
        "faults": old.faults,
        "dead": [],
        "held": {},
        "disk_bytes": old.disk_bytes,
        "width": old.width,
        "scrub_age_seconds": old.scrub_age_seconds,
        "reshape_bytes": 0,
    }
