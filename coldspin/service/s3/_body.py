"""A request's body, with every checksum verified."""

import hashlib
from collections.abc import AsyncIterable, AsyncIterator
from xml.etree.ElementTree import Element

from coldspin.disk_sim import Bytes
from coldspin.service.http import body_chunks
from coldspin.service.s3 import _checksums as checksums
from coldspin.service.s3 import _xml
from coldspin.service.s3._call import Call, whole_number
from coldspin.service.s3._chunked import ChunkDecoder
from coldspin.service.s3._errors import S3Error, not_implemented
from coldspin.service.s3._hashing import Hasher
from coldspin.service.s3._signature_v4 import UNSIGNED_PAYLOAD

_SIGNED_STREAMS = (
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
)
_UNSIGNED_STREAM = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
_DECODED_LENGTH = "x-amz-decoded-content-length"
# Framing is taken off in a thread, in batches; a small body costs less than the hand-over.
_BATCH_BYTES = 1 << 20
_INLINE_BYTES = 16 << 10


class Body:
    """The bytes count only once `verified_summary` has returned."""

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
            name: checksums.digest_for(name) for name in {*self._sent, *self._trailers}
        }
        self._md5 = hashlib.md5(usedforsecurity=False)
        for name, value in self._sent.items():
            checksums.require_form("InvalidRequest", name, value, self._digests[name])
        if "content-md5" in headers:
            checksums.require_form(
                "InvalidDigest", "Content-MD5", headers["content-md5"], self._md5
            )
        is_hashed = not self._decoder and self._payload != UNSIGNED_PAYLOAD
        self._sha256 = hashlib.sha256() if is_hashed else None
        self._size = 0
        self._hasher = Hasher(
            call.context, [*filter(None, [self._md5, self._sha256]), *self._digests.values()]
        )

    def also_compute(self, header: str | None) -> None:
        if header and header not in self._digests:
            self._digests[header] = checksums.digest_for(header)
            self._hasher.digests.append(self._digests[header])

    def chunks(self) -> AsyncIterator[Bytes]:
        chunks = body_chunks(self._call.request, self._call.context.settings.client_timeout)
        return self.hashed(self._decoded(self._decoder, chunks) if self._decoder else chunks)

    async def hashed(self, source: AsyncIterable[Bytes]) -> AsyncIterator[Bytes]:
        async for chunk in source:
            self._size += len(chunk)
            await self._hasher.add(chunk)
            yield chunk

    async def verified_summary(self) -> dict[str, str]:
        """The ETag and the checksums, as they are stored."""
        await self._hasher.finish()
        computed = {name: checksums.encoded(each.digest()) for name, each in self._digests.items()}
        self._verify(computed)
        return {"etag": self._md5.hexdigest(), **computed}

    async def _decoded(
        self, decoder: ChunkDecoder, source: AsyncIterable[bytes]
    ) -> AsyncIterator[bytes]:
        run, batch = self._call.context.blocks.run, bytearray()
        async for chunk in source:
            batch += chunk
            if len(batch) >= _BATCH_BYTES:
                yield await run(decoder.feed, batch)
                batch = bytearray()
        yield await run(decoder.feed, batch) if len(batch) > _INLINE_BYTES else decoder.feed(batch)

    def _verify(self, computed: dict[str, str]) -> None:
        trailers = self._decoder.finish() if self._decoder else {}
        if trailers.keys() != self._trailers:
            raise S3Error("MalformedTrailerError", "the trailers are not those in x-amz-trailer")
        if self.length not in (None, self._size):
            raise S3Error("IncompleteBody", f"the body has {self._size} bytes, not {self.length}")
        if self._sha256 and self._sha256.hexdigest() != self._payload.lower():
            raise S3Error("XAmzContentSHA256Mismatch", "the body does not match its SHA-256")
        if (md5 := self._call.headers.get("content-md5")) is not None:
            checksums.require_equal("Content-MD5", md5, checksums.encoded(self._md5.digest()))
        for name, sent in [*self._sent.items(), *trailers.items()]:
            checksums.require_equal(name, sent, computed[name])


async def optional_xml(call: Call, root: str, *, has_own_checksums: bool = True) -> Element | None:
    body, content = Body(call, has_own_checksums=has_own_checksums), bytearray()
    too_long = S3Error("MaxMessageLengthExceeded", "an XML body may have at most 4 MiB")
    if (body.length or 0) > _xml.MAX_BODY_BYTES:
        raise too_long
    async for chunk in body.chunks():
        content += chunk
        if len(content) > _xml.MAX_BODY_BYTES:
            raise too_long
    await body.verified_summary()
    return await call.context.blocks.run(_xml.parse, bytes(content), root) if content else None


async def required_xml(call: Call, root: str, *, has_own_checksums: bool = True) -> Element:
    document = await optional_xml(call, root, has_own_checksums=has_own_checksums)
    if document is None:
        raise _xml.malformed(f"the body must be a {root}")
    return document


async def require_no_body(call: Call) -> None:
    """A checksum that is sent all the same must be that of no bytes."""
    body = Body(call)
    async for chunk in body.chunks():
        if chunk:
            raise S3Error("InvalidArgument", "this request must have no body")
    await body.verified_summary()


def _decoder(call: Call, payload: str) -> ChunkDecoder | None:
    if payload == _UNSIGNED_STREAM:
        return ChunkDecoder(None)
    if payload in _SIGNED_STREAMS and call.signer:
        return ChunkDecoder(call.signer)
    if payload.startswith("STREAMING-"):
        raise not_implemented(f"{payload:.60} with this signature")
    if "aws-chunked" in call.headers.get("content-encoding", "").lower():
        raise S3Error("InvalidRequest", "aws-chunked needs a STREAMING x-amz-content-sha256")
    return None
