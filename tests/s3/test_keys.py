"""Keys that are limited to some buckets and to a role."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from botocore.config import Config

from coldspin.service.settings._settings import SettingsError, load_settings
from tests.daemon import PATIENCE_SECONDS, run_cli, wait_until
from tests.s3.endpoint import (
    answer_before_body,
    begin,
    client,
    code_of,
    contents,
    plain_http,
    refused,
    tag_set,
    upload_in_parts,
)

RULES = {"Rules": [{"Status": "Enabled", "Filter": {}, "Expiration": {"Days": 900}}]}
KEY = {"access_key": "a", "secret_key": "hush", "role": "add-only", "buckets": ["vault"]}


@pytest.fixture(scope="module")
def adder(daemon):
    return client(daemon, "adder")


def state(s3, bucket):
    return [
        contents(s3, bucket),
        s3.list_objects_v2(Bucket=bucket)["Contents"],
        s3.head_object(Bucket=bucket, Key="key")["Metadata"],
        s3.get_object_tagging(Bucket=bucket, Key="key")["TagSet"],
        s3.get_bucket_tagging(Bucket=bucket)["TagSet"],
        s3.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"],
        [
            s3.list_parts(Bucket=bucket, Key=each["Key"], UploadId=each["UploadId"])["Parts"]
            for each in s3.list_multipart_uploads(Bucket=bucket)["Uploads"]
        ],
    ]


@pytest.mark.parametrize("key", ["reader", "adder", "confined"])
def test_no_road_leads_to_losing_or_altering_anything(daemon, s3, bucket, key):
    limited, whole = client(daemon, key), {"Bucket": bucket}
    at, source = whole | {"Key": "key"}, whole | {"Key": "source"}
    s3.put_object(**at, Body=b"old", Tagging="a=b")
    s3.put_object(**source, Body=b"new")
    s3.put_bucket_tagging(**whole, Tagging=tag_set(a="b"))
    s3.put_bucket_lifecycle_configuration(**whole, LifecycleConfiguration=RULES)
    upload, parts = begin(client(daemon, "other-adder"), bucket, [b"part"], "unfinished")
    before = state(s3, bucket)
    for action, options in [
        (limited.put_object, at | {"Body": b"new", "Tagging": "a=b"}),
        (limited.put_object, at | {"Body": b""}),
        (limited.put_object, at | {"Body": b"old"}),
        (limited.copy_object, at | {"CopySource": source}),
        (limited.copy_object, at | {"CopySource": at, "StorageClass": "GLACIER"}),
        (limited.copy_object, at | {"CopySource": at, "ChecksumAlgorithm": "SHA1"}),
        (limited.copy_object, at | {"CopySource": at, "TaggingDirective": "REPLACE"}),
        (limited.delete_object, at),
        (limited.delete_object, at | {"VersionId": "null"}),
        (limited.put_object_tagging, at | {"Tagging": tag_set(c="d")}),
        (limited.delete_object_tagging, at),
        (limited.upload_part, upload | {"PartNumber": 1, "Body": b"new"}),
        (limited.upload_part_copy, upload | {"PartNumber": 1, "CopySource": source}),
        (limited.complete_multipart_upload, upload | {"MultipartUpload": {"Parts": parts}}),
        (limited.abort_multipart_upload, upload),
        (limited.put_bucket_tagging, whole | {"Tagging": tag_set(c="d")}),
        (limited.delete_bucket_tagging, whole),
        (limited.put_bucket_lifecycle_configuration, whole | {"LifecycleConfiguration": RULES}),
        (limited.delete_bucket_lifecycle, whole),
        (limited.delete_bucket, whole),
    ]:
        with refused("AccessDenied"):
            action(**options)
    with plain_http() as http:
        for signature in ("s3", "s3v4"):
            signer = client(daemon, key, config=Config(signature_version=signature))
            put, delete = (
                signer.generate_presigned_url(f"{v}_object", at) for v in ("put", "delete")
            )
            assert code_of(http.put(put, content=b"new")) == "AccessDenied"
            assert code_of(http.delete(delete)) == "AccessDenied"
    assert state(s3, bucket) == before


def test_a_read_only_key_reads_and_adds_nothing(daemon, s3, bucket):
    reader, at = client(daemon, "reader"), {"Bucket": bucket, "Key": "new"}
    s3.put_object(Bucket=bucket, Key="key", Body=b"old", StorageClass="GLACIER")
    reader.restore_object(Bucket=bucket, Key="key")
    for action, options in [
        (reader.put_object, at),
        (reader.copy_object, at | {"CopySource": f"{bucket}/key"}),
        (reader.create_multipart_upload, at),
        (reader.create_bucket, {"Bucket": "unborn"}),
        (reader.delete_objects, {"Bucket": bucket, "Delete": {"Objects": [{"Key": "key"}]}}),
    ]:
        with refused("AccessDenied", "read-only"):
            action(**options)
    assert contents(reader, bucket) == {"key": b"old"}


def test_a_key_sees_and_copies_from_its_own_buckets_only(daemon, s3, bucket):
    confined, foreign = client(daemon, "confined"), {"Bucket": bucket, "Key": "key"}
    s3.put_object(**foreign, Body=b"private")
    confined.create_bucket(Bucket="own")
    upload, _ = begin(confined, "own", [])
    for action, options in [
        (confined.get_object, foreign),
        (confined.get_object, foreign | {"Bucket": "missing"}),
        (confined.list_objects_v2, {"Bucket": bucket}),
        (confined.create_bucket, {"Bucket": "own-not"}),
        (confined.delete_objects, {"Bucket": bucket, "Delete": {"Objects": [{"Key": "key"}]}}),
        (confined.copy_object, {"Bucket": "own", "Key": "key", "CopySource": foreign}),
        (confined.upload_part_copy, upload | {"PartNumber": 1, "CopySource": foreign}),
    ]:
        with refused("AccessDenied", "may not use the bucket"):
            action(**options)
    others, _ = begin(s3, bucket, [])
    with refused("NoSuchUpload"):
        confined.abort_multipart_upload(**others | {"Bucket": "own"})
    assert [each["Name"] for each in confined.list_buckets()["Buckets"]] == ["own"]
    confined.delete_bucket(Bucket="own")


def test_an_add_only_key_adds_and_does_anything_under_its_prefixes(adder, bucket):
    for key in ("locks", "locks/a", "locks/b", "x/locks/a"):
        adder.put_object(Bucket=bucket, Key=key, Body=b"old")
    adder.put_object(Bucket=bucket, Key="locks/a", Body=b"newer")
    adder.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/locks/a")
    adder.delete_object(Bucket=bucket, Key="locks/a")
    upload_in_parts(adder, bucket, [b"parts"], "parts")
    adder.abort_multipart_upload(**begin(adder, bucket, [b"given up"])[0])
    doomed = [{"Key": key} for key in ("locks", "locks/b", "x/locks/a", "locks/../copy")]
    answer = adder.delete_objects(Bucket=bucket, Delete={"Objects": doomed})
    assert {each["Key"]: each["Code"] for each in answer["Errors"]} == dict.fromkeys(
        ("locks", "x/locks/a"), "AccessDenied"
    )
    assert contents(adder, bucket) == {
        "copy": b"newer",
        "locks": b"old",
        "parts": b"parts",
        "x/locks/a": b"old",
    }


def test_an_add_only_key_creates_no_bucket_with_tags(s3, adder):
    tags = {"Tags": tag_set(a="b")["TagSet"]}
    with refused("AccessDenied", "add-only"):
        adder.create_bucket(Bucket="not-tagged", CreateBucketConfiguration=tags)
    assert not s3.list_buckets(Prefix="not-tagged")["Buckets"]


def test_an_add_only_key_may_repeat_a_write_exactly(daemon, adder, bucket):
    at = {"Bucket": bucket, "Key": "key", "Metadata": {"a": "b"}}
    assert len({adder.put_object(**at, Body=b"same")["ETag"] for _ in range(2)}) == 1
    assert len({upload_in_parts(adder, bucket, [b"same"], "parts")["ETag"] for _ in range(2)}) == 1
    assert "Uploads" not in adder.list_multipart_uploads(Bucket=bucket)
    with refused("AccessDenied", "add-only"):
        upload_in_parts(adder, bucket, [b"else"], "parts")
    with refused("PreconditionFailed"):
        adder.put_object(**at, Body=b"same", IfNoneMatch="*")
    url = adder.generate_presigned_url("put_object", {"Bucket": bucket, "Key": "key"})
    assert answer_before_body(daemon, url, {"Content-Length": "1000000"}) == "403"
    assert contents(adder, bucket) == {"key": b"same", "parts": b"same"}


def test_a_repeated_write_is_dated_anew_only_if_the_object_expires(s3, adder, bucket):
    at = {"Bucket": bucket, "Key": "key"}

    def put():
        adder.put_object(**at, Body=b"same")
        got = s3.get_object(**at)
        assert got["Body"].read() == b"same"
        return got["LastModified"]

    first = put()
    wait_until(lambda: time.time() > first.timestamp() + 1, "the next second")
    assert put() == first
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration=RULES)
    assert put() > first


def test_of_writes_that_all_began_before_the_key_existed_one_wins(adder, bucket):
    url = adder.generate_presigned_url("put_object", {"Bucket": bucket, "Key": "key"})
    # More than the sockets hold, so the daemon is reading each body before any of them ends.
    start, all_begun = bytes(12 << 20), Barrier(3, timeout=PATIENCE_SECONDS)

    def put(end):
        def body():
            yield start
            all_begun.wait()
            yield end

        return http.put(url, content=body()).status_code

    with plain_http() as http, ThreadPoolExecutor(3) as threads:
        statuses = list(threads.map(put, [b"0", b"1", b"2"]))
    assert sorted(statuses) == [200, 403, 403]
    assert contents(adder, bucket) == {"key": start + b"%d" % statuses.index(200)}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ([KEY | {"role": "hush"}], "s3_keys.0.role"),
        ([KEY | {"secret_key": ["hush"]}], "s3_keys.0.secret_key"),
        ([KEY | {"secret_key": ""}], "s3_keys.0.secret_key"),
        ([KEY | {"access_key": "a:hush"}], "s3_keys.0.access_key"),
        ([KEY | {"buckets": ["hush*"]}], "whole names"),
        ([KEY | {"buckets": []}], "whole names"),
        ([{"access_key": "a", "secret_key": "hush", "role": "full"}], "s3_keys.0.buckets"),
        ([KEY | {"mutable_prefix": "hush"}], "did you mean mutable_prefixes"),
        ([KEY | {"mutable_prefixes": "hush"}], "s3_keys.0.mutable_prefixes"),
        ([KEY | {"mutable_prefixes": [""]}], "delete everything"),
        ([KEY | {"role": "read-only", "mutable_prefixes": ["a"]}], "add-only role"),
        ([KEY, KEY | {"secret_key": "other"}], "same access_key"),
        ([KEY, KEY | {"access_key": "b"}], "same secret_key"),
        (["a:hush"], "s3_keys.0"),
        ("a:hush", "s3_keys"),
    ],
)
def test_a_bad_key_is_named_and_its_secret_is_not(tmp_path, monkeypatch, keys, cause):
    with pytest.raises(SettingsError, match=cause) as from_file:
        load_settings({}, {"data": tmp_path, "s3_keys": keys})
    monkeypatch.setenv("COLDSPIN_S3_KEYS", json.dumps(keys)[:-1])
    with pytest.raises(SettingsError, match="s3_keys") as from_variable:
        load_settings({}, {"data": tmp_path})
    assert "hush" not in f"{from_file.value} {from_variable.value}"


def test_doctor_warns_of_readable_secrets_and_shows_none(tmp_path):
    config = tmp_path / "coldspin.toml"
    lines = [f'data = "{tmp_path}/data"', "s3_port = 0", "[[s3_keys]]"]
    config.write_text("\n".join(lines + [f"{name} = {json.dumps(v)}" for name, v in KEY.items()]))
    config.chmod(0o644)
    result = run_cli("doctor", "--config", config, "--json")
    assert b"every user can read the secrets" in result.stdout
    assert b"hush" not in result.stdout + result.stderr


def test_the_daemon_shows_no_secret(daemon):
    for path in ("/v1/status", "/metrics"):
        assert "-secret" not in daemon.http.get(path).raise_for_status().text
