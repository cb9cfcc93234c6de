"""Refusing what a key may not do."""

from typing import Literal

from coldspin.service.s3._errors import S3Error
from coldspin.service.settings import S3Key

Right = Literal["read", "add", "alter"]


def require(caller: S3Key, right: Right, bucket: str, key: str) -> None:
    if not caller.sees(bucket):
        raise S3Error("AccessDenied", f"this key may not use the bucket {bucket!r:.80}")
    if right != "read" and caller.role == "read-only":
        raise S3Error("AccessDenied", "this key is read-only")
    if right == "alter" and not caller.may_alter(key):
        raise cannot_alter(repr(key) if key else "the bucket")


def cannot_alter(what: str) -> S3Error:
    return S3Error("AccessDenied", f"this key is add-only, and may not change or delete {what}")
