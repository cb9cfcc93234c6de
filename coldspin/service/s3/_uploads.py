"""Multipart uploads until they are completed: creating, filling, listing and aborting one."""

import os
import time
from collections.abc import Mapping, Sequence

from starlette.responses import Response

from coldspin.service.s3 import _checksums as checksums
from coldspin.service.s3 import _xml
from coldspin.service.s3._acl import OWNER
from coldspin.service.s3._call import MAX_PARTS, Call
from coldspin.service.s3._description import described_by, require_no_news
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._records import (
    modified_seconds,
    quoted_etag,
    removals,
    require_bucket,
    storage_class,
    upload_records,
)
from coldspin.service.s3._rights import cannot_alter
from coldspin.service.s3._rules import abort_headers
from coldspin.service.s3._writing import (
    Place,
    copy_result,
    open_source,
    request_body,
    store_body,
    store_copy,
)
from coldspin.service.storage import BUCKETS, PARTS, part_key, uploads_of
from coldspin.store import Edit, Lookup, Part, Record

_ID_CHARACTERS = 32


async def create_upload(call: Call) -> Response:
    rules = await call.rule_book.rules_of(call.bucket)
    # The time comes first, so that the uploads of one key sort by age.
    upload_id = f"{time.time_ns():016x}{os.urandom(8).hex()}"
    checksum, kind = checksums.asked_for(call.headers), call.headers.get(checksums.TYPE, "")
    possible = checksums.types_for(checksum) if checksum else (checksums.COMPOSITE, checksums.WHOLE)
    if kind and kind not in possible:
        algorithm = checksums.algorithm_of(checksum) if checksum else "no algorithm"
        raise S3Error(
            "InvalidRequest", f"the checksum type {kind!r:.40} cannot go with {algorithm}"
        )
    metadata = {
        **described_by(call.headers),
        "key": call.key,
        "creator": call.caller.access_key,
        "checksum": (checksum or "").removeprefix(checksums.PREFIX),
        "checksum-type": kind,
    }

    def change(lookup: Lookup) -> Sequence[Edit]:
        require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        return [Edit(uploads_of(call.bucket), upload_id, (empty.part(),), metadata)]

    with call.context.store.upload() as empty:
        (upload,) = await call.context.blocks.commit(change, empty)
    headers = abort_headers(rules, upload)
    if checksum:
        headers["x-amz-checksum-algorithm"] = checksums.algorithm_of(checksum)
        headers[checksums.TYPE] = checksum_type(upload, checksum)
    fields = {"Bucket": call.bucket, "Key": _xml.echo(call.key), "UploadId": upload_id}
    return _xml.document("InitiateMultipartUploadResult", fields, headers=headers)


async def upload_part(call: Call) -> Response:
    upload = await _find(call)
    place, body = _as_part(call, upload), request_body(call, checksum_of(upload))
    body.also_compute(checksums.asked_for(call.headers))
    record = await store_body(call, body, place)
    return Response(
        headers={"ETag": quoted_etag(record), **checksums.checksums_in(record.metadata)}
    )


async def copy_part(call: Call) -> Response:
    call.answer.keep_alive()
    upload = await _find(call)
    place = _as_part(call, upload)
    record = await store_copy(call, await open_source(call), checksum_of(upload), place)
    fields = copy_result(record) | checksums.as_elements(record.metadata)
    return _xml.document("CopyPartResult", fields)


async def abort_upload(call: Call) -> Response:
    def change(lookup: Lookup) -> Sequence[Edit]:
        return removals(upload_records(call.context.store, lookup, upload_to_change(call, lookup)))

    await call.context.blocks.commit(change)
    return Response(status_code=204)


async def list_parts(call: Call) -> Response:
    rules, upload = await call.rule_book.rules_if_known(call.bucket), await _find(call)
    marker, limit = call.number("part-number-marker", 0), call.page_size("max-parts")
    after = part_key(upload.key, min(marker, MAX_PARTS))
    records = await call.context.blocks.run(
        call.context.store.page, f"{upload.key}/", after, limit + 1, PARTS
    )
    parts = [
        {
            "PartNumber": int(record.key.rpartition("/")[2]),
            "LastModified": _xml.timestamp(modified_seconds(record)),
            "ETag": quoted_etag(record),
            "Size": record.size,
            **checksums.as_elements(record.metadata),
        }
        for record in records[:limit]
    ]
    fields = {
        "Bucket": call.bucket,
        **upload_summary(upload),
        "PartNumberMarker": marker,
        "NextPartNumberMarker": parts[-1]["PartNumber"] if parts else None,
        "MaxParts": limit,
        "IsTruncated": len(records) > limit > 0,
        "Part": parts,
    }
    return _xml.document("ListPartsResult", fields, headers=abort_headers(rules, upload))


def upload_summary(upload: Record) -> dict[str, object]:
    checksum = checksum_of(upload)
    return {
        "Key": _xml.echo(upload.metadata["key"]),
        "UploadId": upload.key,
        "Initiator": OWNER,
        "Owner": OWNER,
        "StorageClass": storage_class(upload),
        "Initiated": _xml.timestamp(modified_seconds(upload)),
        "ChecksumAlgorithm": checksum and checksums.algorithm_of(checksum),
        "ChecksumType": checksum and checksum_type(upload, checksum),
    }


def checksum_of(upload: Record) -> str | None:
    """The header of the checksum that every part gets."""
    algorithm = upload.metadata["checksum"]
    return checksums.PREFIX + algorithm if algorithm else None


def checksum_type(upload: Record, checksum: str) -> str:
    """An older release stored any type that it was sent."""
    kind, possible = upload.metadata["checksum-type"], checksums.types_for(checksum)
    return kind if kind in possible else possible[0]


def upload_to_change(call: Call, lookup: Lookup) -> Record:
    require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
    upload = _require(call, lookup(uploads_of(call.bucket), _id_of(call)))
    _require_right(call, upload)
    return upload


def _require_right(call: Call, upload: Record) -> None:
    is_own = upload.metadata.get("creator") == call.caller.access_key
    if not (is_own or call.caller.may_alter(call.key)):
        raise cannot_alter("an upload that another key began")


def _as_part(call: Call, upload: Record) -> Place:
    number = call.part_number()
    _require_right(call, upload)
    require_no_news(call.headers, upload.metadata)

    def place(lookup: Lookup, part: Part, summary: Mapping[str, str]) -> Edit:
        return Edit(PARTS, part_key(upload_to_change(call, lookup).key, number), (part,), summary)

    return place


def _id_of(call: Call) -> str:
    upload_id = call.query["uploadId"]
    if len(upload_id) != _ID_CHARACTERS or not upload_id.isascii():
        _require(call, None)
    return upload_id


async def _find(call: Call) -> Record:
    upload = await call.context.blocks.stat(_id_of(call), uploads_of(call.bucket))
    if upload is None:
        await call.find_bucket()
    return _require(call, upload)


def _require(call: Call, upload: Record | None) -> Record:
    if upload is None or upload.metadata["key"] != call.key:
        raise S3Error("NoSuchUpload", "there is no such upload; it may be completed or aborted")
    return upload
