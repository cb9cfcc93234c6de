"""Creating, describing and deleting buckets."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from starlette.responses import Response

from coldspin.service.s3 import _tags, _xml
from coldspin.service.s3._body import optional_xml
from coldspin.service.s3._call import Call
from coldspin.service.s3._errors import S3Error, not_implemented
from coldspin.service.s3._records import records_now, removals, require_bucket, tag_fields, tags_in
from coldspin.service.s3._rights import require
from coldspin.service.settings import is_bucket_name
from coldspin.service.storage import BUCKETS, objects_of, uploads_of
from coldspin.store import Edit, Lookup, Record

_FIRST_REGION = "us-east-1"


def region_of(bucket: Record) -> str:
    return bucket.metadata.get("region", _FIRST_REGION)


async def create_bucket(call: Call) -> Response:
    """Creating it again succeeds and changes nothing, as in S3's first region."""
    if not is_bucket_name(call.bucket):
        raise S3Error("InvalidBucketName", "a name is 3 to 63 small letters, digits, dots, hyphens")
    configuration = await optional_xml(call, "CreateBucketConfiguration")
    metadata = {} if configuration is None else _metadata(configuration)
    if tags_in(metadata):
        require(call.caller, "alter", call.bucket, "")

    def change(lookup: Lookup) -> Sequence[Edit]:
        existing = lookup(BUCKETS, call.bucket)
        if existing and tags_in(metadata) not in ({}, tags_in(existing.metadata)):
            raise S3Error("BucketAlreadyOwnedByYou", "the bucket exists, with other tags")
        return [] if existing else [Edit(BUCKETS, call.bucket, (empty.part(),), metadata)]

    with call.context.store.upload() as empty:
        await call.context.blocks.commit(change, empty)
    is_in_host = call.request.scope["raw_path"] == b"/"
    return Response(headers={"Location": call.url if is_in_host else f"/{call.bucket}"})


async def head_bucket(call: Call) -> Response:
    return Response(headers={"x-amz-bucket-region": region_of(await call.find_bucket())})


async def get_location(call: Call) -> Response:
    return _xml.document(
        "LocationConstraint", (await call.find_bucket()).metadata.get("region", "")
    )


async def get_versioning(call: Call) -> Response:
    """It is never on. rclone asks before it empties a bucket."""
    await call.find_bucket()
    return _xml.document("VersioningConfiguration", "")


async def delete_bucket(call: Call) -> Response:
    """Unfinished uploads go with it; their parts are reclaimed later."""

    def change(lookup: Lookup) -> Sequence[Edit]:
        bucket = require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        if not lookup.is_empty(objects_of(call.bucket)):
            raise S3Error("BucketNotEmpty", f"the bucket {call.bucket} still holds objects")
        return removals([bucket, *records_now(call.context.store, lookup, uploads_of(call.bucket))])

    with call.rule_book.changing():
        await call.context.blocks.commit(change)
    return Response(status_code=204)


def _metadata(configuration: Element) -> dict[str, str]:
    found = _xml.children(configuration, ("LocationConstraint", "Tags", "Location", "Bucket"))
    if "Location" in found or "Bucket" in found:
        raise not_implemented("directory buckets")
    region = configuration.findtext("LocationConstraint", "").strip()
    if not re.fullmatch(r"[\w.:-]{0,63}", region, re.ASCII):
        region = ""  # It decides nothing, and a header may not be able to carry it back.
    tags = _xml.repeated(found["Tags"], "Tag") if "Tags" in found else []
    metadata = tag_fields(_tags.tags_from_xml(tags, _tags.MAX_BUCKET_TAGS))
    return metadata if region in ("", _FIRST_REGION) else {**metadata, "region": region}
