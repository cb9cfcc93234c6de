"""Structures as bytes. They are MessagePack arrays: a new field goes last, with a default."""

import zlib
from typing import Annotated, Final, TypeVar

import msgspec
from msgspec import Meta, Struct
from xxhash import xxh3_64_hexdigest

from coldspin.store._errors import CorruptError, TooLargeToStoreError

FORMAT_VERSION: Final = 2
MAX_DISKS = 256
MIN_DISK_BYTES = 1 << 20
MAX_UNPACKED_BYTES = 256 << 20

Count = Annotated[int, Meta(ge=0, le=(1 << 63) - 1)]
DiskNumber = Annotated[int, Meta(ge=0, lt=1 << 16)]
DiskBytes = Annotated[int, Meta(ge=MIN_DISK_BYTES)]
Epoch = Annotated[int, Meta(ge=0, lt=1 << 22)]

T = TypeVar("T")


def within(limit_bytes: int, data: bytes, what: str) -> bytes:
    """Whatever is written must be readable, so a reader's limit is checked by the writer."""
    if len(data) > limit_bytes:
        raise TooLargeToStoreError(f"{what} has {len(data)} bytes; the limit is {limit_bytes}")
    return data


def pack(value: Struct) -> bytes:
    plain = msgspec.msgpack.encode(value)
    return zlib.compress(within(MAX_UNPACKED_BYTES, plain, f"the {type(value).__name__}"), 1)


def unpack(data: bytes, kind: type[T]) -> T:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(data, MAX_UNPACKED_BYTES)
    except zlib.error as error:
        raise CorruptError(f"not compressed data: {error}") from None
    if not inflater.eof:
        raise CorruptError("compressed data is cut short or too long")
    return decode(plain, kind)


def decode(data: bytes, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise CorruptError(f"malformed {kind.__name__}: {error}") from None


def seal(body: bytes) -> bytes:
    """Put a checksum line before `body`."""
    return f"{xxh3_64_hexdigest(body)}\n".encode() + body


def unseal(data: bytes) -> bytes:
    body = data[17:]
    if seal(body) != data:
        raise CorruptError("the checksum is wrong")
    return body
