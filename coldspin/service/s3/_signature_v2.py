"""Signature Version 2, which most clients still use for presigned URLs."""

import base64
import hmac
import re
from collections.abc import Mapping

from coldspin.service.s3._addressing import host_name
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._head import Head, raw
from coldspin.service.s3._preconditions import date_seconds
from coldspin.service.s3._signing import check_time, find_key, wrong_signature
from coldspin.service.settings import S3Key, is_bucket_name

PARAMETERS = ("AWSAccessKeyId", "Expires", "Signature")
# A presigned URL may carry these headers in its query, as it may any x-amz-* header.
CONTENT_HEADERS = ("content-md5", "content-type")

# The only parameters that are signed. Each one that chooses an operation must be among them, or
# need a header that is signed.
_SUBRESOURCES = frozenset(
    [
        *("accelerate", "acl", "analytics", "cors", "delete", "inventory", "lifecycle"),
        *("location", "logging", "metrics", "notification", "object-lock", "partNumber"),
        *("policy", "replication", "requestPayment", "restore", "select", "select-type"),
        *("tagging", "torrent", "uploadId", "uploads", "versionId", "versioning", "versions"),
        "website",
    ]
)


def is_used(head: Head) -> bool:
    if "authorization" in head.headers:
        return head.headers["authorization"].startswith("AWS ")
    return "AWSAccessKeyId" in head.query


def authenticate(
    keys: Mapping[str, S3Key], head: Head, headers: Mapping[str, str], now: float
) -> tuple[S3Key, str | None]:
    """The key, and the bucket that was signed as being in the host. `headers` has the query's too.

    The host is not signed, so the caller must check that it names that bucket.
    """
    if "authorization" in headers:
        access_key, _, signature = headers["authorization"].removeprefix("AWS ").rpartition(":")
        date = "" if "x-amz-date" in headers else headers.get("date", "")
        signed_at, expires_at = date_seconds(headers.get("x-amz-date", date)), None
    else:
        access_key, date, signature = (head.query.get(name, "") for name in PARAMETERS)
        expires_at = int(date) if re.fullmatch("[0-9]{1,18}", date) else None
        signed_at = None if expires_at is None else now
    key = find_key(keys, access_key)
    if signed_at is None:
        raise S3Error("AccessDenied", "the request's date or expiry is missing or malformed")
    check_time(now, signed_at, expires_at)
    lines = [head.method, *(headers.get(name, "") for name in CONTENT_HEADERS), date]
    lines += [f"{name}:{headers[name]}" for name in sorted(headers) if name.startswith("x-amz-")]
    start, secret = "\n".join([*lines, ""]).encode("latin-1"), key.secret_key.get_secret_value()
    for bucket, path in _readings(head):
        digest = hmac.digest(raw(secret), start + path + _subresources(head), "sha1")
        if hmac.compare_digest(base64.b64encode(digest), raw(signature)):
            return key, bucket
    raise wrong_signature()


def _readings(head: Head) -> list[tuple[str | None, bytes]]:
    """All that the client may have meant: only a known client may learn which buckets exist."""
    host, path = host_name(head.headers.get("host", "")), head.raw_path
    readings: list[tuple[str | None, bytes]] = [(None, path)]
    if re.fullmatch(b"/[^/%]+", path):
        # botocore signs a bucket's path with a final slash that it does not send.
        readings.append((None, path + b"/"))
    buckets = [host[: dot.start()] for dot in re.finditer(r"\.", host)]
    return readings + [(name, raw(f"/{name}") + path) for name in buckets if is_bucket_name(name)]


def _subresources(head: Head) -> bytes:
    pairs = [
        f"{name}={value}" if value else name
        for name, value in sorted(head.query.items())
        if name in _SUBRESOURCES or name.startswith("response-")
    ]
    return raw("?" + "&".join(pairs)) if pairs else b""
