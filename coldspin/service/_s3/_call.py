"""One authenticated request, and its body with every checksum verified."""

import hashlib
import re
from collections.abc import AsyncIterable, AsyncIterator, Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from starlette.requests import Request

from coldspin.service._context import Context
from coldspin.service._s3 import _checksums as checksums
from coldspin.service._s3 import _xml
from coldspin.service._s3._chunked import ChunkDecoder
from coldspin.service._s3._errors import S3Error, not_implemented
from coldspin.service._s3._signature import UNSIGNED_PAYLOAD, Signer
from coldspin.service._streaming import body_chunks

_SIGNED_STREAMS = (
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
)
_UNSIGNED_STREAM = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
_DECODED_LENGTH = "x-amz-decoded-content-length"
# Hashing goes to a thread in batches; a small body costs less than the hand-over.
_BATCH_BYTES = 1 << 20
_INLINE_BYTES = 16 << 10


@dataclass
class Call:
    context: Context
    request: Request
    signer: Signer
    bucket: str
    key: str
    query: Mapping[str, str]
    # With those that a presigned URL carries in its query.
    headers: Mapping[str, str]

    @property
    def url(self) -> str:
        """As the client addressed it, with no query."""
        scope = self.request.scope
        return f"{scope['scheme']}://{self.headers.get('host', '')}{scope['raw_path'].decode()}"

    def number(self, name: str, default: int) -> int:
        return whole_number(name, self.query.get(name, str(default)))

    async def xml(self, root: str, *, has_own_checksums: bool = True) -> Element | None:
        """None for an empty body."""
        body, content = Body(self, has_own_checksums=has_own_checksums), bytearray()
        too_long = S3Error("MaxMessageLengthExceeded", "an XML body may have at most 4 MiB")
        if (body.length or 0) > _xml.MAX_BODY_BYTES:
            raise too_long
        async for chunk in body.chunks():
            content += chunk
            if len(content) > _xml.MAX_BODY_BYTES:
                raise too_long
        return await self.context.blocks.run(_xml.parse, bytes(content), root) if content else None


def whole_number(name: str, text: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", text):
        raise S3Error("InvalidArgument", f"{name} must be a whole number, not {text!r:.40}")
    return int(text)


def header_text(name: str, text: str) -> str:
    """A query's value as a header would carry it."""
    if not re.fullmatch(r"[\w-]+", name, re.ASCII) or re.search("[\x00-\x1f\x7f]", text):
        raise S3Error("InvalidArgument", f"{name!r:.60} cannot be sent as a header")
    return text.encode(errors="surrogateescape").decode("latin-1").strip(" ")


class Body:
    """The bytes count only once `chunks` has ended without an error."""

    def __init__(self, call: Call, *, has_own_checksums: bool = True) -> None:
        headers = call.headers
        self._call = call
        self._payload = headers.get("x-amz-content-sha256", UNSIGNED_PAYLOAD)
        self._decoder = _decoder(call, self._payload)
        # With no decoder too, so that framing which was not announced is never stored.
        name = _DECODED_LENGTH if self._decoder or _DECODED_LENGTH in headers else "content-length"
        self.length = whole_number(name, headers[name]) if name in headers else None
        self._sent = checksums.checksums_in(headers) if has_own_checksums else {}
        self._trailers = set(headers.get("x-amz-trailer", "").lower().replace(",", " ").split())
        if unknown := self._trailers - checksums.HEADERS:
            raise not_implemented(f"the trailer {min(unknown)}")
        self._digests = {
            header: checksums.ALGORITHMS[header.removeprefix(checksums.PREFIX)]()
            for header in {*self._sent, *self._trailers}
        }
        self._md5 = hashlib.md5(usedforsecurity=False)
        is_hashed = not self._decoder and self._payload != UNSIGNED_PAYLOAD
        self._sha256 = hashlib.sha256() if is_hashed else None
        self._size = 0

    def also_compute(self, algorithm: str | None) -> None:
        if algorithm:
            self._digests.setdefault(
                checksums.PREFIX + algorithm, checksums.ALGORITHMS[algorithm]()
            )

    def summary(self) -> dict[str, str]:
        """The ETag and the checksums, as they are stored."""
        digests = {name: checksums.encoded(each.digest()) for name, each in self._digests.items()}
        return {"etag": self._md5.hexdigest(), **digests}

    async def chunks(self) -> AsyncIterator[bytes]:
        call = self._call
        async for chunk in self.hashed(
            body_chunks(call.request, call.context.settings.client_timeout)
        ):
            yield chunk
        self._verify()

    async def hashed(self, source: AsyncIterable[bytes | memoryview]) -> AsyncIterator[bytes]:
        run, batch, size = self._call.context.blocks.run, [], 0
        async for chunk in source:
            batch.append(chunk)
            size += len(chunk)
            if size >= _BATCH_BYTES:
                yield await run(self._take, batch)
                batch, size = [], 0
        yield await run(self._take, batch) if size > _INLINE_BYTES else self._take(batch)

    def _take(self, batch: list[bytes | memoryview]) -> bytes:
        data = b"".join(batch)
        if self._decoder:
            data = self._decoder.feed(data)
        for digest in (self._md5, self._sha256, *self._digests.values()):
            if digest:
                digest.update(data)
        self._size += len(data)
        return data

    def _verify(self) -> None:
        trailers = self._decoder.finish() if self._decoder else {}
        if trailers.keys() != self._trailers:
            raise S3Error("MalformedTrailerError", "the trailers are not those in x-amz-trailer")
        if self.length not in (None, self._size):
            raise S3Error("IncompleteBody", f"the body has {self._size} bytes, not {self.length}")
        if self._sha256 and self._sha256.hexdigest() != self._payload.lower():
            raise S3Error("XAmzContentSHA256Mismatch", "the body does not match its SHA-256")
        if (md5 := self._call.headers.get("content-md5")) is not None:
            checksums.require_equal("Content-MD5", md5, checksums.encoded(self._md5.digest()))
        computed = self.summary()
        for name, sent in [*self._sent.items(), *trailers.items()]:
            checksums.require_equal(name, sent, computed[name])


def _decoder(call: Call, payload: str) -> ChunkDecoder | None:
    if payload in (*_SIGNED_STREAMS, _UNSIGNED_STREAM):
        return ChunkDecoder(None if payload == _UNSIGNED_STREAM else call.signer)
    if payload.startswith("STREAMING-"):
        raise not_implemented(f"{payload:.60}")
    if "aws-chunked" in call.headers.get("content-encoding", "").lower():
        raise S3Error("InvalidRequest", "aws-chunked needs a STREAMING x-amz-content-sha256")
    return None
