"""Completing a multipart upload, which hands its parts to the object. No byte is rewritten."""

import hashlib
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from starlette.responses import Response

from coldspin.service.s3 import _checksums as checksums
from coldspin.service.s3 import _xml
from coldspin.service.s3._body import required_xml
from coldspin.service.s3._call import MAX_PARTS, Call, whole_number
from coldspin.service.s3._description import describes, require_no_news
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._placing import Outcome, commit, placement
from coldspin.service.s3._records import (
    PART_CHECKSUMS,
    UPLOAD_ID,
    quoted_etag,
    removals,
    upload_records,
)
from coldspin.service.s3._rules import expiry_headers
from coldspin.service.s3._uploads import checksum_of, checksum_type, upload_to_change
from coldspin.service.storage import objects_of, part_key
from coldspin.store import Lookup, Record

_MIN_PART_BYTES = 5 << 20
# The parts' checksums are kept while that leaves half of a record's metadata free for tags.
_ROOMY_METADATA_BYTES = 8 << 10
_PART_FIELDS = frozenset(
    ["PartNumber", "ETag", *checksums.as_elements(dict.fromkeys(checksums.HEADERS, ""))]
)

_Listed = Mapping[int, Mapping[str, str]]


async def complete_upload(call: Call) -> Response:
    rules = await call.rule_book.rules_of(call.bucket)
    request = await required_xml(call, "CompleteMultipartUpload", has_own_checksums=False)
    call.answer.keep_alive()
    listed = await call.context.blocks.run(_listed_parts, request)

    def decide(lookup: Lookup) -> list[Outcome]:
        current = lookup(objects_of(call.bucket), call.key)
        if current and _is_made_by(call, listed, current):
            return [current]  # The client did not get the first answer, and tries again.
        upload = upload_to_change(call, lookup)
        require_no_news(call.headers, upload.metadata)
        records = upload_records(call.context.store, lookup, upload)
        chosen = _chosen({record.key: record for record in records}, upload.key, listed)
        parts = tuple(part for record in chosen for part in record.parts)
        return [placement(call, lookup, parts, _metadata(call, upload, chosen)), *removals(records)]

    record = await commit(call, decide)
    fields = {
        "Location": call.url,
        "Bucket": call.bucket,
        "Key": _xml.echo(call.key),
        "ETag": quoted_etag(record),
        **checksums.as_typed_elements(record.metadata),
    }
    headers = expiry_headers(rules, record)
    return _xml.document("CompleteMultipartUploadResult", fields, headers=headers)


def _listed_parts(request: Element) -> _Listed:
    elements = _xml.repeated(request, "Part")
    if not 1 <= len(elements) <= MAX_PARTS:
        raise _xml.malformed(f"an upload is completed with 1 to {MAX_PARTS} parts")
    # Some clients send back all that a listing of parts told them.
    parts = [_xml.texts(each, {*_PART_FIELDS, "Size", "LastModified"}) for each in elements]
    numbers = [whole_number("PartNumber", part.get("PartNumber", "").strip()) for part in parts]
    if numbers != sorted(set(numbers)):
        raise S3Error("InvalidPartOrder", "the parts must be listed once each, in rising order")
    return dict(zip(numbers, parts, strict=True))


def _is_made_by(call: Call, listed: _Listed, record: Record) -> bool:
    if record.metadata.get(UPLOAD_ID) != call.query["uploadId"]:
        return False
    return record.metadata["etag"] == _etag([_etag_in(fields) for fields in listed.values()])


def _etag_in(fields: Mapping[str, str]) -> str:
    return fields.get("ETag", "").strip().strip('"')


def _etag(of_parts: list[str]) -> str:
    try:
        digests = bytes.fromhex("".join(of_parts))
    except ValueError:
        raise S3Error("InvalidPart", "a part's ETag is not one of ours") from None
    return f"{hashlib.md5(digests, usedforsecurity=False).hexdigest()}-{len(of_parts)}"


def _chosen(uploaded: Mapping[str, Record], upload_id: str, listed: _Listed) -> list[Record]:
    records, last = [], max(listed)
    for number, fields in listed.items():
        record = uploaded.get(part_key(upload_id, number))
        if not record or _etag_in(fields) != record.metadata["etag"]:
            raise S3Error("InvalidPart", f"no part {number} with that ETag was uploaded")
        if record.is_stand_in:
            raise S3Error("InvalidPart", f"part {number} was lost: upload it again")
        stored = checksums.as_elements(record.metadata)
        for tag, text in fields.items():
            if tag.startswith("Checksum") and text and text != stored.get(tag):
                raise S3Error("InvalidPart", f"part {number} does not have that {tag}")
        if record.size < _MIN_PART_BYTES and number != last:
            raise S3Error("EntityTooSmall", f"part {number} is under 5 MiB, and is not the last")
        records.append(record)
    return records


def _metadata(call: Call, upload: Record, parts: list[Record]) -> dict[str, str]:
    size = str(sum(part.size for part in parts))
    if call.headers.get("x-amz-mp-object-size", size) != size:
        raise S3Error("InvalidRequest", f"the parts have {size} bytes, not x-amz-mp-object-size")
    metadata = {name: value for name, value in upload.metadata.items() if describes(name)}
    metadata |= {"etag": _etag([part.metadata["etag"] for part in parts]), UPLOAD_ID: upload.key}
    declared = checksum_of(upload)
    for name in {*checksums.checksums_in(call.headers), *filter(None, [declared])}:
        metadata[name] = _checksum(call, upload, parts, name)
    if declared:
        own = " ".join([declared, *(part.metadata[declared] for part in parts)])
        if len("".join([own, *metadata, *metadata.values()]).encode()) <= _ROOMY_METADATA_BYTES:
            metadata[PART_CHECKSUMS] = own
    return metadata


def _checksum(call: Call, upload: Record, parts: list[Record], name: str) -> str:
    """Of the object, and verified against the one that was sent, if any."""
    if not all(name in part.metadata for part in parts):
        raise S3Error("InvalidRequest", f"{name} cannot be verified: not all parts have it")
    forms = checksums.of_parts(name, [(part.metadata[name], part.size) for part in parts])
    sent, kind = call.headers.get(name), checksum_type(upload, name)
    asked = call.headers.get(checksums.TYPE)
    whole = forms.get(checksums.WHOLE)
    if (
        whole
        and not upload.metadata["checksum-type"]
        and (asked == checksums.WHOLE or sent == whole)
    ):
        kind = checksums.WHOLE
    if asked not in (None, kind):
        raise S3Error("BadDigest", f"the upload's checksum type is {kind}, not {asked!r:.40}")
    if sent is not None and sent not in (
        *forms.values(),
        forms[checksums.COMPOSITE].partition("-")[0],
    ):
        checksums.require_equal(name, sent, forms[kind])
    return forms[kind]
