"""Listing buckets, objects, versions and uploads. Touches no disk."""

import base64
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from itertools import islice
from urllib.parse import quote

from starlette.responses import Response

from coldspin.service.s3 import _checksums as checksums
from coldspin.service.s3 import _xml
from coldspin.service.s3._acl import OWNER
from coldspin.service.s3._buckets import region_of
from coldspin.service.s3._call import Call
from coldspin.service.s3._errors import S3Error, not_implemented
from coldspin.service.s3._reading import restore_status
from coldspin.service.s3._records import every_record, modified_seconds, quoted_etag, storage_class
from coldspin.service.s3._uploads import upload_summary
from coldspin.service.storage import BUCKETS, Entry, entries_in, entry_for, objects_of, uploads_of

_MAX_BUCKETS = 10_000


class _Page:
    """What the listings within a bucket share."""

    def __init__(self, call: Call, size_name: str, entries: Iterable[Entry]) -> None:
        self._query = call.query
        if (encoding := call.query.get("encoding-type")) not in (None, "url"):
            raise S3Error("InvalidArgument", f"encoding-type must be url, not {encoding!r:.40}")
        self.size = call.page_size(size_name)
        found = list(islice(entries, self.size + 1))
        self.entries = found[: self.size]
        # Only if there is more to come.
        self.last = self.entries[-1] if len(found) > self.size > 0 else None
        self.records = [(self.encode(name), record) for name, record in self.entries if record]

    def encode(self, text: str) -> str:
        if "encoding-type" in self._query:
            return quote(text, errors="surrogateescape")
        return _xml.ListedName(text)

    def fields(self) -> dict[str, object]:
        return {
            "Prefix": self.encode(self._query.get("prefix", "")),
            "Delimiter": self.encode(self._query.get("delimiter", "")) or None,
            "EncodingType": self._query.get("encoding-type"),
            "IsTruncated": self.last is not None,
        }

    def common_prefixes(self) -> list[dict[str, str]]:
        return [{"Prefix": self.encode(name)} for name, record in self.entries if not record]


def _in_thread(listing: Callable[[Call], Response]) -> Callable[[Call], Awaitable[Response]]:
    async def handler(call: Call) -> Response:
        if call.bucket:
            await call.find_bucket()
        return await call.context.blocks.run(listing, call)

    return handler


@_in_thread
def list_buckets(call: Call) -> Response:
    query, limit = call.query, call.number("max-buckets", _MAX_BUCKETS)
    if not 1 <= limit <= _MAX_BUCKETS:
        raise S3Error("InvalidArgument", f"max-buckets must be from 1 to {_MAX_BUCKETS}")
    after = _from_token(query.get("continuation-token", ""))
    records = [
        record
        for record in every_record(call.context.store, BUCKETS, query.get("prefix", ""))
        if record.key > after
        and call.caller.sees(record.key)
        and query.get("bucket-region") in (None, region_of(record))
    ]
    # A client that knows nothing of pages must get them all.
    page = records[:limit] if "max-buckets" in query else records
    buckets = [
        {
            "Name": record.key,
            "CreationDate": _xml.timestamp(modified_seconds(record)),
            "BucketRegion": region_of(record),
        }
        for record in page
    ]
    fields = {
        "Owner": OWNER,
        "Buckets": {"Bucket": buckets},
        "ContinuationToken": _token(page[-1].key) if len(page) < len(records) else None,
        "Prefix": query.get("prefix"),
    }
    return _xml.document("ListAllMyBucketsResult", fields)


@_in_thread
def list_objects(call: Call) -> Response:
    marker = call.query.get("marker", "")
    page = _object_page(call, _start(call, "marker", "start-after"))
    fields = {
        "Marker": page.encode(marker),
        "NextMarker": page.last and page.encode(page.last.name),
    }
    return _objects(call, page, "ListBucketResult", fields, "Contents", {"Owner": OWNER})


@_in_thread
def list_objects_v2(call: Call) -> Response:
    query = call.query
    if query["list-type"] != "2":
        raise S3Error("InvalidArgument", "list-type must be 2, or left out")
    start, token = query.get("start-after", ""), query.get("continuation-token")
    page = _object_page(call, _start(call, "start-after", "marker"))
    fields = {
        "KeyCount": len(page.entries),
        "StartAfter": page.encode(start) or None,
        "ContinuationToken": token,
        "NextContinuationToken": page.last and _token(page.last.name),
    }
    owner = OWNER if query.get("fetch-owner", "").lower() == "true" else None
    return _objects(call, page, "ListBucketResult", fields, "Contents", {"Owner": owner})


@_in_thread
def list_versions(call: Call) -> Response:
    """Each object is its own only version, which S3 calls null."""
    marker, version = call.query.get("key-marker", ""), call.query.get("version-id-marker", "")
    if version not in ("", "null") or (version and not marker):
        raise S3Error("InvalidArgument", "version-id-marker must be null, and needs a key-marker")
    page = _object_page(call, marker)
    fields = {
        "KeyMarker": page.encode(marker),
        "VersionIdMarker": version,
        "NextKeyMarker": page.last and page.encode(page.last.name),
        "NextVersionIdMarker": page.last and "null",
    }
    extras = {"VersionId": "null", "IsLatest": True, "Owner": OWNER}
    return _objects(call, page, "ListVersionsResult", fields, "Version", extras)


@_in_thread
def list_uploads(call: Call) -> Response:
    key_marker, id_marker = call.query.get("key-marker", ""), call.query.get("upload-id-marker", "")
    page = _Page(call, "max-uploads", _upload_entries(call, key_marker, id_marker))
    last = page.last
    fields = {
        "Bucket": call.bucket,
        "KeyMarker": page.encode(key_marker),
        "UploadIdMarker": id_marker,
        "NextKeyMarker": last and page.encode(last.name),
        "NextUploadIdMarker": last and (last.record.key if last.record else ""),
        "MaxUploads": page.size,
        **page.fields(),
        "Upload": [upload_summary(record) | {"Key": name} for name, record in page.records],
        "CommonPrefixes": page.common_prefixes(),
    }
    return _xml.document("ListMultipartUploadsResult", fields)


def _start(call: Call, name: str, other_versions_name: str) -> str:
    query = call.query
    if token := query.get("continuation-token"):
        return _from_token(token)
    if query.get(other_versions_name) and not query.get(name):
        raise not_implemented(f"{other_versions_name} in place of {name}")
    return query.get(name, "")


def _object_page(call: Call, start: str) -> _Page:
    prefix, delimiter = call.query.get("prefix", ""), call.query.get("delimiter", "")
    entries = entries_in(call.context.store, objects_of(call.bucket), prefix, delimiter, start)
    return _Page(call, "max-keys", entries)


def _objects(
    call: Call,
    page: _Page,
    root: str,
    fields: Mapping[str, object],
    tag: str,
    extras: Mapping[str, object],
) -> Response:
    optional = call.headers.get("x-amz-optional-object-attributes") or None
    if optional not in (None, "RestoreStatus"):
        raise not_implemented(f"the attribute {optional!r:.40}")
    objects = [
        {
            "Key": name,
            "LastModified": _xml.timestamp(modified_seconds(record)),
            "ETag": quoted_etag(record),
            "ChecksumAlgorithm": [
                *map(checksums.algorithm_of, checksums.checksums_in(record.metadata))
            ],
            "ChecksumType": checksums.type_of(record.metadata),
            "Size": record.size,
            "StorageClass": storage_class(record),
            "RestoreStatus": optional and restore_status(record),
            **extras,
        }
        for name, record in page.records
    ]
    start = {"Name": call.bucket, "MaxKeys": page.size, **page.fields(), **fields}
    return _xml.document(root, {**start, tag: objects, "CommonPrefixes": page.common_prefixes()})


def _upload_entries(call: Call, key_marker: str, id_marker: str) -> Iterator[Entry]:
    prefix, delimiter = call.query.get("prefix", ""), call.query.get("delimiter", "")
    entries = {}
    for upload in every_record(call.context.store, uploads_of(call.bucket)):
        if upload.metadata["key"].startswith(prefix):
            entry = entry_for(upload.metadata["key"], upload, prefix, delimiter)
            entries[entry.name, upload.key if entry.record else ""] = entry
    # With no id to go on from, every upload of the marked key is passed over.
    return (entries[place] for place in sorted(entries) if place > (key_marker, id_marker or "~"))


def _token(name: str) -> str:
    return base64.urlsafe_b64encode(name.encode()).decode()


def _from_token(token: str) -> str:
    try:
        return base64.b64decode(token, b"-_", validate=True).decode()
    except ValueError:
        raise S3Error("InvalidArgument", "the continuation token is not one of ours") from None
