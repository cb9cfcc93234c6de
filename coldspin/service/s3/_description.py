"""What a client says about an object that it writes: headers, a storage class and tags."""

from collections.abc import Mapping

from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._records import (
    STORAGE_CLASS,
    TAG_PREFIX,
    USER_PREFIX,
    is_object_header,
    object_headers,
    tag_fields,
)
from coldspin.service.s3._tags import tags_from_header

STORAGE_CLASSES = (
    *("STANDARD", "STANDARD_IA", "ONEZONE_IA", "REDUCED_REDUNDANCY", "INTELLIGENT_TIERING"),
    *("GLACIER", "GLACIER_IR", "DEEP_ARCHIVE", "EXPRESS_ONEZONE", "OUTPOSTS", "SNOW"),
    *("FSX_ONTAP", "FSX_OPENZFS", "AWS_BACKUP_WARM", "AWS_BACKUP_LOW_COST_WARM"),
)
DIRECTIVES = ("x-amz-metadata-directive", "x-amz-tagging-directive")

_MAX_USER_METADATA_BYTES = 2048


def described_by(headers: Mapping[str, str]) -> dict[str, str]:
    return _headers(headers) | _storage_class(headers) | _tags(headers)


def description_of_copy(headers: Mapping[str, str], source: Mapping[str, str]) -> dict[str, str]:
    """As in S3, the class is never copied, and new metadata counts only with REPLACE."""
    directives = [headers.get(name) or "COPY" for name in DIRECTIVES]
    for name, directive in zip(DIRECTIVES, directives, strict=True):
        if directive not in ("COPY", "REPLACE"):
            raise S3Error("InvalidArgument", f"{name} must be COPY or REPLACE")
    copies_headers, copies_tags = (directive == "COPY" for directive in directives)
    old_tags = {name: value for name, value in source.items() if name.startswith(TAG_PREFIX)}
    if copies_tags and _tags(headers) not in ({}, old_tags):
        raise S3Error("InvalidArgument", "new tags need x-amz-tagging-directive: REPLACE")
    return (
        (object_headers(source) if copies_headers else _headers(headers))
        | _storage_class(headers)
        | (old_tags if copies_tags else _tags(headers))
    )


def require_no_news(headers: Mapping[str, str], upload: Mapping[str, str]) -> None:
    """Some clients repeat an upload's class and tags with each part. Too late for others."""
    for name, value in (_storage_class(headers) | _tags(headers)).items():
        if upload.get(name) != value:
            raise S3Error("InvalidArgument", f"{name:.60} must be given when the upload is created")


def describes(name: str) -> bool:
    """Of the name of a field in a record."""
    return is_object_header(name) or name == STORAGE_CLASS or name.startswith(TAG_PREFIX)


def _headers(headers: Mapping[str, str]) -> dict[str, str]:
    metadata = object_headers(headers)
    sizes = (len(n) - len(USER_PREFIX) + len(v) for n, v in _user_metadata(metadata).items())
    if sum(sizes) > _MAX_USER_METADATA_BYTES:
        raise S3Error("MetadataTooLarge", "user metadata may have at most 2 KiB")
    # aws-chunked describes the request, not the object.
    codings = metadata.pop("content-encoding", "").split(",")
    if kept := ",".join(
        each for each in codings if each.strip().lower() not in ("", "aws-chunked")
    ):
        metadata["content-encoding"] = kept.strip()
    return metadata


def _user_metadata(headers: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in headers.items() if name.startswith(USER_PREFIX)}


def _storage_class(headers: Mapping[str, str]) -> dict[str, str]:
    name = headers.get(STORAGE_CLASS) or "STANDARD"
    if name not in STORAGE_CLASSES:
        raise S3Error("InvalidStorageClass", f"{name!r:.40} is not one of S3's storage classes")
    return {} if name == "STANDARD" else {STORAGE_CLASS: name}


def _tags(headers: Mapping[str, str]) -> dict[str, str]:
    return tag_fields(tags_from_header(headers.get("x-amz-tagging", "")))
