"""Which operation a request is, and the right that it takes. What is not listed here is refused."""

from collections.abc import Awaitable, Callable, Collection
from typing import Literal, NamedTuple

from starlette.responses import Response

from coldspin.service.s3 import (
    _acl,
    _buckets,
    _completing,
    _deleting,
    _lifecycle,
    _listing,
    _reading,
    _tags,
    _uploads,
    _writing,
)
from coldspin.service.s3 import _checksums as checksums
from coldspin.service.s3._body import require_no_body
from coldspin.service.s3._call import Call
from coldspin.service.s3._description import DIRECTIVES
from coldspin.service.s3._errors import not_implemented
from coldspin.service.s3._moot_headers import header_in_a_refusal, is_moot
from coldspin.service.s3._preconditions import ON_READS, ON_WRITES
from coldspin.service.s3._records import STORAGE_CLASS, USER_PREFIX
from coldspin.service.s3._rights import Right, require
from coldspin.service.s3._signature_v4 import PARAMETERS as SIGNATURE_PARAMETERS
from coldspin.service.s3._write_headers import COPY_RANGE, COPY_SOURCE, check_write_headers


class Operation(NamedTuple):
    handler: Callable[[Call], Awaitable[Response]]
    # The least. Whether a write that adds would also overwrite is decided in its commit.
    right: Right
    # The query parameters or header that tell it from the operations listed after it.
    marks: Collection[str] = ()
    parameters: Collection[str] = ()
    headers: Collection[str] = ()
    takes_body: bool = False


_Target = Literal["service", "bucket", "object"]

_DESCRIPTION = (STORAGE_CLASS, "x-amz-tagging")
_PUT = (*_DESCRIPTION, *ON_WRITES)
_OBJECT_PAGE = ("max-keys", "marker", "start-after", "continuation-token", "fetch-owner")
_FOLDERS = ("prefix", "delimiter", "encoding-type")
_OPTIONAL = ["x-amz-optional-object-attributes"]
_GET_OBJECT = Operation(_reading.get_object, "read", (), ["partNumber", *_reading.OVERRIDES])
_GET_ACL = Operation(_acl.get_acl, "read", ["acl"])
_PUT_ACL = Operation(_acl.put_acl, "add", ["acl"], takes_body=True)
_GET_TAGS = Operation(_tags.get_tags, "read", ["tagging"])
_PUT_TAGS = Operation(_tags.put_tags, "alter", ["tagging"], takes_body=True)
_DELETE_TAGS = Operation(_tags.delete_tags, "alter", ["tagging"])

OPERATIONS: dict[tuple[str, _Target], list[Operation]] = {
    ("GET", "service"): [
        Operation(
            _listing.list_buckets,
            "read",
            parameters=("max-buckets", "continuation-token", "prefix", "bucket-region"),
        )
    ],
    ("HEAD", "bucket"): [Operation(_buckets.head_bucket, "read")],
    ("GET", "bucket"): [
        _GET_ACL,
        _GET_TAGS,
        Operation(_buckets.get_location, "read", ["location"]),
        Operation(_buckets.get_versioning, "read", ["versioning"]),
        Operation(_lifecycle.get_rules, "read", ["lifecycle"]),
        Operation(
            _listing.list_uploads,
            "read",
            ["uploads"],
            (*_FOLDERS, "max-uploads", "key-marker", "upload-id-marker"),
        ),
        Operation(
            _listing.list_versions,
            "read",
            ["versions"],
            (*_FOLDERS, "max-keys", "key-marker", "version-id-marker"),
            _OPTIONAL,
        ),
        Operation(
            _listing.list_objects_v2, "read", ["list-type"], (*_FOLDERS, *_OBJECT_PAGE), _OPTIONAL
        ),
        Operation(_listing.list_objects, "read", (), (*_FOLDERS, *_OBJECT_PAGE), _OPTIONAL),
    ],
    ("PUT", "bucket"): [
        _PUT_ACL,
        _PUT_TAGS,
        Operation(_lifecycle.put_rules, "alter", ["lifecycle"], takes_body=True),
        Operation(_buckets.create_bucket, "add", takes_body=True),
    ],
    ("POST", "bucket"): [Operation(_deleting.delete_objects, "add", ["delete"], takes_body=True)],
    ("DELETE", "bucket"): [
        _DELETE_TAGS,
        Operation(_lifecycle.delete_rules, "alter", ["lifecycle"]),
        Operation(_buckets.delete_bucket, "alter"),
    ],
    ("HEAD", "object"): [_GET_OBJECT],
    ("GET", "object"): [
        _GET_ACL,
        _GET_TAGS,
        Operation(_uploads.list_parts, "read", ["uploadId"], ("max-parts", "part-number-marker")),
        Operation(
            _reading.get_attributes,
            "read",
            ["attributes"],
            headers=("x-amz-object-attributes", "x-amz-max-parts", "x-amz-part-number-marker"),
        ),
        Operation(
            _reading.list_annotations,
            "read",
            ["annotation"],
            ("annotation-prefix", "max-annotation-results"),
        ),
        _GET_OBJECT,
    ],
    ("PUT", "object"): [
        _PUT_ACL,
        _PUT_TAGS,
        Operation(
            _uploads.copy_part, "add", ("uploadId", COPY_SOURCE), ["partNumber"], _DESCRIPTION
        ),
        Operation(
            _uploads.upload_part, "add", ["uploadId"], ["partNumber"], _DESCRIPTION, takes_body=True
        ),
        Operation(_writing.copy_object, "add", [COPY_SOURCE], (), _PUT),
        Operation(_writing.put_object, "add", headers=_PUT, takes_body=True),
    ],
    ("POST", "object"): [
        Operation(_reading.restore_object, "read", ["restore"], takes_body=True),
        Operation(_uploads.create_upload, "add", ["uploads"], (), _DESCRIPTION),
        Operation(_completing.complete_upload, "add", ["uploadId"], headers=_PUT, takes_body=True),
    ],
    ("DELETE", "object"): [
        _DELETE_TAGS,
        Operation(_uploads.abort_upload, "add", ["uploadId"]),
        Operation(
            _deleting.delete_object,
            "alter",
            headers=(*ON_WRITES, _deleting.IF_SIZE, _deleting.IF_TIME),
        ),
    ],
}

_ANY_REQUEST = frozenset(
    [
        *(f"x-amz-{name}" for name in ("date", "content-sha256", "user-agent", "api-version")),
        *(f"x-amz-{name}" for name in ("te", "decoded-content-length", "trailer")),
        *map(str.lower, SIGNATURE_PARAMETERS),
        # Clients repeat these with every step of a transfer. Each acts only where it has a meaning.
        *(USER_PREFIX, *DIRECTIVES, *checksums.HEADERS, checksums.TYPE, "x-amz-mp-object-size"),
        *("x-amz-checksum-mode", "x-amz-checksum-algorithm", "x-amz-sdk-checksum-algorithm"),
        *(COPY_SOURCE, COPY_RANGE, *(f"{COPY_SOURCE}-{condition}" for condition in ON_READS)),
        # Only answers carry these, but s3cmd sends back what HEAD told it.
        *("x-amz-tagging-count", "x-amz-restore", "x-amz-expiration", "x-amz-mp-parts-count"),
    ]
)
# Of plain HTTP's headers, those that would change what a write does.
_QUALIFIERS = (*ON_WRITES, "if-modified-since", "if-range", "range", "content-range")
# Values that ask for what happens anyway.
_MOOT_PARAMETERS = (("versionId", "null"), ("delimiter", ""), ("marker", ""))


async def perform(call: Call) -> Response:
    method = call.request.method
    operation = _operation(call, method)
    if call.bucket:
        require(call.caller, operation.right, call.bucket, call.key)
    for name, value in call.query.items():
        is_known = name in operation.marks or name in operation.parameters or name == "x-id"
        if not is_known and (name, value) not in _MOOT_PARAMETERS:
            raise not_implemented(f"the parameter {name!r:.60} here")
    is_write = method not in ("GET", "HEAD")
    if is_write:
        check_write_headers(call)
    for name, value in call.headers.items():
        if name.startswith("x-amz-") or (is_write and name in _QUALIFIERS):
            _check_header(operation, name, value, is_write)
    if is_write and not operation.takes_body:
        await require_no_body(call)
    return await operation.handler(call)


def _operation(call: Call, method: str) -> Operation:
    target: _Target = "object" if call.key else "bucket" if call.bucket else "service"
    present = {*call.query, *call.headers.keys() & {COPY_SOURCE}}
    for operation in OPERATIONS.get((method, target), ()):
        if present.issuperset(operation.marks):
            return operation
    raise not_implemented(f"this {method} on a {target}")


def _check_header(operation: Operation, name: str, value: str, is_write: bool) -> None:
    kind = USER_PREFIX if name.startswith(USER_PREFIX) else name
    if not (
        kind in _ANY_REQUEST
        or kind in operation.headers
        or is_moot(name, value)
        # A client may be set up to send the same headers with every request, and a read loses none.
        or (kind in _DESCRIPTION and not is_write)
    ):
        raise not_implemented(f"{header_in_a_refusal(name, value)} here")
