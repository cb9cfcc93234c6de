"""The If-* conditions of reads, copies, writes and deletes."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime

from coldspin.service.http import lists_tag
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._records import modified_seconds, quoted_etag, require_object
from coldspin.service.storage import etag_of
from coldspin.store import Record

ON_WRITES = ("if-match", "if-none-match", "if-unmodified-since")
ON_READS = frozenset([*ON_WRITES, "if-modified-since"])


def check_read(headers: Mapping[str, str], record: Record, prefix: str = "") -> None:
    """With a prefix they are a copy's, where an unchanged source is a failure too."""
    if not prefix and ON_READS.isdisjoint(headers):
        return
    etag, modified = record.metadata["etag"], modified_seconds(record)
    match, none_match = headers.get(f"{prefix}if-match"), headers.get(f"{prefix}if-none-match")
    until = date_seconds(headers.get(f"{prefix}if-unmodified-since"))
    since = date_seconds(headers.get(f"{prefix}if-modified-since"))
    if not lists_tag(match, etag, weak=False) if match else until is not None and modified > until:
        raise S3Error("PreconditionFailed", "the object is not the version that was asked for")
    if lists_tag(none_match, etag, weak=True) if none_match else since and modified <= since:
        code = "PreconditionFailed" if prefix else "NotModified"
        raise S3Error(code, "the object has not changed", {"ETag": quoted_etag(record)})


def check_write(headers: Mapping[str, str], key: str, current: Record | None) -> None:
    etag = etag_of(current) if current else None
    match, none_match = headers.get("if-match"), headers.get("if-none-match")
    if match is not None:
        require_object(current, key)
        if not lists_tag(match, etag, weak=False):
            raise S3Error("PreconditionFailed", "the object has another ETag")
    if none_match and lists_tag(none_match, etag, weak=True):
        raise S3Error("PreconditionFailed", "the object exists")
    until = None if match else date_seconds(headers.get("if-unmodified-since"))
    if current and until is not None and modified_seconds(current) > until:
        raise S3Error("PreconditionFailed", "the object has changed since then")


def date_seconds(date: str | None) -> float | None:
    """None for a malformed date, which HTTP requires a read to ignore."""
    if date:
        with suppress(ValueError, OverflowError):
            moment = parsedate_to_datetime(date)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None
