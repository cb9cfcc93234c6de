"""S3's error codes, and the store's errors in those terms."""

from collections.abc import Mapping

from coldspin import ColdspinError
from coldspin.service.http import HttpError
from coldspin.store import ArrayFullError, BlockTooLargeError, InvalidRequestError

# Any other code is a 400.
_STATUSES = {
    "NotModified": 304,
    "AccessDenied": 403,
    "InvalidAccessKeyId": 403,
    "RequestTimeTooSkewed": 403,
    "SignatureDoesNotMatch": 403,
    "NoSuchBucket": 404,
    "NoSuchKey": 404,
    "NoSuchLifecycleConfiguration": 404,
    "NoSuchTagSet": 404,
    "NoSuchUpload": 404,
    "BucketAlreadyOwnedByYou": 409,
    "BucketNotEmpty": 409,
    "MissingContentLength": 411,
    "PreconditionFailed": 412,
    "InvalidPartNumber": 416,
    "InvalidRange": 416,
    "InternalError": 500,
    "NotImplemented": 501,
    "ServiceUnavailable": 503,
    "SlowDown": 503,
    "InsufficientStorage": 507,
}
_HTTP_CODES = {408: "RequestTimeout", 413: "MaxMessageLengthExceeded", 416: "InvalidRange"}
_STORE_CODES: list[tuple[type[Exception], str]] = [
    (BlockTooLargeError, "EntityTooLarge"),
    (InvalidRequestError, "InvalidArgument"),
    (ArrayFullError, "InsufficientStorage"),
]


class S3Error(ColdspinError):
    def __init__(self, code: str, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.status = _STATUSES.get(code, 400)
        self.headers = dict(headers or {})


def as_s3_error(error: ColdspinError | OSError) -> S3Error:
    if isinstance(error, S3Error):
        return error
    if isinstance(error, HttpError):
        return S3Error(_HTTP_CODES.get(error.status, "IncompleteBody"), str(error), error.headers)
    codes = (code for kind, code in _STORE_CODES if isinstance(error, kind))
    return S3Error(next(codes, "ServiceUnavailable"), str(error))


def not_implemented(feature: str) -> S3Error:
    return S3Error("NotImplemented", f"coldspin does not support {feature}")
