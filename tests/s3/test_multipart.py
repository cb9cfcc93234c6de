import base64
import hashlib
import io
import zlib
from random import Random

import pytest

from tests.s3.endpoint import begin, code_of, refused, signed_request, upload_in_parts

FIRST, LAST = Random(1).randbytes(5 << 20), b"the end"


def test_completing_rewrites_no_part_and_can_be_repeated(daemon, s3, bucket):
    at, parts = begin(s3, bucket, [FIRST, b"left out", LAST], Metadata={"a": "b"})
    pages = s3.get_paginator("list_parts").paginate(**at, PaginationConfig={"PageSize": 2})
    assert [part["Size"] for page in pages for part in page["Parts"]] == [5 << 20, 8, 7]
    before = daemon.chunk_bytes()
    digests = hashlib.md5(FIRST).digest() + hashlib.md5(LAST).digest()
    for _ in range(2):
        done = s3.complete_multipart_upload(**at, MultipartUpload={"Parts": parts[::2]})
        assert done["ETag"] == f'"{hashlib.md5(digests).hexdigest()}-2"'
    assert daemon.chunk_bytes() - before < 100_000
    got = s3.get_object(Bucket=bucket, Key="key", Range=f"bytes={(5 << 20) - 2}-")
    assert (got["Body"].read(), got["Metadata"]) == (FIRST[-2:] + LAST, {"a": "b"})
    with refused("NoSuchUpload"):
        s3.upload_part(**at, PartNumber=1, Body=b"late")
    with refused("NoSuchUpload"):
        s3.complete_multipart_upload(**at, MultipartUpload={"Parts": parts[:1]})


def test_a_bad_completion_is_refused_and_leaves_the_upload(s3, bucket):
    options = {"ChecksumAlgorithm": "CRC32", "ChecksumType": "FULL_OBJECT"}
    at, (small, first, last) = begin(s3, bucket, [b"small", FIRST, LAST], **options)
    for parts, extra, code in [
        ([small, last], {}, "EntityTooSmall"),
        ([last, first], {}, "InvalidPartOrder"),
        ([first | {"ETag": '"other"'}], {}, "InvalidPart"),
        ([first | {"ChecksumCRC32": "AAAAAA=="}], {}, "InvalidPart"),
        ([first, last], {"ChecksumCRC32": "AAAAAA=="}, "BadDigest"),
        ([first, last], {"ChecksumType": "COMPOSITE"}, "BadDigest"),
        ([first, last], {"IfMatch": '"other"'}, "NoSuchKey"),
        ([first, last], {"MpuObjectSize": 1}, "InvalidRequest"),
    ]:
        with refused(code):
            s3.complete_multipart_upload(**at, MultipartUpload={"Parts": parts}, **extra)
    whole = base64.b64encode(zlib.crc32(FIRST + LAST).to_bytes(4)).decode()
    s3.complete_multipart_upload(
        **at, MultipartUpload={"Parts": [first, last]}, ChecksumCRC32=whole
    )
    got = s3.get_object(Bucket=bucket, Key="key")
    assert (got["Body"].read(), got["ChecksumCRC32"]) == (FIRST + LAST, whole)


def test_uploads_are_listed_and_aborted(s3, bucket):
    uploads = [begin(s3, bucket, [LAST], key)[0] for key in ("a", "b c", "b c")]
    s3.abort_multipart_upload(**uploads.pop(0))
    paginator = s3.get_paginator("list_multipart_uploads")
    pages = paginator.paginate(Bucket=bucket, PaginationConfig={"PageSize": 1})
    assert [u["UploadId"] for page in pages for u in page["Uploads"]] == [
        at["UploadId"] for at in uploads
    ]


def test_managed_transfers_upload_copy_and_download(s3, bucket):
    data, fetched = FIRST * 4, io.BytesIO()
    s3.upload_fileobj(io.BytesIO(data), bucket, "large")
    s3.copy({"Bucket": bucket, "Key": "large"}, bucket, "copy")
    s3.download_fileobj(bucket, "copy", fetched)
    assert fetched.getvalue() == data


def test_uploads_are_listed_by_folder(s3, bucket):
    for key in ("a/1", "a/2", "b", "c/1"):
        begin(s3, bucket, [], key)
    options = {"Bucket": bucket, "Delimiter": "/", "PaginationConfig": {"PageSize": 1}}
    found = s3.get_paginator("list_multipart_uploads").paginate(**options).build_full_result()
    assert [each["Key"] for each in found["Uploads"]] == ["b"]
    assert found["CommonPrefixes"] == [{"Prefix": "a/"}, {"Prefix": "c/"}]


@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [("SHA256", "COMPOSITE"), ("CRC32", "COMPOSITE"), ("CRC64NVME", "FULL_OBJECT")],
)
def test_every_answer_names_the_checksum_and_its_type(s3, bucket, algorithm, kind):
    at, field = {"Bucket": bucket, "Key": "key"}, f"Checksum{algorithm}"
    created = s3.create_multipart_upload(**at, ChecksumAlgorithm=algorithm)
    upload = at | {"UploadId": created["UploadId"]}
    part = s3.upload_part(**upload, PartNumber=1, Body=LAST, ChecksumAlgorithm=algorithm)
    (listed,) = s3.list_multipart_uploads(Bucket=bucket)["Uploads"]
    for answer in (created, listed, s3.list_parts(**upload)):
        assert (answer["ChecksumAlgorithm"], answer["ChecksumType"]) == (algorithm, kind)
    parts = [{"PartNumber": 1, "ETag": part["ETag"], field: part[field]}]
    done = s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    for answer in (done, s3.head_object(**at, ChecksumMode="ENABLED")):
        assert (answer["ChecksumType"], answer[field].endswith("-1")) == (kind, kind == "COMPOSITE")
    (entry,) = s3.list_objects_v2(Bucket=bucket)["Contents"]
    assert (entry["ChecksumAlgorithm"], entry["ChecksumType"]) == ([algorithm], kind)
    copy = s3.copy_object(Bucket=bucket, Key="copy", CopySource=at)["CopyObjectResult"]
    assert (copy[field], copy["ChecksumType"]) == (part[field], "FULL_OBJECT")


@pytest.mark.parametrize(
    "options",
    [
        {"ChecksumAlgorithm": "SHA256", "ChecksumType": "FULL_OBJECT"},
        {"ChecksumAlgorithm": "CRC64NVME", "ChecksumType": "COMPOSITE"},
        {"ChecksumType": "OTHER"},
    ],
)
def test_a_checksum_type_that_cannot_be_had_is_refused(s3, bucket, options):
    with refused("InvalidRequest", "checksum type"):
        begin(s3, bucket, [], **options)


def test_parts_are_read_by_number_and_described(s3, bucket):
    at = {"Bucket": bucket, "Key": "key"}
    done = upload_in_parts(
        s3, bucket, [FIRST, LAST], ChecksumAlgorithm="CRC32", StorageClass="GLACIER"
    )
    s3.copy_object(**at, CopySource=at, MetadataDirective="REPLACE", StorageClass="GLACIER_IR")
    crc = base64.b64encode(zlib.crc32(LAST).to_bytes(4)).decode()
    got = s3.get_object(**at, PartNumber=2)
    assert (got["Body"].read(), got["PartsCount"], got["ChecksumCRC32"]) == (LAST, 2, crc)
    assert got["ContentRange"] == f"bytes {5 << 20}-{(5 << 20) + 6}/{(5 << 20) + 7}"
    assert s3.head_object(**at, PartNumber=1)["ContentLength"] == len(FIRST)
    with refused("InvalidPartNumber"):
        s3.get_object(**at, PartNumber=3)
    for impossible in (0, 10_001):
        with refused("InvalidArgument", "from 1 to 10000"):
            s3.get_object(**at, PartNumber=impossible)
    with refused("InvalidRequest"):
        s3.get_object(**at, PartNumber=1, Range="bytes=0-1")
    everything = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"]
    found = s3.get_object_attributes(**at, ObjectAttributes=everything, PartNumberMarker=1)
    assert (found["ETag"], found["ObjectSize"]) == (done["ETag"].strip('"'), len(FIRST + LAST))
    assert (found["StorageClass"], found["ObjectParts"]["TotalPartsCount"]) == ("GLACIER_IR", 2)
    assert found["Checksum"]["ChecksumCRC32"] + "-2" == done["ChecksumCRC32"]
    assert found["ObjectParts"]["Parts"] == [{"PartNumber": 2, "Size": 7, "ChecksumCRC32": crc}]
    first = s3.get_object_attributes(**at, ObjectAttributes=["ObjectParts"], MaxParts=1)
    assert ("ETag" in first, first["ObjectParts"]["IsTruncated"]) == (False, True)


def test_a_part_may_repeat_its_uploads_description_but_not_add_to_it(daemon, s3, bucket):
    at, _ = begin(s3, bucket, [], StorageClass="GLACIER", Metadata={"a": "b"})
    path = f"/{bucket}/key?uploadId={at['UploadId']}&partNumber=1"
    for headers, code in [
        ({"x-amz-storage-class": "GLACIER", "x-amz-meta-a": "b"}, ""),
        ({"x-amz-storage-class": "GLACIER_IR"}, "InvalidArgument"),
        ({"x-amz-tagging": "a=b"}, "InvalidArgument"),
    ]:
        assert code_of(signed_request(daemon, "PUT", path, b"new", headers)) == code
