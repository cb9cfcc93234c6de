"""Looking into the S3 endpoint's buckets. Nothing here changes one, or touches a disk."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from coldspin.service._context import Context, context_of
from coldspin.service.http import HttpError
from coldspin.service.rest._pages import MAX_PAGE, Delimiter, IsLost, page_of
from coldspin.service.settings import BucketAccess, is_bucket_name
from coldspin.service.storage import BUCKETS, entries_in, etag_of, modified_ns, objects_of
from coldspin.store import Record

router = APIRouter(tags=["buckets"])


class Buckets(BaseModel):
    buckets: list[str]


class Object(BaseModel):
    key: str
    size: int
    etag: str = Field(description="As S3 gives it")
    modified: float = Field(description="In Unix time")
    lost: IsLost

    @classmethod
    def of(cls, record: Record, is_lost: bool) -> "Object":
        etag, modified = etag_of(record), modified_ns(record) / 1e9
        return cls(key=record.key, size=record.size, etag=etag, modified=modified, lost=is_lost)


class ObjectPage(BaseModel):
    objects: list[Object]
    folders: list[str]
    next: str | None = Field(description="Pass this as `after` for the next page; null at the end")


@router.get("/v1/buckets")
async def list_buckets(request: Request) -> Buckets:
    """403 unless the setting `buckets_over_rest` allows it."""
    context = context_of(request)
    _require(context, "list")
    entries = await context.blocks.run(lambda: list(entries_in(context.store, BUCKETS, "", "", "")))
    return Buckets(buckets=[entry.name for entry in entries])


@router.get("/v1/buckets/{bucket}/objects")
async def list_objects(
    request: Request,
    bucket: str,
    prefix: str = "",
    after: str = "",
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 1000,
    delimiter: Delimiter = "",
) -> ObjectPage:
    """In the order of their keys' UTF-8 bytes."""
    context = context_of(request)
    namespace = await namespace_of_bucket(context, bucket, "list")
    records, folders, last = await context.blocks.run(
        page_of, context.store, namespace, prefix, delimiter, after, limit
    )
    return ObjectPage(objects=[Object.of(*each) for each in records], folders=folders, next=last)


async def namespace_of_bucket(context: Context, bucket: str, access: BucketAccess) -> str:
    _require(context, access)
    if not (is_bucket_name(bucket) and await context.blocks.stat(bucket, BUCKETS)):
        raise HttpError(404, f"there is no bucket {bucket!r:.80}")
    return objects_of(bucket)


def _require(context: Context, access: BucketAccess) -> None:
    settings = context.settings
    if settings.bucket_access not in ("read", access):
        remedy = "" if settings.token or settings.buckets_over_rest else "give it a token, or "
        raise HttpError(
            403,
            f"this port may not {access} S3 objects; {remedy}set buckets_over_rest to {access}",
        )
