"""What the two versions of signature share."""

from collections.abc import Mapping

from coldspin.service.s3._errors import S3Error
from coldspin.service.settings import S3Key

_MAX_SKEW_SECONDS = 15 * 60


def find_key(keys: Mapping[str, S3Key], access_key: str) -> S3Key:
    if access_key not in keys:
        raise S3Error("InvalidAccessKeyId", "the access key is unknown")
    return keys[access_key]


def check_time(now: float, signed_at: float, expires_at: float | None) -> None:
    """Only a presigned URL has an expiry."""
    if expires_at is not None and now > expires_at:
        raise S3Error("AccessDenied", "Request has expired")
    is_stale = expires_at is None and now > signed_at + _MAX_SKEW_SECONDS
    if is_stale or now < signed_at - _MAX_SKEW_SECONDS:
        raise S3Error("RequestTimeTooSkewed", "the request's time is over 15 minutes from ours")


def wrong_signature() -> S3Error:
    return S3Error("SignatureDoesNotMatch", "the signature is wrong; check the secret key")
