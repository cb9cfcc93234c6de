"""The endpoint on an array that is damaged beyond its code's limit, or full."""

import shutil
from contextlib import suppress
from random import Random

import pytest
from botocore.config import Config
from botocore.exceptions import ClientError

from coldspin.service.s3._reclaimer import Reclaimer
from coldspin.service.settings._settings import Settings
from coldspin.service.storage import objects_of
from coldspin.service.storage._async_store import AsyncStore
from coldspin.service.storage._data_folder import Folders
from tests.s3.endpoint import (
    LIMITED_ENV,
    S3_FLAGS,
    client,
    client_by_name,
    contents,
    refused,
    tag_set,
)

BUCKET = {"Bucket": "vault"}
AT = BUCKET | {"Key": "key"}
ONE_TRY = Config(retries={"total_max_attempts": 1})
FAR_FUTURE = 1e10


@pytest.fixture
def daemon(start_daemon):
    flags = ("--code", "rs-4-2", "--disk-size", "8MiB", "--policy", "always-on")
    daemon = start_daemon(*S3_FLAGS, *flags, env=LIMITED_ENV)
    client(daemon).create_bucket(**BUCKET)
    return daemon


def chunks_of(daemon):
    return set(daemon.data.glob("disks/*/chunks/*"))


def restart_without(daemon, chunks):
    for path in chunks:
        path.unlink()
    shutil.rmtree(daemon.data / "index")
    return client(daemon.start(), config=ONE_TRY)


def expire_after(s3, days):
    rule = {"ID": "id", "Status": "Enabled", "Filter": {}, "Expiration": {"Days": days}}
    s3.put_bucket_lifecycle_configuration(**BUCKET, LifecycleConfiguration={"Rules": [rule]})


def test_a_repeated_add_only_put_heals_its_object(daemon):
    data = Random(1).randbytes(1 << 20)
    client(daemon, "adder").put_object(**AT, Body=data)
    daemon.flush()
    daemon.stop()
    for path in chunks_of(daemon):
        if path.stat().st_size > 60_000:
            with path.open("r+b") as file:
                file.seek(20_000)
                file.write(bytes(20_000))
    adder = client(daemon.start(), "adder", config=ONE_TRY)
    with refused("ServiceUnavailable"):
        adder.get_object(**AT)
    adder.put_object(**AT, Body=data)
    assert contents(adder, "vault") == {"key": data}


def test_a_rule_whose_removal_was_lost_does_not_come_back(daemon):
    s3 = client(daemon)
    s3.put_object(**AT, Body=b"whole")
    expire_after(s3, 1)
    daemon.flush()
    older = chunks_of(daemon)
    s3.delete_bucket_lifecycle(**BUCKET)
    daemon.stop()
    s3 = restart_without(daemon, chunks_of(daemon) - older)
    (of_salvage, of_loss, *_) = daemon.status()["findings"]
    assert not of_salvage["lost"]
    assert [each["name"] for each in of_loss["lost"]] == ["the rules and tags of bucket vault"]
    daemon.post("/v1/accept-loss")
    s3.put_bucket_tagging(**BUCKET, Tagging=tag_set(a="b"))
    with refused("NoSuchLifecycleConfiguration"):
        s3.get_bucket_lifecycle_configuration(**BUCKET)
    daemon.stop()
    with Folders(Settings(data=daemon.data)).open_store() as store:
        Reclaimer(AsyncStore(store, 1, None)).reclaim(FAR_FUTURE)
        assert store.stat("key", objects_of("vault"))
    s3 = client(daemon.start())
    expire_after(s3, 1)
    assert "Expiration" in s3.head_object(**AT)
    assert daemon.cli("check").stdout == b""


def test_an_object_outlives_its_buckets_record(daemon):
    daemon.flush()
    older = chunks_of(daemon)
    client(daemon).put_object(**AT, Body=b"whole", Tagging="a=b")
    daemon.kill()
    s3 = restart_without(daemon, older)
    assert s3.get_object(**AT)["Body"].read() == b"whole"
    by_name = client_by_name(daemon, "nas.example.org", "path")
    assert by_name.get_object(**AT)["Body"].read() == b"whole"
    daemon.post("/v1/accept-loss")
    assert s3.get_object(**AT)["Body"].read() == b"whole"
    assert s3.get_object_tagging(**AT)["TagSet"] == tag_set(a="b")["TagSet"]
    with refused("NoSuchBucket"):
        s3.get_object(**BUCKET, Key="other")
    s3.create_bucket(**BUCKET)
    assert contents(s3, "vault") == {"key": b"whole"}


def test_an_expiry_can_be_called_off_on_a_full_array(daemon):
    s3 = client(daemon, config=ONE_TRY)
    s3.put_object(**AT, Tagging="a=b")
    expire_after(s3, 1)
    for size in (2 << 20, 256 << 10, 32 << 10, 4096, 256, 0):
        with suppress(ClientError):
            for number in range(100):
                s3.put_object(**BUCKET, Key=f"{size}-{number}", Body=bytes(size))
    with refused("InsufficientStorage"):
        expire_after(s3, 1000)
    expire_after(s3, 9)
    s3.delete_object_tagging(**AT)
    s3.delete_bucket_lifecycle(**BUCKET)
    assert {"Expiration", "TagCount"}.isdisjoint(s3.head_object(**AT))


def test_a_part_whose_last_change_was_lost_does_not_replace_an_object(daemon):
    s3 = client(daemon)
    s3.put_object(**AT, Body=b"whole")
    upload = AT | {"UploadId": s3.create_multipart_upload(**AT)["UploadId"]}
    etag = s3.upload_part(**upload, PartNumber=1, Body=b"part")["ETag"]
    listed = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
    daemon.flush()
    older = chunks_of(daemon)
    s3.upload_part(**upload, PartNumber=1, Body=b"part")
    daemon.stop()
    s3 = restart_without(daemon, chunks_of(daemon) - older)
    daemon.post("/v1/accept-loss")
    (lost,) = daemon.http.get("/v1/lost").json()["lost"]
    assert lost["name"] == "part 1 of the unfinished upload of key in bucket vault"
    daemon.stop()
    daemon.flags += ["--buckets-over-rest", "off"]
    s3 = client(daemon.start(), config=ONE_TRY)
    status = daemon.status()
    assert (status["lost_blocks"], status["findings"][0]["lost"]) == (1, [])
    with refused("InvalidPart"):
        s3.complete_multipart_upload(**upload, MultipartUpload=listed)
    assert contents(s3, "vault") == {"key": b"whole"}
    s3.upload_part(**upload, PartNumber=1, Body=b"part")
    s3.complete_multipart_upload(**upload, MultipartUpload=listed)
    assert contents(s3, "vault") == {"key": b"part"}


def test_an_object_whose_overwrite_was_lost_is_not_described_as_its_old_version(daemon):
    s3 = client(daemon)
    old = s3.put_object(**AT, Body=b"old", Tagging="version=old")["ETag"]
    daemon.flush()
    older = chunks_of(daemon)
    s3.put_object(**AT, Body=b"new")
    daemon.stop()
    s3 = restart_without(daemon, chunks_of(daemon) - older)
    with refused("ServiceUnavailable"):
        s3.get_object(**AT, IfNoneMatch=old)
    with refused("ServiceUnavailable"):
        s3.get_object_tagging(**AT)
    assert [each["ETag"] for each in s3.list_objects_v2(**BUCKET)["Contents"]] == [f'"{0:032}"']
