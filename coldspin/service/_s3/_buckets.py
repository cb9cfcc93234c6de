from collections.abc import Sequence

from starlette.responses import Response

from coldspin.service._s3 import _xml
from coldspin.service._s3._call import Call
from coldspin.service._s3._errors import S3Error, not_implemented
from coldspin.service._s3._records import (
    BUCKETS,
    check_bucket,
    every_record,
    is_bucket_name,
    objects_of,
    removals,
    require_bucket,
    uploads_of,
)
from coldspin.store import Edit, Lookup

OWNER = {"ID": "coldspin", "DisplayName": "coldspin"}


async def list_buckets(call: Call) -> Response:
    records = await call.context.blocks.run(lambda: list(every_record(call.context.store, BUCKETS)))
    buckets = [{"Name": r.key, "CreationDate": _xml.timestamp(r.modified_ns)} for r in records]
    return _xml.document("ListAllMyBucketsResult", {"Owner": OWNER, "Buckets": {"Bucket": buckets}})


async def create_bucket(call: Call) -> Response:
    """Creating it again succeeds and changes nothing, as in S3's first region."""
    if not is_bucket_name(call.bucket):
        raise S3Error("InvalidBucketName", "a name is 3 to 63 small letters, digits, dots, hyphens")
    configuration = await call.xml("CreateBucketConfiguration")
    for element in () if configuration is None else configuration:
        if element.tag != "LocationConstraint":
            raise not_implemented(f"a bucket's {element.tag}")

    def change(lookup: Lookup) -> Sequence[Edit]:
        return [] if lookup(BUCKETS, call.bucket) else [Edit(BUCKETS, call.bucket, (empty.part(),))]

    with call.context.store.upload() as empty:
        await call.context.blocks.commit(change, empty)
    is_in_host = call.request.scope["raw_path"] == b"/"
    return Response(headers={"Location": call.url if is_in_host else f"/{call.bucket}"})


async def head_bucket(call: Call) -> Response:
    await check_bucket(call.context, call.bucket)
    return Response()


async def get_location(call: Call) -> Response:
    await check_bucket(call.context, call.bucket)
    return _xml.document("LocationConstraint", "")


async def get_versioning(call: Call) -> Response:
    """It is never on. rclone asks before it empties a bucket."""
    await check_bucket(call.context, call.bucket)
    return _xml.document("VersioningConfiguration", "")


async def delete_bucket(call: Call) -> Response:
    """Unfinished uploads go with it; their parts are reclaimed later."""
    uploads = uploads_of(call.bucket)

    def change(lookup: Lookup) -> Sequence[Edit]:
        require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        if not lookup.is_empty(objects_of(call.bucket)):
            raise S3Error("BucketNotEmpty", f"the bucket {call.bucket} still holds objects")
        ids = [record.key for record in every_record(call.context.store, uploads)]
        ids += [key for namespace, key in lookup.newest if namespace == uploads]
        return [Edit(BUCKETS, call.bucket), *removals(lookup, uploads, ids)]

    await call.context.blocks.commit(change)
    return Response(status_code=204)
