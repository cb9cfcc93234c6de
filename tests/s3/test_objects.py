import hashlib
from datetime import timedelta

import pytest

from tests.s3.endpoint import refused

ODD_KEYS = [
    "a b",
    "a+b",
    "100%",
    "%2F",
    "x/../y",
    "..",
    "a//b",
    "ü/漢🙂",
    "<&>",
    "a\rb\x01",
    "é" * 512,
]


def test_buckets(s3, bucket):
    assert bucket in [each["Name"] for each in s3.list_buckets()["Buckets"]]
    assert s3.get_bucket_location(Bucket=bucket)["LocationConstraint"] is None
    s3.put_object(Bucket=bucket, Key="key", Body=b"")
    with refused("BucketNotEmpty"):
        s3.delete_bucket(Bucket=bucket)
    for _ in range(2):
        s3.delete_object(Bucket=bucket, Key="key")
    s3.delete_bucket(Bucket=bucket)
    with refused("404"):
        s3.head_bucket(Bucket=bucket)
    for action in (s3.get_object, s3.put_object, s3.delete_object):
        with refused("NoSuchBucket"):
            action(Bucket=bucket, Key="key")
    with refused("InvalidBucketName"):
        s3.create_bucket(Bucket="No_Good")


def test_an_object_keeps_its_bytes_type_and_metadata(s3, bucket):
    at = {"Bucket": bucket, "Key": "key"}
    put = s3.put_object(**at, Body=b"0123456789", ContentType="text/plain", Metadata={"a": "b  c"})
    assert put["ETag"] == f'"{hashlib.md5(b"0123456789").hexdigest()}"'
    got = s3.get_object(**at)
    assert (got["Body"].read(), got["ContentType"]) == (b"0123456789", "text/plain")
    assert s3.head_object(**at)["Metadata"] == {"a": "b  c"}
    ranged = s3.get_object(**at, Range="bytes=-3", ResponseContentType="a/b")
    assert (ranged["Body"].read(), ranged["ContentRange"]) == (b"789", "bytes 7-9/10")
    assert ranged["ContentType"] == "a/b"
    with refused("NoSuchKey"):
        s3.get_object(Bucket=bucket, Key="other")
    with refused("MetadataTooLarge"):
        s3.put_object(**at, Metadata={"a": "x" * 3000})
    with refused("InvalidArgument"):
        s3.get_object(**at, ResponseContentType="a\r\nSet-Cookie: b")


def test_ranges_of_an_empty_object(s3, bucket):
    s3.put_object(Bucket=bucket, Key="empty")
    with refused("InvalidRange"):
        s3.get_object(Bucket=bucket, Key="empty", Range="bytes=0-")
    assert "ContentRange" not in s3.get_object(Bucket=bucket, Key="empty", Range="bytes=-5")


def test_conditions(s3, bucket):
    at = {"Bucket": bucket, "Key": "key"}
    etag = s3.put_object(**at, Body=b"first", IfNoneMatch="*")["ETag"]
    modified = s3.head_object(**at)["LastModified"]
    for action, condition, code in [
        (s3.put_object, {"IfNoneMatch": "*"}, "PreconditionFailed"),
        (s3.put_object, {"IfMatch": '"other"'}, "PreconditionFailed"),
        (s3.delete_object, {"IfMatch": '"other"'}, "PreconditionFailed"),
        (s3.get_object, {"IfMatch": '"other"'}, "PreconditionFailed"),
        (s3.get_object, {"IfUnmodifiedSince": modified - timedelta(1)}, "PreconditionFailed"),
        (s3.get_object, {"IfNoneMatch": etag}, "304"),
        (s3.get_object, {"IfModifiedSince": modified}, "304"),
    ]:
        with refused(code):
            action(**at, **condition)
    assert s3.get_object(**at, IfMatch=etag)["Body"].read() == b"first"


def test_a_copy_outlives_its_source_and_may_get_new_metadata(s3, bucket):
    source, at = {"Bucket": bucket, "Key": "a+b ü"}, {"Bucket": bucket, "Key": "copy"}
    etag = s3.put_object(**source, Body=b"x" * 3_000_000, Metadata={"n": "1"})["ETag"]
    with refused("PreconditionFailed"):
        s3.copy_object(**at, CopySource=source, CopySourceIfNoneMatch=etag)
    assert s3.copy_object(**at, CopySource=source)["CopyObjectResult"]["ETag"] == etag
    s3.delete_object(**source)
    assert s3.head_object(**at)["Metadata"] == {"n": "1"}
    s3.copy_object(**at, CopySource=at, MetadataDirective="REPLACE", Metadata={"n": "2"})
    got = s3.get_object(**at)
    assert (got["Body"].read(), got["Metadata"], got["ETag"]) == (
        b"x" * 3_000_000,
        {"n": "2"},
        etag,
    )


def listing(s3, version, **options):
    pages = list(s3.get_paginator(version).paginate(**options))
    keys = [each["Key"] for page in pages for each in page.get("Contents", [])]
    return keys, [each["Prefix"] for page in pages for each in page.get("CommonPrefixes", [])]


@pytest.mark.parametrize("version", ["list_objects", "list_objects_v2"])
def test_paging_returns_each_odd_key_and_prefix_once(s3, bucket, version):
    keys = sorted(
        [*ODD_KEYS, *(f"many/{number}" for number in range(110)), "many0"], key=str.encode
    )
    for key in keys:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode())
    assert all(s3.get_object(Bucket=bucket, Key=k)["Body"].read() == k.encode() for k in ODD_KEYS)
    for size in (1, 7, 1000):
        options = {"Bucket": bucket, "PaginationConfig": {"PageSize": size}}
        assert listing(s3, version, **options) == (keys, [])
        folders = ["a/", "many/", "x/", "ü/"]
        assert listing(s3, version, **options, Delimiter="/") == (
            [k for k in keys if "/" not in k],
            folders,
        )
    assert listing(s3, version, Bucket=bucket, Prefix="a/", Delimiter="/") == ([], ["a//"])
    doomed = [{"Key": key} for key in [*keys, "missing"] if "\x01" not in key]
    assert s3.delete_objects(Bucket=bucket, Delete={"Objects": doomed})["Deleted"] == doomed
    assert listing(s3, version, Bucket=bucket) == (["a\rb\x01"], [])


@pytest.mark.parametrize(
    ("action", "options"),
    [
        ("put_object", {"Key": "key", "ServerSideEncryption": "AES256"}),
        ("put_object", {"Key": "key", "ACL": "public-read"}),
        ("put_object", {"Key": "key", "Tagging": "a=b"}),
        ("put_object", {"Key": "key", "StorageClass": "GLACIER"}),
        ("put_object_acl", {"Key": "key", "ACL": "private"}),
        ("delete_object", {"Key": "key", "VersionId": "1"}),
        ("delete_object_tagging", {"Key": "key"}),
        ("get_object", {"Key": "key", "PartNumber": 1}),
        ("delete_bucket_policy", {}),
        ("list_object_versions", {}),
        ("put_bucket_versioning", {"VersioningConfiguration": {"Status": "Enabled"}}),
    ],
)
def test_an_unsupported_feature_is_refused_and_changes_nothing(s3, bucket, action, options):
    s3.put_object(Bucket=bucket, Key="key", Body=b"kept")
    with refused("NotImplemented"):
        getattr(s3, action)(Bucket=bucket, **options)
    assert s3.get_object(Bucket=bucket, Key="key")["Body"].read() == b"kept"
