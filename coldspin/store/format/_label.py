"""The file that says which array and which disk a folder holds."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct
from xxhash import xxh3_64_intdigest

from coldspin.codecs import Code
from coldspin.store._errors import CorruptError, OpenError
from coldspin.store.format._packing import (
    FORMAT_VERSION,
    Count,
    DiskBytes,
    DiskNumber,
    seal,
    unseal,
)

Layout = Literal["spread", "packed"]


class Swap(Struct, frozen=True):
    """A disk that is being copied from one folder to another."""

    disk: DiskNumber
    source: str
    source_bytes: DiskBytes
    target: str
    target_bytes: DiskBytes


class Label(Struct, frozen=True, omit_defaults=True):
    """All but `disk` is the same on every disk. docs/format.md has the fields."""

    format: int
    array_id: Annotated[str, Meta(pattern="^[0-9a-f]{32}$")]
    disk: DiskNumber
    layout: Layout
    code: dict[str, Any]
    revision: Count = 0
    reshaped: bool = False
    earlier_codes: tuple[dict[str, Any], ...] = ()
    joint: bool = False
    moves_below: Count = 0
    draining: tuple[DiskNumber, ...] = ()
    drained: tuple[DiskNumber, ...] = ()
    swap: Swap | None = None


def fingerprint(code: Code) -> int:
    """How a stripe names its code: by the parity checks, whatever the code is called."""
    return xxh3_64_intdigest(code.H.astype("u1").tobytes(), code.n) >> 1 or 1


def write_label(label: Label) -> bytes:
    return seal(msgspec.json.encode(label) + b"\n")


def read_label(data: bytes) -> Label:
    try:
        fields = msgspec.json.decode(unseal(data), type=dict[str, Any])
        version = fields.get("format")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise OpenError(
                f"the array has format {version}, and this version of coldspin reads up to "
                f"format {FORMAT_VERSION}; upgrade coldspin"
            )
        return msgspec.convert(fields, Label)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise CorruptError(f"malformed label: {error}") from None
