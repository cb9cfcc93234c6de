"""The store's namespaces in which each port keeps its records. Part of the format."""

from coldspin.store import Record

# It keeps REST clients out of the S3 endpoint's records.
REST_PREFIX = "rest/"
BUCKETS = "s3"
OBJECTS_PREFIX = "s3/"
UPLOADS_PREFIX = "s3-uploads/"
PARTS = "s3-parts"
MODIFIED = "modified-ns"


def objects_of(bucket: str) -> str:
    return OBJECTS_PREFIX + bucket


def uploads_of(bucket: str) -> str:
    return UPLOADS_PREFIX + bucket


def part_key(upload_id: str, number: int) -> str:
    return f"{upload_id}/{number:05}"


def is_of_s3(namespace: str) -> bool:
    """These sort after all others."""
    return namespace.startswith(BUCKETS)


def etag_of(record: Record) -> str:
    """An object's. A stand-in has an old version's, which no client may take for the present."""
    return "0" * 32 if record.is_stand_in else record.metadata["etag"]


def modified_ns(record: Record) -> int:
    """As clients see it, which new tags or rules do not change."""
    return int(record.metadata.get(MODIFIED, record.modified_ns))
