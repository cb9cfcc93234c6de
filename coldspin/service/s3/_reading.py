"""Reading objects and their attributes."""

from collections.abc import Iterator
from contextlib import contextmanager
from wsgiref.handlers import format_date_time

from starlette.responses import Response

from coldspin.service.http import DownloadResponse, loss_headers, parse_range
from coldspin.service.s3 import _checksums as checksums
from coldspin.service.s3 import _xml
from coldspin.service.s3._body import optional_xml
from coldspin.service.s3._call import Call, header_text
from coldspin.service.s3._errors import S3Error, not_implemented
from coldspin.service.s3._preconditions import ON_READS, check_read
from coldspin.service.s3._records import (
    PART_CHECKSUMS,
    STORAGE_CLASS,
    STORED_HEADERS,
    is_multipart,
    modified_seconds,
    no_such_key,
    object_headers,
    quoted_etag,
    require_known,
    storage_class,
    tags_in,
)
from coldspin.service.s3._rules import Rules, expiry_headers
from coldspin.service.storage import objects_of
from coldspin.store import BlockReader, Record

OVERRIDES = tuple(f"response-{name}" for name in STORED_HEADERS)

# Clients read these classes only once they are told of a restored copy. Ours lasts until 2200.
_ARCHIVE_CLASSES = ("GLACIER", "DEEP_ARCHIVE")
_RESTORED_UNTIL = 7_258_118_400
_RESTORED = f'ongoing-request="false", expiry-date="{format_date_time(_RESTORED_UNTIL)}"'
_ATTRIBUTES = ("ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize")
_NOT_PLAIN = ON_READS | {"range"}

_Span = tuple[int, int]


async def open_object(call: Call, bucket: str, key: str) -> BlockReader:
    reader = await call.context.blocks.open(key, objects_of(bucket))
    if reader is None:
        await call.find_bucket(bucket)
        raise no_such_key(key)
    with closed_on_error(reader):
        require_known(reader.record)
    return reader


@contextmanager
def closed_on_error(reader: BlockReader) -> Iterator[None]:
    try:
        yield
    except BaseException:
        reader.close()
        raise


async def get_object(call: Call) -> Response:
    """Answers HEAD too, which touches no disk."""
    rules = await call.rule_book.rules_if_known(call.bucket)
    if small := await _whole_if_small(call, rules):
        return small
    reader = await open_object(call, call.bucket, call.key)
    record = reader.record
    with closed_on_error(reader):
        check_read(call.headers, record)
        headers = _headers(call, record, rules)
        number = call.part_number() if "partNumber" in call.query else None
        span = _range(call, record, headers) if number is None else _part_span(call, record, number)
    start, end = span or (0, record.size)
    status = 206 if span and start < end else 200
    if status == 206:
        headers["content-range"] = f"bytes {start}-{end - 1}/{record.size}"
    headers |= _checksum_headers(call, record, number, span)
    if call.request.method == "HEAD":
        reader.close()
        headers |= loss_headers(await call.context.blocks.is_lost(record))
        return Response(None, status, {**headers, "content-length": str(end - start)})
    download = await call.context.blocks.download(reader, start, end)
    headers["coldspin-read"] = download.way
    return DownloadResponse(download, status, headers, call.context.settings.client_timeout)


async def get_attributes(call: Call) -> Response:
    names = call.headers.get("x-amz-object-attributes", "").replace(",", " ").split()
    if not names or not set(names) <= set(_ATTRIBUTES):
        raise S3Error("InvalidArgument", f"x-amz-object-attributes takes {', '.join(_ATTRIBUTES)}")
    record = await call.find_target()
    check_read(call.headers, record)
    fields = {
        "ETag": record.metadata["etag"],
        "Checksum": _bare_checksums(record),
        "ObjectParts": _part_listing(call, record) if is_multipart(record) else None,
        "StorageClass": storage_class(record),
        "ObjectSize": record.size,
    }
    chosen = {name: value for name, value in fields.items() if name in names}
    headers = {"last-modified": format_date_time(modified_seconds(record))}
    return _xml.document("GetObjectAttributesResponse", chosen, headers=headers)


async def list_annotations(call: Call) -> Response:
    """No object has any. The AWS CLI asks before it copies one with all its properties."""
    await call.find_target()
    return _xml.document("ListObjectAnnotationsOutput", {"Annotations": "", "AnnotationCount": 0})


async def restore_object(call: Call) -> Response:
    """Every object can be read at once. 200 is S3's answer for one that is already restored."""
    await call.find_target()
    request = await optional_xml(call, "RestoreRequest")
    for element in () if request is None else request:
        if element.tag not in ("Days", "GlacierJobParameters", "Tier", "Description"):
            raise not_implemented(f"a restore with {element.tag:.40}")
    return Response()


def restore_status(record: Record) -> dict[str, object] | None:
    status = {"IsRestoreInProgress": False, "RestoreExpiryDate": _xml.timestamp(_RESTORED_UNTIL)}
    return status if storage_class(record) in _ARCHIVE_CLASSES else None


async def _whole_if_small(call: Call, rules: Rules) -> Response | None:
    """Small objects in the page cache are read together, for all the requests that wait."""
    is_plain = not call.query.keys() - {"x-id"} and _NOT_PLAIN.isdisjoint(call.headers)
    if not (is_plain and call.request.method == "GET"):
        return None
    blocks = call.context.blocks
    if not (found := await blocks.read_small(call.key, objects_of(call.bucket))):
        return None
    record, data = found
    headers = _headers(call, record, rules) | _checksum_headers(call, record, None, None)
    return Response(data, 200, {**headers, "coldspin-read": blocks.quick_way})


def _headers(call: Call, record: Record, rules: Rules) -> dict[str, str]:
    headers = {
        "content-type": "binary/octet-stream",
        **object_headers(record.metadata),
        "etag": quoted_etag(record),
        "last-modified": format_date_time(modified_seconds(record)),
        "accept-ranges": "bytes",
        **expiry_headers(rules, record),
    }
    for name, value in call.query.items():
        if name in OVERRIDES:
            headers[name.removeprefix("response-")] = header_text(name, value)
    if named_class := record.metadata.get(STORAGE_CLASS):
        headers[STORAGE_CLASS] = named_class
    if named_class in _ARCHIVE_CLASSES:
        headers["x-amz-restore"] = _RESTORED
    if tags := tags_in(record.metadata):
        headers["x-amz-tagging-count"] = str(len(tags))
    if "partNumber" in call.query and is_multipart(record):
        headers["x-amz-mp-parts-count"] = str(len(record.parts))
    return headers


def _range(call: Call, record: Record, headers: dict[str, str]) -> _Span | None:
    """None for the whole object."""
    validators = (None, headers["etag"], headers["last-modified"])
    if "range" not in call.headers or call.headers.get("if-range") not in validators:
        return None
    return parse_range(call.headers["range"], record.size)


def _part_span(call: Call, record: Record, number: int) -> _Span:
    if "range" in call.headers:
        raise S3Error("InvalidRequest", "ask for a Range or a partNumber, not both")
    if number > len(record.parts):
        raise S3Error("InvalidPartNumber", f"the object's last part is {len(record.parts)}")
    start = sum(part.size for part in record.parts[: number - 1])
    return start, start + record.parts[number - 1].size


def _checksum_headers(
    call: Call, record: Record, number: int | None, span: _Span | None
) -> dict[str, str]:
    """Of just the bytes that are sent, since a client will verify them."""
    if call.headers.get("x-amz-checksum-mode", "").upper() != "ENABLED":
        return {}
    whole = checksums.as_headers(record.metadata)
    if number and is_multipart(record):
        own = _part_checksums(record)[number - 1]
        return own and {**own, checksums.TYPE: whole[checksums.TYPE]}
    return whole if span in (None, (0, record.size)) else {}


def _part_checksums(record: Record) -> list[dict[str, str]]:
    """One for each part; empty where they were not kept."""
    if PART_CHECKSUMS not in record.metadata:
        return [{} for _ in record.parts]
    header, *values = record.metadata[PART_CHECKSUMS].split()
    return [{header: value} for value in values]


def _bare_checksums(record: Record) -> dict[str, str | None] | None:
    """Here alone, S3 leaves the number of parts off a composite checksum."""
    elements = checksums.as_typed_elements(record.metadata)
    bare = {tag: value and value.partition("-")[0] for tag, value in elements.items()}
    return bare if any(bare.values()) else None


def _part_listing(call: Call, record: Record) -> dict[str, object]:
    marker, limit = call.number("x-amz-part-number-marker", 0), call.page_size("x-amz-max-parts")
    numbered = list(enumerate(zip(record.parts, _part_checksums(record), strict=True), 1))
    page = numbered[marker : marker + limit]
    return {
        "PartsCount": len(numbered),
        "PartNumberMarker": marker,
        "NextPartNumberMarker": page[-1][0] if page else None,
        "MaxParts": limit,
        "IsTruncated": bool(page) and marker + limit < len(numbered),
        "Part": [
            {"PartNumber": number, "Size": part.size, **checksums.as_elements(own)}
            for number, (part, own) in page
        ],
    }
