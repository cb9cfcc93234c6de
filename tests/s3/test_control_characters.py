"""Keys with characters that XML 1.0 cannot hold."""

from urllib.parse import quote
from xml.etree.ElementTree import fromstring

import pytest

from tests.s3.backup_tools import Rclone
from tests.s3.endpoint import begin, code_of, refused, signed_request


@pytest.mark.parametrize("key", ["scans\b\b/a", "nul\0", "end\uffff"], ids=ascii)
def test_such_a_key_is_uploaded_in_parts_and_copied(s3, bucket, key):
    at, parts = begin(s3, bucket, [b"data"], key)
    assert [part["Size"] for part in s3.list_parts(**at)["Parts"]] == [4]
    (upload,) = s3.list_multipart_uploads(Bucket=bucket, EncodingType="url")["Uploads"]
    assert upload["Key"] == quote(key)
    completed = s3.complete_multipart_upload(**at, MultipartUpload={"Parts": parts})
    assert "Key" not in completed, "any other name would be wrong"
    s3.copy_object(Bucket=bucket, Key=f"{key}2", CopySource={"Bucket": bucket, "Key": key})
    listed = s3.list_objects_v2(Bucket=bucket)["Contents"]
    assert [(each["Key"], each["Size"]) for each in listed] == [(key, 4), (f"{key}2", 4)]
    with refused("NoSuchUpload"):
        s3.list_parts(**at)


def test_white_space_in_a_key_is_repeated_exactly(s3, bucket):
    key = "a\r\n\tb"
    assert s3.create_multipart_upload(Bucket=bucket, Key=key)["Key"] == key


@pytest.mark.parametrize(
    "target", ["/?prefix=%08", "/{}?uploads&upload-id-marker=%08", "/{}/%08", "/a%08b/key"]
)
def test_whatever_else_repeats_the_request_is_xml(daemon, bucket, target):
    answer = fromstring(signed_request(daemon, "GET", target.format(bucket)).content)
    assert "\\x08" in "".join(answer.itertext())


def test_a_batch_delete_that_is_not_xml_says_what_to_do(daemon, bucket):
    body = b"<Delete><Object><Key>a\bb</Key></Object></Delete>"
    response = signed_request(daemon, "POST", f"/{bucket}?delete", body)
    assert (code_of(response), "of its own" in response.text) == ("MalformedXML", True)


def test_a_plain_listing_never_gives_another_name(daemon, s3, bucket, tmp_path):
    s3.put_object(Bucket=bucket, Key="a+b\b", Body=b"data")
    assert "<Key>a+b&#8;</Key>" in signed_request(daemon, "GET", f"/{bucket}").text
    # rclone's parser refuses that, as it does from AWS, and it asks again for URL encoding.
    listed = Rclone(daemon, tmp_path).run("lsf", "-q", "--low-level-retries=1", f"cold:{bucket}")
    assert listed == "a+b␈\n"
