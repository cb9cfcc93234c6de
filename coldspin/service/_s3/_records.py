"""How buckets, objects and multipart uploads are kept as records. This is part of the format."""

import re
from collections.abc import Iterator, Mapping

from coldspin.service._context import Context
from coldspin.service._s3._call import Call
from coldspin.service._s3._errors import S3Error
from coldspin.store import Edit, Lookup, Record, Store

BUCKETS = "s3"
PARTS = "s3-parts"

STORED_HEADERS = (
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
)
USER_PREFIX = "x-amz-meta-"

_MAX_USER_METADATA_BYTES = 2048
_PAGE = 1000
_BUCKET_NAME = re.compile(r"[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]")


def is_bucket_name(name: str) -> bool:
    return bool(_BUCKET_NAME.fullmatch(name)) and ".." not in name


def objects_of(bucket: str) -> str:
    return f"s3/{bucket}"


def uploads_of(bucket: str) -> str:
    return f"s3-uploads/{bucket}"


def part_key(upload_id: str, number: int) -> str:
    return f"{upload_id}/{number:05}"


def quoted_etag(record: Record) -> str:
    return f'"{record.metadata["etag"]}"'


def object_headers(fields: Mapping[str, str]) -> dict[str, str]:
    return {n: v for n, v in fields.items() if n in STORED_HEADERS or n.startswith(USER_PREFIX)}


def metadata_from(call: Call) -> dict[str, str]:
    metadata = object_headers(call.headers)
    user = (
        len(n) - len(USER_PREFIX) + len(v) for n, v in metadata.items() if n not in STORED_HEADERS
    )
    if sum(user) > _MAX_USER_METADATA_BYTES:
        raise S3Error("MetadataTooLarge", "user metadata may have at most 2 KiB")
    # aws-chunked describes the request, not the object.
    codings = [each.strip() for each in metadata.pop("content-encoding", "").split(",")]
    if kept := ",".join(each for each in codings if each.lower() not in ("", "aws-chunked")):
        metadata["content-encoding"] = kept
    return metadata


def every_record(store: Store, namespace: str, prefix: str = "") -> Iterator[Record]:
    after = ""
    while page := store.page(prefix, after, _PAGE, namespace):
        yield from page
        after = page[-1].key


def require_bucket(record: Record | None, bucket: str) -> None:
    if record is None:
        raise S3Error("NoSuchBucket", f"there is no bucket {bucket!r:.80}")


async def check_bucket(context: Context, bucket: str) -> None:
    require_bucket(await context.blocks.run(context.store.stat, bucket, BUCKETS), bucket)


def removals(lookup: Lookup, namespace: str, keys: list[str]) -> list[Edit]:
    return [Edit(namespace, key) for key in keys if lookup(namespace, key)]
