"""Deleting objects, one or a batch."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from starlette.responses import Response

from coldspin.service.s3 import _xml
from coldspin.service.s3._body import required_xml
from coldspin.service.s3._call import MAX_ENTRIES, Call, whole_number
from coldspin.service.s3._errors import S3Error, not_implemented
from coldspin.service.s3._preconditions import check_write, date_seconds
from coldspin.service.s3._records import modified_seconds, require_bucket
from coldspin.service.s3._rights import require
from coldspin.service.storage import BUCKETS, objects_of
from coldspin.store import Edit, Lookup, check_key

IF_SIZE, IF_TIME = "x-amz-if-match-size", "x-amz-if-match-last-modified-time"


class _Deletion(NamedTuple):
    key: str
    conditions: Mapping[str, str]
    size: int | None
    modified: float | None
    version: str | None = None


async def delete_object(call: Call) -> Response:
    headers = call.headers
    size = whole_number(IF_SIZE, headers[IF_SIZE]) if IF_SIZE in headers else None
    modified = date_seconds(headers.get(IF_TIME))
    if IF_TIME in headers and modified is None:
        raise S3Error("InvalidArgument", f"{IF_TIME} must be an HTTP date")

    def change(lookup: Lookup) -> Sequence[Edit]:
        require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        return _edits(call, lookup, _Deletion(call.key, headers, size, modified))

    await call.context.blocks.commit(change)
    return Response(status_code=204)


async def delete_objects(call: Call) -> Response:
    """Each key succeeds or fails by itself."""
    request = await required_xml(call, "Delete")
    _xml.children(request, ["Quiet"], ["Object"])
    elements = request.findall("Object")
    if not 1 <= len(elements) <= MAX_ENTRIES:
        raise _xml.malformed(f"a request deletes 1 to {MAX_ENTRIES} objects")
    deletions = list(map(_deletion, elements))
    deleted: list[dict[str, str | None]] = []
    refused: list[dict[str, str | None]] = []

    def change(lookup: Lookup) -> Sequence[Edit]:
        require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        deleted.clear()
        refused.clear()
        edits: dict[str, Edit] = {}
        for each in deletions:
            name = {"Key": each.key, "VersionId": each.version}
            try:
                edits |= {edit.key: edit for edit in _edits(call, lookup, each)}
                deleted.append(name)
            except S3Error as error:
                refused.append({**name, "Code": error.code, "Message": str(error)})
        return list(edits.values())

    await call.context.blocks.commit(change)
    is_quiet = request.findtext("Quiet", "").strip().lower() == "true"
    return _xml.document("DeleteResult", {"Deleted": [] if is_quiet else deleted, "Error": refused})


def _deletion(element: Element) -> _Deletion:
    fields = _xml.texts(element, ("Key", "VersionId", "ETag", "Size", "LastModifiedTime"))
    if fields.get("VersionId", "null") != "null":
        raise not_implemented("versions")
    check_key(key := fields.get("Key", ""))
    size, time = fields.get("Size"), fields.get("LastModifiedTime")
    return _Deletion(
        key,
        {"if-match": fields["ETag"]} if "ETag" in fields else {},
        None if size is None else whole_number("Size", size.strip()),
        # The service model has an HTTP date here, but some clients send ISO 8601.
        None if time is None else date_seconds(time) or _xml.seconds_in("LastModifiedTime", time),
        fields.get("VersionId"),
    )


def _edits(call: Call, lookup: Lookup, deletion: _Deletion) -> list[Edit]:
    require(call.caller, "alter", call.bucket, deletion.key)
    current = lookup(objects_of(call.bucket), deletion.key)
    check_write(deletion.conditions, deletion.key, current)
    if current is None:
        return []
    if deletion.size not in (None, current.size):
        raise S3Error("PreconditionFailed", "the object has another size")
    if deletion.modified not in (None, modified_seconds(current)):
        raise S3Error("PreconditionFailed", "the object was modified at another time")
    return [Edit(current.namespace, current.key)]
