"""The checksums of the x-amz-checksum-* headers."""

import base64
import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol

import xxhash
from awscrt import checksums as crc

from coldspin.disk_sim import Bytes
from coldspin.service.s3._errors import S3Error, not_implemented

PREFIX = "x-amz-checksum-"
TYPE = "x-amz-checksum-type"
WHOLE, COMPOSITE = "FULL_OBJECT", "COMPOSITE"


class Digest(Protocol):
    def update(self, data: Bytes, /) -> None: ...

    def digest(self) -> bytes: ...


class _Crc:
    def __init__(self, function: Callable[[Bytes, int], int], size: int) -> None:
        self._function, self._size, self._value = function, size, 0

    def update(self, data: Bytes, /) -> None:
        self._value = self._function(data, self._value)

    def digest(self) -> bytes:
        return self._value.to_bytes(self._size)


_ALGORITHMS: Mapping[str, Callable[[], Digest]] = {
    "crc32": partial(_Crc, crc.crc32, 4),
    "crc32c": partial(_Crc, crc.crc32c, 4),
    "crc64nvme": partial(_Crc, crc.crc64nvme, 8),
    "sha1": hashlib.sha1,
    "sha256": hashlib.sha256,
    "sha512": hashlib.sha512,
    "md5": partial(hashlib.md5, usedforsecurity=False),
    "xxhash64": xxhash.xxh64,
    "xxhash3": xxhash.xxh3_64,
    "xxhash128": xxhash.xxh3_128,
}
HEADERS = frozenset(PREFIX + name for name in _ALGORITHMS)
_COMBINERS = {
    "crc32": crc.combine_crc32,
    "crc32c": crc.combine_crc32c,
    "crc64nvme": crc.combine_crc64nvme,
}


def digest_for(header: str) -> Digest:
    return _ALGORITHMS[header.removeprefix(PREFIX)]()


def asked_for(headers: Mapping[str, str]) -> str | None:
    """The header of the checksum that a request names by its algorithm."""
    name = headers.get(f"{PREFIX}algorithm") or headers.get("x-amz-sdk-checksum-algorithm")
    if name and name.lower() not in _ALGORITHMS:
        raise not_implemented(f"the checksum {name!r:.40}")
    return PREFIX + name.lower() if name else None


def algorithm_of(header: str) -> str:
    return header.removeprefix(PREFIX).upper()


def types_for(header: str) -> tuple[str, ...]:
    """The ways in which the checksums of parts can be summed up, the default first."""
    algorithm = header.removeprefix(PREFIX)
    if algorithm == "crc64nvme":
        return (WHOLE,)
    return (COMPOSITE, WHOLE) if algorithm in _COMBINERS else (COMPOSITE,)


def type_of(fields: Mapping[str, str]) -> str | None:
    """None if there is no checksum. A composite one ends in the number of its parts."""
    values = "".join(checksums_in(fields).values())
    return (COMPOSITE if "-" in values else WHOLE) if values else None


def encoded(digest: bytes) -> str:
    return base64.b64encode(digest).decode()


def checksums_in(fields: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in fields.items() if name in HEADERS}


def as_headers(fields: Mapping[str, str]) -> dict[str, str]:
    kind = type_of(fields)
    return {**checksums_in(fields), TYPE: kind} if kind else {}


def as_elements(fields: Mapping[str, str]) -> dict[str, str]:
    return {f"Checksum{algorithm_of(name)}": value for name, value in checksums_in(fields).items()}


def as_typed_elements(fields: Mapping[str, str]) -> dict[str, str | None]:
    return {**as_elements(fields), "ChecksumType": type_of(fields)}


def require_form(code: str, name: str, sent: str, digest: Digest) -> None:
    size = len(digest.digest())
    with suppress(ValueError):
        if len(base64.b64decode(sent, validate=True)) == size:
            return
    raise S3Error(code, f"{name} must be {size} bytes in Base64, not {sent!r:.100}")


def require_equal(name: str, sent: str, computed: str) -> None:
    if sent != computed:
        raise S3Error("BadDigest", f"{name} is {sent!r:.100}, but the bytes have {computed}")


def of_parts(header: str, parts: Sequence[tuple[str, int]]) -> dict[str, str]:
    """The parts' checksums and sizes summed up, by type. Only a CRC has both types."""
    algorithm = header.removeprefix(PREFIX)
    digests = [base64.b64decode(checksum) for checksum, _ in parts]
    composite = _ALGORITHMS[algorithm]()
    composite.update(b"".join(digests))
    forms = {COMPOSITE: f"{encoded(composite.digest())}-{len(parts)}"}
    if combine := _COMBINERS.get(algorithm):
        whole = 0
        for digest, (_, size) in zip(digests, parts, strict=True):
            whole = combine(whole, int.from_bytes(digest), size) if size else whole
        forms[WHOLE] = encoded(whole.to_bytes(len(digests[0])))
    return forms
