"""Which operation a request is. Whatever is not listed here is refused, never ignored."""

from collections.abc import Awaitable, Callable, Collection
from typing import Literal, NamedTuple

from starlette.responses import Response

from coldspin.service._s3 import _buckets, _listing, _multipart, _reading, _writing
from coldspin.service._s3._call import Call
from coldspin.service._s3._checksums import HEADERS
from coldspin.service._s3._errors import not_implemented
from coldspin.service._s3._records import USER_PREFIX
from coldspin.service._s3._write_headers import COPY_SOURCE, check_write_headers

Handler = Callable[[Call], Awaitable[Response]]


class _Operation(NamedTuple):
    method: str
    target: Literal["service", "bucket", "object"]
    handler: Handler
    # The query parameter or header that tells it from the operations listed after it.
    mark: str | None = None
    parameters: Collection[str] = ()


_LISTING = (
    *("list-type", "prefix", "delimiter", "encoding-type", "max-keys", "marker"),
    *("start-after", "continuation-token", "fetch-owner"),
)
_UPLOAD_LISTING = ("prefix", "encoding-type", "max-uploads", "key-marker", "upload-id-marker")
_OPERATIONS = [
    _Operation("GET", "service", _buckets.list_buckets),
    _Operation("PUT", "bucket", _buckets.create_bucket),
    _Operation("HEAD", "bucket", _buckets.head_bucket),
    _Operation("DELETE", "bucket", _buckets.delete_bucket),
    _Operation("GET", "bucket", _buckets.get_location, "location"),
    _Operation("GET", "bucket", _buckets.get_versioning, "versioning"),
    _Operation("GET", "bucket", _multipart.list_uploads, "uploads", _UPLOAD_LISTING),
    _Operation("GET", "bucket", _listing.list_objects, None, _LISTING),
    _Operation("POST", "bucket", _writing.delete_objects, "delete"),
    _Operation("POST", "object", _multipart.create_upload, "uploads"),
    _Operation("POST", "object", _multipart.complete_upload, "uploadId"),
    _Operation("PUT", "object", _multipart.upload_part, "uploadId", ["partNumber"]),
    _Operation("PUT", "object", _writing.copy_object, COPY_SOURCE),
    _Operation("PUT", "object", _writing.put_object),
    _Operation(
        "GET", "object", _multipart.list_parts, "uploadId", ["max-parts", "part-number-marker"]
    ),
    _Operation("GET", "object", _reading.get_tagging, "tagging"),
    _Operation("GET", "object", _reading.get_object, None, _reading.OVERRIDES),
    _Operation("HEAD", "object", _reading.get_object, None, _reading.OVERRIDES),
    _Operation("DELETE", "object", _multipart.abort_upload, "uploadId"),
    _Operation("DELETE", "object", _writing.delete_object),
]

_CONDITIONS = ("match", "none-match", "modified-since", "unmodified-since")
_KNOWN_HEADERS = frozenset(
    [
        *HEADERS,
        *(f"x-amz-{name}" for name in ("date", "content-sha256", "user-agent", "api-version")),
        *(f"x-amz-{name}" for name in ("algorithm", "credential", "expires", "signedheaders")),
        *(f"x-amz-{name}" for name in ("signature", "decoded-content-length", "trailer", "te")),
        *(f"x-amz-checksum-{name}" for name in ("algorithm", "mode", "type")),
        *(f"x-amz-{name}" for name in ("sdk-checksum-algorithm", "mp-object-size")),
        *(f"{COPY_SOURCE}-if-{name}" for name in _CONDITIONS),
        *(COPY_SOURCE, f"{COPY_SOURCE}-range", "x-amz-metadata-directive"),
    ]
)
# Values that ask for what happens anyway.
_HARMLESS_VALUES = {
    "x-amz-acl": ("", "private", "bucket-owner-full-control"),
    "x-amz-storage-class": ("", "STANDARD"),
    "x-amz-bucket-object-lock-enabled": ("false", "False"),
    "x-amz-tagging-directive": ("COPY", "REPLACE"),
    "x-amz-tagging": ("",),
}


def handler_for(call: Call) -> Handler:
    method = call.request.method
    target = "object" if call.key else "bucket" if call.bucket else "service"
    marks = {None, *call.query, *call.headers.keys() & {COPY_SOURCE}}
    fitting = (
        o for o in _OPERATIONS if (o.method, o.target) == (method, target) and o.mark in marks
    )
    operation = next(fitting, None)
    if operation is None:
        raise not_implemented(f"this {method} on a {target}")
    for name, value in call.query.items():
        is_known = name in (operation.mark, "x-id", *operation.parameters)
        if not is_known and (name, value) not in (("versionId", "null"), ("delimiter", "")):
            raise not_implemented(f"the parameter {name!r:.60} here")
    for name, value in call.headers.items():
        is_known = name in _KNOWN_HEADERS or value in _HARMLESS_VALUES.get(name, ())
        if name.startswith("x-amz-") and not is_known and not name.startswith(USER_PREFIX):
            raise not_implemented(f"{name:.60}: {value:.20}" if name in _HARMLESS_VALUES else name)
    if method == "PUT" and "content-range" in call.headers:
        raise not_implemented("writing part of an object")
    if method not in ("GET", "HEAD"):
        check_write_headers(call)
    return operation.handler
