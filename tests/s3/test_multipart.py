import base64
import hashlib
import io
import time
import zlib
from random import Random

from coldspin.service._data_folder import Folders
from coldspin.service._s3._reclaimer import reclaim
from coldspin.service._settings import Settings
from tests.s3.endpoint import S3_ENV, S3_FLAGS, client, refused

FIRST, LAST = Random(1).randbytes(5 << 20), b"the end"


def begin(s3, bucket, bodies, key="key", **options):
    at = {"Bucket": bucket, "Key": key}
    at["UploadId"] = s3.create_multipart_upload(**at, **options)["UploadId"]
    parts = [
        {"PartNumber": number, "ETag": s3.upload_part(**at, PartNumber=number, Body=body)["ETag"]}
        for number, body in enumerate(bodies, 1)
    ]
    return at, parts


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


def test_a_bad_completion_is_refused_and_leaves_the_upload(s3, bucket):
    options = {"ChecksumAlgorithm": "CRC32", "ChecksumType": "FULL_OBJECT"}
    at, (small, first, last) = begin(s3, bucket, [b"small", FIRST, LAST], **options)
    for parts, extra, code in [
        ([small, last], {}, "EntityTooSmall"),
        ([last, first], {}, "InvalidPartOrder"),
        ([first | {"ETag": '"other"'}], {}, "InvalidPart"),
        ([first | {"ChecksumCRC32": "AAAAAA=="}], {}, "InvalidPart"),
        ([first, last], {"ChecksumCRC32": "AAAAAA=="}, "BadDigest"),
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


def test_abandoned_uploads_give_their_space_back(start_daemon):
    daemon = start_daemon(*S3_FLAGS, "--code", "rs-4-2", env=S3_ENV)
    s3 = client(daemon)
    for bucket in ("kept", "deleted"):
        s3.create_bucket(Bucket=bucket)
        begin(s3, bucket, [FIRST])
    s3.delete_bucket(Bucket="deleted")
    daemon.stop()
    with Folders(Settings(data=daemon.data)).open_store() as store:
        for days, left_bytes in ((6, 2 * len(FIRST)), (8, 0)):
            reclaim(store, time.time_ns() + days * 24 * 3600 * 10**9)
            store.flush()
            assert left_bytes <= daemon.chunk_bytes() < left_bytes + 50_000
