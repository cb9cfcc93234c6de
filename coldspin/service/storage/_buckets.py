"""Where S3's buckets and objects are kept, which both ports must know. Part of the format."""

from coldspin.store import Record

BUCKETS = "s3"
MODIFIED = "modified-ns"


def objects_of(bucket: str) -> str:
    return f"s3/{bucket}"


def modified_ns(record: Record) -> int:
    """As clients see it, which new tags or rules do not change."""
    return int(record.metadata.get(MODIFIED, record.modified_ns))
