"""Putting, copying and deleting objects."""

from collections.abc import AsyncIterable, Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from urllib.parse import unquote

from starlette.responses import Response

from coldspin.service._conditions import lists_tag
from coldspin.service._s3 import _checksums as checksums
from coldspin.service._s3 import _xml
from coldspin.service._s3._call import Body, Call
from coldspin.service._s3._errors import S3Error, not_implemented
from coldspin.service._s3._reading import (
    check_conditions,
    closed_on_error,
    date_seconds,
    open_object,
    pieces,
)
from coldspin.service._s3._records import (
    BUCKETS,
    check_bucket,
    metadata_from,
    object_headers,
    objects_of,
    quoted_etag,
    removals,
    require_bucket,
)
from coldspin.service._s3._write_headers import COPY_SOURCE, copy_span, require_length
from coldspin.store import BlockReader, Edit, Lookup, Part, Record, check_key

_MAX_DELETES = 1000

Place = Callable[[Lookup, Part, Mapping[str, str]], Edit]
"""Where new bytes go, given their ETag and checksums. It raises to refuse them."""


def checksum_algorithm(call: Call) -> str | None:
    algorithm = call.headers.get("x-amz-checksum-algorithm", "").lower()
    if algorithm and algorithm not in checksums.ALGORITHMS:
        raise not_implemented(f"the checksum {algorithm!r:.40}")
    return algorithm or None


async def store_body(call: Call, place: Place, algorithm: str | None) -> Response:
    require_length(call)
    body = Body(call)
    body.also_compute(algorithm)
    record = await _store(call, body, body.chunks(), body.length or 0, place)
    return Response(
        headers={"ETag": quoted_etag(record), **checksums.checksums_in(record.metadata)}
    )


async def open_source(call: Call) -> BlockReader:
    async for chunk in Body(call, has_own_checksums=False).chunks():
        if chunk:
            raise S3Error("InvalidArgument", f"a request with {COPY_SOURCE} must have no body")
    path, _, version = call.headers[COPY_SOURCE].partition("?")
    if version not in ("", "versionId=null"):
        raise not_implemented("versions")
    decoded = unquote(path.encode("latin-1"), errors="surrogateescape")
    bucket, _, key = decoded.removeprefix("/").partition("/")
    check_key(bucket)
    reader = await open_object(call, bucket, key)
    with closed_on_error(reader):
        check_conditions(call, reader.record, f"{COPY_SOURCE}-")
    return reader


async def store_copy(
    call: Call, source: BlockReader, place: Place, algorithm: str | None
) -> Record:
    """Takes the reader over."""
    with closed_on_error(source):
        start, end = copy_span(call, source.record.size)
        # The request's framing and checksums do not describe the source's bytes.
        body = Body(replace(call, headers={}))
        body.also_compute(algorithm)
    with closing(await call.context.blocks.download(source, start, end)) as download:
        return await _store(call, body, body.hashed(pieces(download)), end - start, place)


def copy_result(root: str, record: Record) -> Response:
    fields = {"ETag": quoted_etag(record), "LastModified": _xml.timestamp(record.modified_ns)}
    return _xml.document(root, fields | checksums.as_elements(record.metadata))


def check_target(call: Call, lookup: Lookup) -> Record | None:
    """The object that a write or a delete replaces, if its conditions hold."""
    require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
    current = lookup(objects_of(call.bucket), call.key)
    etag = current.metadata["etag"] if current else None
    match, none_match = call.headers.get("if-match"), call.headers.get("if-none-match")
    if match and not current:
        raise S3Error("NoSuchKey", f"there is no object {call.key!r}")
    if match and not lists_tag(match, etag, weak=False):
        raise S3Error("PreconditionFailed", "the object has another ETag")
    if none_match and lists_tag(none_match, etag, weak=True):
        raise S3Error("PreconditionFailed", "the object exists")
    until = None if match else date_seconds(call.headers.get("if-unmodified-since"))
    if current and until is not None and current.modified_ns // 10**9 > until:
        raise S3Error("PreconditionFailed", "the object has changed since then")
    return current


async def put_object(call: Call) -> Response:
    await check_bucket(call.context, call.bucket)
    return await store_body(call, _as_object(call, metadata_from(call)), checksum_algorithm(call))


async def copy_object(call: Call) -> Response:
    directive = call.headers.get("x-amz-metadata-directive", "COPY")
    if directive not in ("COPY", "REPLACE"):
        raise S3Error("InvalidArgument", "x-amz-metadata-directive must be COPY or REPLACE")
    await check_bucket(call.context, call.bucket)
    given, algorithm = metadata_from(call), checksum_algorithm(call)
    source = await open_source(call)
    old = source.record
    metadata = given if directive == "REPLACE" else object_headers(old.metadata)
    if (old.namespace, old.key) == (objects_of(call.bucket), call.key) and not algorithm:
        source.close()
        record = await _relabel(call, old, metadata)
    else:
        record = await store_copy(call, source, _as_object(call, metadata), algorithm)
    return copy_result("CopyObjectResult", record)


async def delete_object(call: Call) -> Response:
    def change(lookup: Lookup) -> Sequence[Edit]:
        return [Edit(objects_of(call.bucket), call.key)] if check_target(call, lookup) else []

    await call.context.blocks.commit(change)
    return Response(status_code=204)


async def delete_objects(call: Call) -> Response:
    request = await call.xml("Delete")
    objects = [] if request is None else request.findall("Object")
    if request is None or not 1 <= len(objects) <= _MAX_DELETES:
        raise S3Error("MalformedXML", f"a request deletes 1 to {_MAX_DELETES} objects")
    for field in (field for each in objects for field in each):
        if field.tag != "Key" and (field.tag, field.text) != ("VersionId", "null"):
            raise not_implemented(f"deleting by {field.tag}")
    keys = [each.findtext("Key", "") for each in objects]
    for key in keys:
        check_key(key)

    def change(lookup: Lookup) -> Sequence[Edit]:
        require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        return removals(lookup, objects_of(call.bucket), keys)

    await call.context.blocks.commit(change)
    is_quiet = request.findtext("Quiet", "").lower() == "true"
    return _xml.document(
        "DeleteResult", {"Deleted": [] if is_quiet else [{"Key": k} for k in keys]}
    )


def _as_object(call: Call, metadata: Mapping[str, str]) -> Place:
    def place(lookup: Lookup, part: Part, summary: Mapping[str, str]) -> Edit:
        check_target(call, lookup)
        return Edit(objects_of(call.bucket), call.key, (part,), {**metadata, **summary})

    return place


async def _store(
    call: Call, body: Body, chunks: AsyncIterable[bytes], length: int, place: Place
) -> Record:
    blocks = call.context.blocks
    with call.context.store.upload(length) as upload:
        await blocks.receive(upload, chunks)
        part, summary = upload.part(), body.summary()
        (record,) = await blocks.commit(lambda lookup: [place(lookup, part, summary)], upload)
    return record


async def _relabel(call: Call, old: Record, headers: Mapping[str, str]) -> Record:
    """A copy onto itself, as rclone makes to set a time, keeps the bytes where they are."""

    def change(lookup: Lookup) -> Sequence[Edit]:
        current = check_target(call, lookup)
        if not current or current.parts != old.parts:
            raise S3Error("PreconditionFailed", "the object changed while it was copied")
        kept = {"etag": old.metadata["etag"], **checksums.checksums_in(old.metadata)}
        return [Edit(old.namespace, old.key, old.parts, {**headers, **kept})]

    (record,) = await call.context.blocks.commit(change)
    return record
