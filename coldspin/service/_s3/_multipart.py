"""Multipart uploads. Completing one hands its parts to the object; no byte is rewritten."""

import hashlib
import os
import time
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from starlette.responses import Response

from coldspin.service._s3 import _checksums as checksums
from coldspin.service._s3 import _xml
from coldspin.service._s3._buckets import OWNER
from coldspin.service._s3._call import Call, whole_number
from coldspin.service._s3._errors import S3Error
from coldspin.service._s3._listing import MAX_ENTRIES, encoder
from coldspin.service._s3._records import (
    BUCKETS,
    PARTS,
    check_bucket,
    every_record,
    metadata_from,
    object_headers,
    objects_of,
    part_key,
    quoted_etag,
    removals,
    require_bucket,
    uploads_of,
)
from coldspin.service._s3._write_headers import COPY_SOURCE
from coldspin.service._s3._writing import (
    check_target,
    checksum_algorithm,
    copy_result,
    open_source,
    store_body,
    store_copy,
)
from coldspin.store import Edit, Lookup, Part, Record

_MAX_PARTS = 10_000
_MIN_PART_BYTES = 5 << 20
_ID_CHARACTERS = 32


async def create_upload(call: Call) -> Response:
    # The time comes first, so that the uploads of one key sort by age.
    upload_id = f"{time.time_ns():016x}{os.urandom(8).hex()}"
    metadata = {**metadata_from(call), "key": call.key, "checksum": checksum_algorithm(call) or ""}
    metadata["checksum-type"] = call.headers.get("x-amz-checksum-type", "")

    def change(lookup: Lookup) -> Sequence[Edit]:
        require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        return [Edit(uploads_of(call.bucket), upload_id, (empty.part(),), metadata)]

    with call.context.store.upload() as empty:
        await call.context.blocks.commit(change, empty)
    fields = {"Bucket": call.bucket, "Key": call.key, "UploadId": upload_id}
    return _xml.document("InitiateMultipartUploadResult", fields)


async def upload_part(call: Call) -> Response:
    upload, number = await _find(call), call.number("partNumber", 0)
    if not 1 <= number <= _MAX_PARTS:
        raise S3Error("InvalidArgument", f"partNumber must be from 1 to {_MAX_PARTS}")

    def place(lookup: Lookup, part: Part, summary: Mapping[str, str]) -> Edit:
        _require(call, lookup(upload.namespace, upload.key))
        return Edit(PARTS, part_key(upload.key, number), (part,), summary)

    algorithm = upload.metadata["checksum"] or None
    if COPY_SOURCE not in call.headers:
        return await store_body(call, place, algorithm)
    record = await store_copy(call, await open_source(call), place, algorithm)
    return copy_result("CopyPartResult", record)


async def complete_upload(call: Call) -> Response:
    request = await call.xml("CompleteMultipartUpload", has_own_checksums=False)
    listed = [] if request is None else list(request)
    if any(element.tag != "Part" for element in listed):
        raise S3Error("MalformedXML", "an upload is completed with Part elements only")
    if not 1 <= len(listed) <= _MAX_PARTS:
        raise S3Error("MalformedXML", f"an upload is completed with 1 to {_MAX_PARTS} parts")
    upload_id, namespace = _id_of(call), objects_of(call.bucket)
    found: list[Record] = []

    def change(lookup: Lookup) -> Sequence[Edit]:
        current = lookup(namespace, call.key)
        if current and current.metadata.get("upload-id") == upload_id:
            found.append(current)  # The client did not get the first answer, and tries again.
            return []
        upload = _require(call, lookup(uploads_of(call.bucket), upload_id))
        check_target(call, lookup)
        records = _chosen(lookup, upload_id, listed)
        parts = tuple(part for record in records for part in record.parts)
        created = Edit(namespace, call.key, parts, _object_metadata(call, upload, records))
        return [created, *_removal(call, lookup, upload, [record.key for record in records])]

    record, *_ = await call.context.blocks.commit(change) or found
    fields = {
        "Location": call.url,
        "Bucket": call.bucket,
        "Key": call.key,
        "ETag": quoted_etag(record),
    }
    return _xml.document(
        "CompleteMultipartUploadResult", fields | checksums.as_elements(record.metadata)
    )


async def abort_upload(call: Call) -> Response:
    def change(lookup: Lookup) -> Sequence[Edit]:
        upload = _require(call, lookup(uploads_of(call.bucket), _id_of(call)))
        return _removal(call, lookup, upload, [])

    await call.context.blocks.commit(change)
    return Response(status_code=204)


async def list_parts(call: Call) -> Response:
    upload, marker = await _find(call), call.number("part-number-marker", 0)
    limit = min(call.number("max-parts", MAX_ENTRIES), MAX_ENTRIES)
    after = part_key(upload.key, min(marker, _MAX_PARTS))
    records = await call.context.blocks.run(
        call.context.store.page, f"{upload.key}/", after, limit + 1, PARTS
    )
    parts = [
        {
            "PartNumber": int(record.key.rpartition("/")[2]),
            "LastModified": _xml.timestamp(record.modified_ns),
            "ETag": quoted_etag(record),
            "Size": record.size,
            **checksums.as_elements(record.metadata),
        }
        for record in records[:limit]
    ]
    fields = {
        "Bucket": call.bucket,
        **_summary(upload),
        "PartNumberMarker": marker,
        "NextPartNumberMarker": parts[-1]["PartNumber"] if parts else None,
        "MaxParts": limit,
        "IsTruncated": len(records) > limit > 0,
        "Part": parts,
    }
    return _xml.document("ListPartsResult", fields)


async def list_uploads(call: Call) -> Response:
    await check_bucket(call.context, call.bucket)
    return await call.context.blocks.run(_upload_listing, call)


def _upload_listing(call: Call) -> Response:
    encode, prefix = encoder(call), call.query.get("prefix", "")
    key_marker, id_marker = call.query.get("key-marker", ""), call.query.get("upload-id-marker")
    limit = min(call.number("max-uploads", MAX_ENTRIES), MAX_ENTRIES)
    records = every_record(call.context.store, uploads_of(call.bucket))
    uploads = {(record.metadata["key"], record.key): record for record in records}
    # With no id to go on from, every upload of the marked key is passed over.
    start = (key_marker, id_marker or "~")
    places = sorted(place for place in uploads if place > start and place[0].startswith(prefix))
    page, is_truncated = places[:limit], len(places) > limit > 0
    fields = {
        "Bucket": call.bucket,
        "KeyMarker": encode(key_marker),
        "UploadIdMarker": id_marker or "",
        "NextKeyMarker": encode(page[-1][0]) if is_truncated else None,
        "NextUploadIdMarker": page[-1][1] if is_truncated else None,
        "Prefix": encode(prefix),
        "MaxUploads": limit,
        "EncodingType": call.query.get("encoding-type"),
        "IsTruncated": is_truncated,
        "Upload": [_summary(uploads[place]) | {"Key": encode(place[0])} for place in page],
    }
    return _xml.document("ListMultipartUploadsResult", fields)


def _summary(upload: Record) -> dict[str, object]:
    return {
        "Key": upload.metadata["key"],
        "UploadId": upload.key,
        "Initiator": OWNER,
        "Owner": OWNER,
        "StorageClass": "STANDARD",
        "Initiated": _xml.timestamp(upload.modified_ns),
    }


def _id_of(call: Call) -> str:
    upload_id = call.query["uploadId"]
    if len(upload_id) != _ID_CHARACTERS or not upload_id.isascii():
        _require(call, None)
    return upload_id


async def _find(call: Call) -> Record:
    stat, namespace = call.context.store.stat, uploads_of(call.bucket)
    return _require(call, await call.context.blocks.run(stat, _id_of(call), namespace))


def _require(call: Call, upload: Record | None) -> Record:
    if upload is None or upload.metadata["key"] != call.key:
        raise S3Error("NoSuchUpload", "there is no such upload; it may be completed or aborted")
    return upload


def _removal(call: Call, lookup: Lookup, upload: Record, used: list[str]) -> list[Edit]:
    """A part that arrives in the same commit is missed here, and left to the reclaimer."""
    keys = {record.key for record in every_record(call.context.store, PARTS, f"{upload.key}/")}
    return [Edit(upload.namespace, upload.key), *removals(lookup, PARTS, sorted({*keys, *used}))]


def _chosen(lookup: Lookup, upload_id: str, listed: list[Element]) -> list[Record]:
    numbers = [
        whole_number("PartNumber", each.findtext("PartNumber", "").strip()) for each in listed
    ]
    if numbers != sorted(set(numbers)):
        raise S3Error("InvalidPartOrder", "the parts must be listed once each, in rising order")
    records = []
    for number, element in zip(numbers, listed, strict=True):
        record = lookup(PARTS, part_key(upload_id, number))
        if not record or element.findtext("ETag", "").strip().strip('"') != record.metadata["etag"]:
            raise S3Error("InvalidPart", f"no part {number} with that ETag was uploaded")
        stored = checksums.as_elements(record.metadata)
        for field in element:
            if (
                field.tag.startswith("Checksum")
                and field.text
                and field.text != stored.get(field.tag)
            ):
                raise S3Error("InvalidPart", f"part {number} does not have that {field.tag}")
        if record.size < _MIN_PART_BYTES and number != numbers[-1]:
            raise S3Error("EntityTooSmall", f"part {number} is under 5 MiB, and is not the last")
        records.append(record)
    return records


def _object_metadata(call: Call, upload: Record, parts: list[Record]) -> dict[str, str]:
    size = str(sum(part.size for part in parts))
    if call.headers.get("x-amz-mp-object-size", size) != size:
        raise S3Error("InvalidRequest", f"the parts have {size} bytes, not x-amz-mp-object-size")
    digests = b"".join(bytes.fromhex(part.metadata["etag"]) for part in parts)
    etag = f"{hashlib.md5(digests, usedforsecurity=False).hexdigest()}-{len(parts)}"
    metadata = {**object_headers(upload.metadata), "etag": etag, "upload-id": upload.key}
    sent = checksums.checksums_in(call.headers)
    declared = checksums.HEADERS & {checksums.PREFIX + upload.metadata["checksum"]}
    for name in {*sent, *declared}:
        if not all(name in part.metadata for part in parts):
            raise S3Error("InvalidRequest", f"{name} cannot be verified: not all parts have it")
        forms = checksums.of_parts(name, [(part.metadata[name], part.size) for part in parts])
        is_whole = upload.metadata["checksum-type"] == "FULL_OBJECT" or name.endswith("nvme")
        metadata[name] = forms[-1] if is_whole else forms[0]
        if name in sent and sent[name] not in [*forms, forms[0].partition("-")[0]]:
            checksums.require_equal(name, sent[name], metadata[name])
    return metadata
