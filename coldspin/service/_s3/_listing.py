"""Listing objects, in both versions. Touches no disk."""

import base64
from collections.abc import Callable, Iterator
from itertools import islice
from urllib.parse import quote

from starlette.responses import Response

from coldspin.service._s3 import _xml
from coldspin.service._s3._buckets import OWNER
from coldspin.service._s3._call import Call
from coldspin.service._s3._errors import S3Error
from coldspin.service._s3._records import check_bucket, objects_of, quoted_etag
from coldspin.store import MAX_KEY_BYTES, Record

MAX_ENTRIES = 1000

_LAST_CHARACTER = "\U0010ffff"
_ROWS_PER_QUERY = 100


def encoder(call: Call) -> Callable[[str], str]:
    if (encoding := call.query.get("encoding-type")) not in (None, "url"):
        raise S3Error("InvalidArgument", f"encoding-type must be url, not {encoding!r:.40}")
    return (lambda text: quote(text, errors="surrogateescape")) if encoding else str


async def list_objects(call: Call) -> Response:
    await check_bucket(call.context, call.bucket)
    return await call.context.blocks.run(_listing, call)


def _listing(call: Call) -> Response:
    query, encode = call.query, encoder(call)
    if query.get("list-type") not in (None, "2"):
        raise S3Error("InvalidArgument", "list-type must be 2, or left out")
    is_second, token = "list-type" in query, query.get("continuation-token")
    start = query.get("start-after" if is_second else "marker", "")
    limit = min(call.number("max-keys", MAX_ENTRIES), MAX_ENTRIES)
    entries = list(islice(_entries(call, _from_token(token) if token else start), limit + 1))
    last = entries[limit - 1][0] if len(entries) > limit > 0 else None
    del entries[limit:]
    fields: dict[str, object] = {
        "Name": call.bucket,
        "Prefix": encode(query.get("prefix", "")),
        "Delimiter": encode(query.get("delimiter", "")) or None,
        "MaxKeys": limit,
        "EncodingType": query.get("encoding-type"),
        "IsTruncated": last is not None,
    }
    if is_second:
        fields["KeyCount"] = len(entries)
        fields["StartAfter"] = encode(start) or None
        fields["ContinuationToken"] = token
        fields["NextContinuationToken"] = last and base64.urlsafe_b64encode(last.encode()).decode()
    else:
        fields["Marker"] = encode(start)
        fields["NextMarker"] = last and encode(last)
    fields["Contents"] = [
        {
            "Key": encode(name),
            "LastModified": _xml.timestamp(record.modified_ns),
            "ETag": quoted_etag(record),
            "Size": record.size,
            "StorageClass": "STANDARD",
            "Owner": OWNER if not is_second or query.get("fetch-owner") == "true" else None,
        }
        for name, record in entries
        if record
    ]
    fields["CommonPrefixes"] = [{"Prefix": encode(name)} for name, record in entries if not record]
    return _xml.document("ListBucketResult", fields)


def _entries(call: Call, start: str) -> Iterator[tuple[str, Record | None]]:
    """Keys with their records, and common prefixes with None, in order after `start`."""
    prefix, delimiter = call.query.get("prefix", ""), call.query.get("delimiter", "")
    after = last = start
    while page := call.context.store.page(prefix, after, _ROWS_PER_QUERY, objects_of(call.bucket)):
        for record in page:
            after, end = record.key, record.key.find(delimiter, len(prefix)) if delimiter else -1
            name = record.key if end < 0 else record.key[: end + len(delimiter)]
            if name > last:
                last = name
                yield name, record if end < 0 else None
        # Jump over the rest of a common prefix, which may hold millions of keys.
        if end >= 0 and len((name + _LAST_CHARACTER).encode()) <= MAX_KEY_BYTES:
            after = max(after, name + _LAST_CHARACTER)


def _from_token(token: str) -> str:
    try:
        return base64.b64decode(token, b"-_", validate=True).decode()
    except ValueError:
        raise S3Error("InvalidArgument", "the continuation token is not one of ours") from None
