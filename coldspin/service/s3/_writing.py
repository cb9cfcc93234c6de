"""Putting and copying objects, and taking in the bytes of a part."""

from collections.abc import AsyncIterable, AsyncIterator, Callable, Mapping
from contextlib import closing
from dataclasses import replace
from urllib.parse import unquote

from starlette.responses import Response

from coldspin.disk_sim import Bytes
from coldspin.service.s3 import _checksums as checksums
from coldspin.service.s3 import _xml
from coldspin.service.s3._body import Body
from coldspin.service.s3._call import Call
from coldspin.service.s3._description import described_by, describes, description_of_copy
from coldspin.service.s3._errors import S3Error, not_implemented
from coldspin.service.s3._placing import commit, placement, refuse_early
from coldspin.service.s3._preconditions import check_read
from coldspin.service.s3._reading import closed_on_error, open_object
from coldspin.service.s3._records import UPLOAD_ID, modified_seconds, quoted_etag
from coldspin.service.s3._rights import require
from coldspin.service.s3._rules import expiry_headers
from coldspin.service.s3._write_headers import COPY_SOURCE, copy_span, require_length
from coldspin.service.storage import MODIFIED, Download, objects_of
from coldspin.store import BlockReader, Edit, Lookup, Part, Record, check_key

Place = Callable[[Lookup, Part, Mapping[str, str]], Edit]
"""Where new bytes go, given their ETag and checksums. It raises to refuse them."""


async def put_object(call: Call) -> Response:
    rules, description = await call.rule_book.rules_of(call.bucket), described_by(call.headers)
    body = request_body(call, checksums.asked_for(call.headers))
    await refuse_early(call, body.length)
    record = await store_body(call, body, _as_object(call, description))
    headers = checksums.as_headers(record.metadata) | expiry_headers(rules, record)
    return Response(headers={"ETag": quoted_etag(record), **headers})


async def copy_object(call: Call) -> Response:
    call.answer.keep_alive()
    rules, checksum = await call.rule_book.rules_of(call.bucket), checksums.asked_for(call.headers)
    source = await open_source(call)
    old = source.record
    is_onto_itself = (old.namespace, old.key) == (objects_of(call.bucket), call.key)
    with closed_on_error(source):
        description = description_of_copy(call.headers, old.metadata)
        start, end = copy_span(call, old.size)
        if is_onto_itself and end - start < old.size:
            raise S3Error("InvalidArgument", "a copy of a range onto its source would cut it short")
        await refuse_early(call, end - start)
    if is_onto_itself and not checksum:
        source.close()
        record = await _relabel(call, old)
    else:
        checksum = checksum or min(checksums.checksums_in(old.metadata), default=None)
        record = await store_copy(call, source, checksum, _as_object(call, description))
    fields = copy_result(record) | checksums.as_typed_elements(record.metadata)
    return _xml.document("CopyObjectResult", fields, headers=expiry_headers(rules, record))


def request_body(call: Call, checksum: str | None) -> Body:
    require_length(call)
    body = Body(call)
    body.also_compute(checksum)
    return body


async def store_body(call: Call, body: Body, place: Place) -> Record:
    return await _store(call, body, body.chunks(), body.length or 0, place)


async def open_source(call: Call) -> BlockReader:
    path, _, version = call.headers[COPY_SOURCE].partition("?")
    if version not in ("", "versionId=null"):
        raise not_implemented("versions")
    decoded = unquote(path.encode("latin-1"), errors="surrogateescape")
    bucket, _, key = decoded.removeprefix("/").partition("/")
    if not (bucket and key):
        raise S3Error("InvalidArgument", f"{COPY_SOURCE} must be BUCKET/KEY")
    check_key(bucket)
    require(call.caller, "read", bucket, key)
    reader = await open_object(call, bucket, key)
    with closed_on_error(reader):
        check_read(call.headers, reader.record, f"{COPY_SOURCE}-")
    return reader


async def store_copy(call: Call, source: BlockReader, checksum: str | None, place: Place) -> Record:
    """Takes the reader over."""
    with closed_on_error(source):
        start, end = copy_span(call, source.record.size)
        # The request's framing and checksums do not describe the source's bytes.
        body = Body(replace(call, headers={}))
        body.also_compute(checksum)
    with closing(await call.context.blocks.download(source, start, end)) as download:
        return await _store(call, body, body.hashed(_pieces(download)), end - start, place)


def copy_result(record: Record) -> dict[str, str | None]:
    return {"ETag": quoted_etag(record), "LastModified": _xml.timestamp(modified_seconds(record))}


def _as_object(call: Call, description: Mapping[str, str]) -> Place:
    return lambda lookup, part, summary: placement(
        call, lookup, (part,), {**description, **summary}
    )


async def _pieces(download: Download) -> AsyncIterator[Bytes]:
    while buffers := await download.read():
        for buffer in buffers:
            yield buffer


async def _store(
    call: Call, body: Body, chunks: AsyncIterable[Bytes], length: int, place: Place
) -> Record:
    with call.context.store.upload(length) as upload:
        await call.context.blocks.receive(upload, chunks)
        part, summary = upload.part(), await body.verified_summary()
        return await commit(call, lambda lookup: [place(lookup, part, summary)], upload)


async def _relabel(call: Call, old: Record) -> Record:
    """A copy onto itself, as rclone makes to set a time, keeps the bytes where they are."""

    def decide(lookup: Lookup) -> list[Edit]:
        current = lookup(old.namespace, old.key)
        if not current or current.parts != old.parts:
            raise S3Error("PreconditionFailed", "the object changed while it was copied")
        kept = {
            name: value
            for name, value in current.metadata.items()
            if not describes(name) and name not in (MODIFIED, UPLOAD_ID)
        }
        description = description_of_copy(call.headers, current.metadata)
        return [placement(call, lookup, current.parts, description | kept)]

    return await commit(call, decide)
