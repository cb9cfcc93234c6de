"""How buckets, objects and multipart uploads are kept as records. This is part of the format."""

from collections.abc import Iterator, Mapping

from coldspin.service.s3._errors import S3Error
from coldspin.service.storage import MODIFIED, PARTS, etag_of, modified_ns
from coldspin.store import Edit, Lookup, Part, Record, Store

STORED_HEADERS = (
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
)
USER_PREFIX = "x-amz-meta-"
STORAGE_CLASS = "x-amz-storage-class"
TAG_PREFIX = "tag:"
UPLOAD_ID = "upload-id"
PART_CHECKSUMS = "part-checksums"

_PAGE = 1000


def quoted_etag(record: Record) -> str:
    return f'"{etag_of(record)}"'


def is_multipart(record: Record) -> bool:
    return "-" in record.metadata["etag"]


def storage_class(record: Record) -> str:
    return record.metadata.get(STORAGE_CLASS, "STANDARD")


def modified_seconds(record: Record) -> int:
    return modified_ns(record) // 10**9


def is_object_header(name: str) -> bool:
    return name in STORED_HEADERS or name.startswith(USER_PREFIX)


def object_headers(fields: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in fields.items() if is_object_header(name)}


def tags_in(fields: Mapping[str, str]) -> dict[str, str]:
    return {n.removeprefix(TAG_PREFIX): v for n, v in fields.items() if n.startswith(TAG_PREFIX)}


def tag_fields(tags: Mapping[str, str]) -> dict[str, str]:
    return {TAG_PREFIX + name: value for name, value in tags.items()}


def amended(
    record: Record,
    dropped_prefix: str,
    added: Mapping[str, str],
    new_parts: tuple[Part, ...] | None = None,
) -> list[Edit]:
    """The same date, with some metadata replaced. No edit if nothing would change."""
    kept = {n: v for n, v in record.metadata.items() if not n.startswith(dropped_prefix)}
    if (metadata := {**kept, **added}) == record.metadata and not new_parts:
        return []
    metadata.setdefault(MODIFIED, str(record.modified_ns))
    return [Edit(record.namespace, record.key, new_parts or record.parts, metadata)]


def every_record(store: Store, namespace: str, prefix: str = "") -> Iterator[Record]:
    after = ""
    while page := store.page(prefix, after, _PAGE, namespace):
        yield from page
        after = page[-1].key


def records_now(store: Store, lookup: Lookup, namespace: str, prefix: str = "") -> list[Record]:
    """For a change, which must also see those that wait in its own batch."""
    found = {record.key: record for record in every_record(store, namespace, prefix)}
    for (space, key), record in lookup.newest.items():
        if space == namespace and key.startswith(prefix):
            found[key] = record
    return [record for record in found.values() if record.parts]


def upload_records(store: Store, lookup: Lookup, upload: Record) -> list[Record]:
    return [upload, *records_now(store, lookup, PARTS, f"{upload.key}/")]


def removals(records: list[Record]) -> list[Edit]:
    return [Edit(record.namespace, record.key) for record in records]


def require_bucket(record: Record | None, bucket: str) -> Record:
    if record is None:
        raise S3Error("NoSuchBucket", f"there is no bucket {bucket!r:.80}")
    return record


def require_object(record: Record | None, key: str) -> Record:
    if record is None:
        raise no_such_key(key)
    return record


def require_known(record: Record) -> Record:
    """Refuse to describe an object whose last change is lost: what it shows is the old version."""
    if record.is_stand_in:
        raise S3Error("ServiceUnavailable", "the last change to this object is lost")
    return record


def no_such_key(key: str) -> S3Error:
    return S3Error("NoSuchKey", f"there is no object {key!r}")
