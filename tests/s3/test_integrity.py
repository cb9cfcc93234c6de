"""Signatures, checksums and framing."""

import base64
import hashlib
import hmac
import zlib
from datetime import UTC, datetime, timedelta
from random import Random

import pytest
from botocore.config import Config

from coldspin.service.s3._chunked import ChunkDecoder
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._signature_v4 import Signer
from tests.daemon import wait_until
from tests.s3.endpoint import (
    client,
    code_of,
    contents,
    plain_http,
    refused,
    signed_request,
    tag_set,
    upload_in_parts,
)

CRC32 = base64.b64encode(zlib.crc32(b"hello world").to_bytes(4))
FRAMED = b"6\r\nhello \r\n5\r\nworld\r\n0\r\nx-amz-checksum-crc32:" + CRC32 + b"\r\n\r\n"


def test_a_wrong_missing_or_stale_signature_is_refused(daemon, monkeypatch):
    with refused("SignatureDoesNotMatch"):
        client(daemon, aws_secret_access_key="wrong").list_buckets()
    with refused("InvalidAccessKeyId"):
        client(daemon, aws_access_key_id="nobody").list_buckets()
    with plain_http() as http:
        unsigned = http.get(daemon.s3_url)
    assert (unsigned.status_code, code_of(unsigned)) == (403, "AccessDenied")
    an_hour_ago = datetime.now(UTC) - timedelta(hours=1)
    monkeypatch.setattr("botocore.auth.get_current_datetime", lambda: an_hour_ago)
    assert code_of(signed_request(daemon, "GET", "/")) == "RequestTimeTooSkewed"


@pytest.mark.parametrize("signature", ["s3", "s3v4"])
def test_a_presigned_url_allows_one_thing_for_a_while(daemon, bucket, signature):
    s3 = client(daemon, config=Config(signature_version=signature))
    at = {"Bucket": bucket, "Key": "a b+ü"}
    brief, put, get = (
        s3.generate_presigned_url(action, at, seconds)
        for action, seconds in (("get_object", 1), ("put_object", 600), ("get_object", 600))
    )
    with plain_http() as http:
        http.put(put, content=b"data").raise_for_status()
        assert http.put(put, headers={"x-amz-copy-source": "a/b"}).status_code == 403
        for more in ("x-amz-copy-source=a/b", "tagging", "acl", "uploadId=1&partNumber=1"):
            assert code_of(http.put(f"{put}&{more}")) == "SignatureDoesNotMatch"
        assert code_of(http.delete(get)) == "SignatureDoesNotMatch"
        assert code_of(http.get(get.replace("Expires=", "Expires=1"))) == "SignatureDoesNotMatch"
        assert http.get(get).content == b"data"
        wait_until(lambda: "expired" in http.get(brief).text, "the URL to expire")


def test_version_2_signs_headers_and_parameters(daemon, bucket):
    s3, at = client(daemon, config=Config(signature_version="s3")), {"Bucket": bucket, "Key": "ü?"}
    upload_in_parts(s3, bucket, [b"old"], at["Key"], Metadata={"a": "b  c"})
    s3.put_object_tagging(**at, Tagging=tag_set(a="b"))
    assert contents(s3, bucket) == {"ü?": b"old"}
    put = s3.generate_presigned_url(
        "put_object", at | {"ContentType": "a/b", "Metadata": {"c": "d"}}
    )
    get = s3.generate_presigned_url("get_object", at | {"ResponseContentDisposition": 'a; b="c d"'})
    listing = s3.generate_presigned_url("list_objects_v2", {"Bucket": bucket})
    with plain_http() as http:
        assert http.put(put, content=b"new", headers={"Content-Type": "x/y"}).status_code == 400
        http.put(put, content=b"new", headers={"Content-Type": "a/b"}).raise_for_status()
        got = http.get(get)
        assert "<Key>" in http.get(listing).text
    fields = [got.headers[name] for name in ("content-type", "x-amz-meta-c", "content-disposition")]
    assert (got.content, fields) == (b"new", ["a/b", "d", 'a; b="c d"'])
    with refused("SignatureDoesNotMatch"):
        client(daemon, config=s3.meta.config, aws_secret_access_key="wrong").list_buckets()


def test_every_answer_has_an_id_of_its_own(daemon, bucket):
    good, bad = (signed_request(daemon, "GET", path) for path in (f"/{bucket}", f"/{bucket}/key"))
    assert good.headers["x-amz-request-id"] != bad.headers["x-amz-request-id"]
    assert f"<RequestId>{bad.headers['x-amz-request-id']}</RequestId>" in bad.text


@pytest.mark.parametrize(
    ("name", "code"), [("Content-MD5", "InvalidDigest"), ("x-amz-checksum-crc32", "InvalidRequest")]
)
def test_a_malformed_checksum_is_not_called_a_wrong_one(daemon, bucket, name, code):
    for value in ("", "not base64", "YWJj"):
        assert (
            code_of(signed_request(daemon, "PUT", f"/{bucket}/key", b"new", {name: value})) == code
        )


def test_a_long_body_has_every_checksum_of_all_its_bytes(s3, daemon, bucket):
    data = Random(1).randbytes(40 << 20)
    md5 = hashlib.md5(data).digest()
    headers = {"x-amz-checksum-md5": base64.b64encode(md5).decode()}
    put = signed_request(daemon, "PUT", f"/{bucket}/key", data, headers)
    assert put.headers["etag"] == f'"{md5.hex()}"'
    s3.delete_object(Bucket=bucket, Key="key")


def test_a_body_in_pieces_of_mixed_sizes_arrives_whole(s3, daemon, bucket):
    random = Random(2)
    pieces = [random.randbytes(random.choice([1, 1, 1, 900, 70_000])) for _ in range(100)]
    signed_request(daemon, "PUT", f"/{bucket}/key", iter(pieces), payload="UNSIGNED-PAYLOAD")
    assert contents(s3, bucket) == {"key": b"".join(pieces)}


@pytest.mark.parametrize(
    "algorithm",
    [
        "CRC32",
        "CRC32C",
        "CRC64NVME",
        "SHA1",
        "SHA256",
        "SHA512",
        "XXHASH64",
        "XXHASH3",
        "XXHASH128",
    ],
)
def test_a_wrong_checksum_stores_nothing(s3, daemon, bucket, algorithm):
    at, name = {"Bucket": bucket, "Key": "key"}, f"Checksum{algorithm}"
    checksum = s3.put_object(**at, Body=b"old", ChecksumAlgorithm=algorithm)[name]
    headers = {f"x-amz-checksum-{algorithm}": checksum}
    assert code_of(signed_request(daemon, "PUT", f"/{bucket}/key", b"new", headers)) == "BadDigest"
    got = s3.get_object(**at)
    assert (got["Body"].read(), got[name]) == (b"old", checksum)


def test_a_wrong_md5_or_sha256_stores_nothing(s3, daemon, bucket):
    path, md5 = f"/{bucket}/key", base64.b64encode(hashlib.md5(b"other").digest()).decode()
    assert code_of(signed_request(daemon, "PUT", path, b"new", {"Content-MD5": md5})) == "BadDigest"
    assert (
        code_of(signed_request(daemon, "PUT", path, b"new", payload="0" * 64))
        == "XAmzContentSHA256Mismatch"
    )
    assert s3.list_objects_v2(Bucket=bucket)["KeyCount"] == 0


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (FRAMED, ""),
        (FRAMED.replace(b"hello", b"jello"), "BadDigest"),
        (FRAMED[:20], "IncompleteBody"),
        (FRAMED.partition(b"x-amz")[0] + b"\r\n", "MalformedTrailerError"),
        (FRAMED.replace(b"6\r", b"5\r"), "InvalidRequest"),
        (b"hello world\r\n", "InvalidRequest"),
    ],
)
def test_chunk_framing_is_verified_and_never_stored(s3, daemon, bucket, body, code):
    s3.put_object(Bucket=bucket, Key="key", Body=b"old")
    headers = {
        "Content-Encoding": "aws-chunked",
        "x-amz-decoded-content-length": "11",
        "x-amz-trailer": "x-amz-checksum-crc32",
    }
    payload = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
    assert code_of(signed_request(daemon, "PUT", f"/{bucket}/key", body, headers, payload)) == code
    got = s3.get_object(Bucket=bucket, Key="key")
    assert got["Body"].read() == (b"old" if code else b"hello world")
    assert "ContentEncoding" not in got


def signed_stream():
    """Chunks and a trailer, signed step by step, and a signer for the same chain."""
    key, date, scope, seed = b"k" * 32, "20260101T000000Z", "20260101/r/s3/aws4_request", "0" * 64

    def sign(kind, *lines):
        text = "\n".join([f"AWS4-HMAC-SHA256-{kind}", date, scope, *lines])
        return hmac.new(key, text.encode(), "sha256").hexdigest()

    stream, previous, trailer = b"", seed, b"x-amz-checksum-crc32:" + CRC32
    for chunk in (b"hello ", b"world", b""):
        previous = sign("PAYLOAD", previous, *(hashlib.sha256(b).hexdigest() for b in (b"", chunk)))
        stream += f"{len(chunk):x};chunk-signature={previous}\r\n".encode() + (
            chunk and chunk + b"\r\n"
        )
    last = sign("TRAILER", previous, hashlib.sha256(trailer + b"\n").hexdigest())
    stream += trailer + f"\r\nx-amz-trailer-signature:{last}\r\n\r\n".encode()
    return stream, lambda: Signer(key, date, scope, seed)


def decode(stream, signer, step):
    decoder = ChunkDecoder(signer)
    data = b"".join(decoder.feed(stream[at : at + step]) for at in range(0, len(stream), step))
    return data, decoder.finish()


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_signed_chunks_decode_whole_and_byte_by_byte(step):
    stream, signer = signed_stream()
    assert decode(stream, signer(), step) == (
        b"hello world",
        {"x-amz-checksum-crc32": CRC32.decode()},
    )
    for forged in (stream.replace(b"world", b"w0rld"), stream.replace(CRC32, b"AAAAAA==")):
        with pytest.raises(S3Error, match="signature is wrong"):
            decode(forged, signer(), step)


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (
            b'<!DOCTYPE d [<!ENTITY e "key">]><Delete><Object><Key>&e;</Key></Object></Delete>',
            "MalformedXML",
        ),
        (b"<Delete><Object>", "MalformedXML"),
        (b" " * ((4 << 20) + 1), "MaxMessageLengthExceeded"),
    ],
    ids=["entity", "cut", "long"],
)
def test_xml_is_bounded_and_has_no_entities(daemon, bucket, body, code):
    assert code_of(signed_request(daemon, "POST", f"/{bucket}?delete", body)) == code
