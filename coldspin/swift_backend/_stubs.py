"""Swift's files on the system disk. A data file is a sparse stub that names its block."""

import os
import pickle
from contextlib import suppress
from typing import Any, BinaryIO

from swift.common.utils import Timestamp, listdir
from swift.obj.diskfile import read_metadata

from coldspin.swift_backend._blocks import Headers, packed, unpacked

BLOCK = "Coldspin-Block"

_SPILLED_BYTES = "Coldspin-Spilled-Bytes"
# ext4 holds 4 KiB of attributes for each file. What is more goes into the file itself.
_MAX_ATTRIBUTE_BYTES = 3600
# Swift reads these without asking the backend.
_ALWAYS_ATTRIBUTES = ("name", "X-Timestamp", "Content-Type-Timestamp", BLOCK)


def fill(descriptor: int, size: int, headers: Headers) -> Headers:
    """Give a new file its length. Returns what belongs in its attributes."""
    os.ftruncate(descriptor, size)
    if _attribute_bytes(headers) <= _MAX_ATTRIBUTE_BYTES:
        return headers
    spilled = packed(headers).encode()
    if os.pwrite(descriptor, spilled, 0) < len(spilled):
        raise OSError("the system disk is full")
    kept = {name: headers[name] for name in _ALWAYS_ATTRIBUTES if name in headers}
    return kept | {_SPILLED_BYTES: len(spilled)}


def headers_of(source: str | BinaryIO, attributes: Headers) -> Headers:
    if _SPILLED_BYTES not in attributes:
        return attributes
    if isinstance(source, str):
        with open(source, "rb") as file:
            return headers_of(file, attributes)
    return unpacked(os.pread(source.fileno(), attributes[_SPILLED_BYTES], 0))


def posted_in(folder: str, after: Any) -> Headers | None:
    """The last change of metadata in an object's folder, if it is later than that timestamp."""
    if name := max((name for name in listdir(folder) if name.endswith(".meta")), default=None):
        path = os.path.join(folder, name)
        # Unpickling damaged bytes can raise anything. The auditor deals with it.
        with suppress(Exception):
            headers = headers_of(path, read_metadata(path))
            return headers if Timestamp(headers["X-Timestamp"]) > Timestamp(after) else None
    return None


def has_spilled(attributes: Headers) -> bool:
    return _SPILLED_BYTES in attributes


def _attribute_bytes(headers: Headers) -> int:
    def raw(item: object) -> object:
        return item.encode(errors="surrogateescape") if isinstance(item, str) else item

    return len(pickle.dumps({raw(name): raw(value) for name, value in headers.items()}, 2))
