"""Reading objects: for GET and HEAD, and as the source of a copy."""

from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from email.utils import formatdate, parsedate_to_datetime

from starlette.responses import Response

from coldspin.disk_sim._volume import Bytes
from coldspin.service._async_store import Download
from coldspin.service._conditions import lists_tag, parse_range
from coldspin.service._s3 import _xml
from coldspin.service._s3._call import Call, header_text
from coldspin.service._s3._checksums import checksums_in
from coldspin.service._s3._errors import S3Error
from coldspin.service._s3._records import (
    STORED_HEADERS,
    check_bucket,
    object_headers,
    objects_of,
    quoted_etag,
)
from coldspin.service._streaming import DownloadResponse
from coldspin.store import BlockReader, Record

OVERRIDES = tuple(f"response-{name}" for name in STORED_HEADERS)


async def open_object(call: Call, bucket: str, key: str) -> BlockReader:
    reader = await call.context.blocks.open(key, objects_of(bucket))
    if reader is None:
        await check_bucket(call.context, bucket)
        raise S3Error("NoSuchKey", f"there is no object {key!r}")
    return reader


@contextmanager
def closed_on_error(reader: BlockReader) -> Iterator[None]:
    try:
        yield
    except BaseException:
        reader.close()
        raise


async def pieces(download: Download) -> AsyncIterator[Bytes]:
    while buffers := await download.read():
        for buffer in buffers:
            yield buffer


def check_conditions(call: Call, record: Record, prefix: str = "") -> None:
    """With a prefix they are a copy's, where an unchanged source is a failure too."""
    etag, modified = record.metadata["etag"], record.modified_ns // 10**9
    match, none_match = (call.headers.get(prefix + name) for name in ("if-match", "if-none-match"))
    until, since = (
        date_seconds(call.headers.get(f"{prefix}if-{name}-since"))
        for name in ("unmodified", "modified")
    )
    if not lists_tag(match, etag, weak=False) if match else until is not None and modified > until:
        raise S3Error("PreconditionFailed", "the object is not the version that was asked for")
    if lists_tag(none_match, etag, weak=True) if none_match else since and modified <= since:
        code = "PreconditionFailed" if prefix else "NotModified"
        raise S3Error(code, "the object has not changed", {"ETag": quoted_etag(record)})


async def get_object(call: Call) -> Response:
    """Answers HEAD too, which touches no disk."""
    reader = await open_object(call, call.bucket, call.key)
    record = reader.record
    with closed_on_error(reader):
        check_conditions(call, record)
        headers = _headers(call, record)
        validators = (None, headers["etag"], headers["last-modified"])
        is_unchanged = call.headers.get("if-range") in validators
        span = parse_range(call.headers.get("range"), record.size) if is_unchanged else None
    start, end = span or (0, record.size)
    if span:
        headers["content-range"] = f"bytes {start}-{end - 1}/{record.size}"
    elif call.headers.get("x-amz-checksum-mode", "").upper() == "ENABLED":
        headers |= checksums_in(record.metadata)
    status = 206 if span else 200
    if call.request.method == "HEAD":
        reader.close()
        return Response(None, status, {**headers, "content-length": str(end - start)})
    download = await call.context.blocks.download(reader, start, end)
    headers["coldspin-read"] = download.way
    return DownloadResponse(download, status, headers, call.context.settings.client_timeout)


async def get_tagging(call: Call) -> Response:
    """There are never any. The AWS CLI asks before it copies a large object."""
    (await open_object(call, call.bucket, call.key)).close()
    return _xml.document("Tagging", {"TagSet": ""})


def _headers(call: Call, record: Record) -> dict[str, str]:
    overrides = {
        name.removeprefix("response-"): header_text(name, call.query[name])
        for name in OVERRIDES
        if name in call.query
    }
    return {
        "content-type": "binary/octet-stream",
        **object_headers(record.metadata),
        **overrides,
        "etag": quoted_etag(record),
        "last-modified": formatdate(record.modified_ns // 10**9, usegmt=True),
        "accept-ranges": "bytes",
    }


def date_seconds(date: str | None) -> float | None:
    """None for a malformed date, which HTTP requires a read to ignore."""
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(date).timestamp() if date else None
    return None
