"""The checksums of the x-amz-checksum-* headers."""

import base64
import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

from awscrt import checksums as crc

from coldspin.service._s3._errors import S3Error

PREFIX = "x-amz-checksum-"


class Digest(Protocol):
    def update(self, data: bytes, /) -> None: ...

    def digest(self) -> bytes: ...


class _Crc:
    def __init__(self, function: Callable[[bytes, int], int], size: int) -> None:
        self._function, self._size, self._value = function, size, 0

    def update(self, data: bytes, /) -> None:
        self._value = self._function(data, self._value)

    def digest(self) -> bytes:
        return self._value.to_bytes(self._size)


ALGORITHMS: Mapping[str, Callable[[], Digest]] = {
    "crc32": partial(_Crc, crc.crc32, 4),
    "crc32c": partial(_Crc, crc.crc32c, 4),
    "crc64nvme": partial(_Crc, crc.crc64nvme, 8),
    "sha1": hashlib.sha1,
    "sha256": hashlib.sha256,
}
HEADERS = frozenset(PREFIX + name for name in ALGORITHMS)
_COMBINERS = {
    "crc32": crc.combine_crc32,
    "crc32c": crc.combine_crc32c,
    "crc64nvme": crc.combine_crc64nvme,
}


def encoded(digest: bytes) -> str:
    return base64.b64encode(digest).decode()


def checksums_in(fields: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in fields.items() if name in HEADERS}


def as_elements(fields: Mapping[str, str]) -> dict[str, str]:
    return {f"Checksum{n.removeprefix(PREFIX).upper()}": v for n, v in checksums_in(fields).items()}


def require_equal(name: str, sent: str, computed: str) -> None:
    if sent != computed:
        raise S3Error("BadDigest", f"{name} is {sent!r:.100}, but the bytes have {computed}")


def of_parts(header: str, parts: Sequence[tuple[str, int]]) -> list[str]:
    """Both ways to sum up the parts' checksums and sizes: composite, and for a CRC, whole."""
    algorithm = header.removeprefix(PREFIX)
    digests = [base64.b64decode(checksum) for checksum, _ in parts]
    composite = ALGORITHMS[algorithm]()
    composite.update(b"".join(digests))
    forms = [f"{encoded(composite.digest())}-{len(parts)}"]
    if combine := _COMBINERS.get(algorithm):
        whole = 0
        for digest, (_, size) in zip(digests, parts, strict=True):
            whole = combine(whole, int.from_bytes(digest), size) if size else whole
        forms.append(encoded(whole.to_bytes(len(digests[0]))))
    return forms
