"""restic finds its index by a listing, so a restore fails if that lags behind a backup."""

import fcntl
from contextlib import closing
from threading import Timer

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import ClientError

from tests.cluster.rig import LATE_HEALING, MACHINES, NEVER, running_cluster
from tests.daemon import PATIENCE_SECONDS, wait_until

KEPT = {"Bucket": "kept", "Key": "large"}


def test_while_a_machine_is_down_listings_show_each_change_at_once(tmp_path):
    settings = {"policies": ["copies-3"], "partition_power": 5, "swift": LATE_HEALING}
    names = sorted(map(str, range(20)))
    with running_cluster(tmp_path, settings) as rig, rig.client("cedar") as http:
        rig.make_containers(http)
        rig.kill("birch")
        for name in names:
            http.put(f"copies-3/{name}", content=b"x").raise_for_status()
        assert http.get("copies-3").text.split() == names
        for name in names[1:]:
            http.delete(f"copies-3/{name}").raise_for_status()
        assert http.get("copies-3").text.split() == names[:1]


def test_a_listing_waits_for_a_busy_database_and_fails_rather_than_lag(tmp_path):
    with one_machine(tmp_path) as rig, rig.client("ash") as http:
        rig.make_containers(http)
        http.put("copies-1/index", content=b"x").raise_for_status()
        # As Swift's updater and replicator hold it while they commit.
        (lock,) = rig.device("ash").glob("containers/*/*/*/.lock")
        with lock.open("w") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            Timer(2, held.close).start()
            assert http.get("copies-1").text.split() == ["index"]
        http.put("copies-1/pack", content=b"x").raise_for_status()
        with lock.open("w") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            assert http.get("copies-1").status_code == 503
        assert http.get("copies-1").text.split() == ["index", "pack"]


def test_the_list_of_buckets_waits_for_a_busy_database(tmp_path):
    with one_machine(tmp_path) as rig, rig.client("ash") as http:
        http.put("new").raise_for_status()
        (lock,) = rig.device("ash").glob("accounts/*/*/*/.lock")
        with lock.open("w") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            Timer(2, held.close).start()
            assert http.get("").text.split() == ["new"]


def test_a_refused_delete_of_a_bucket_keeps_the_parts_of_old_versions(tmp_path):
    with one_machine(tmp_path) as rig, closing(s3_client(rig)) as s3:
        s3.create_bucket(Bucket="kept")
        s3.put_bucket_versioning(Bucket="kept", VersioningConfiguration={"Status": "Enabled"})
        upload_in_parts(s3)
        version = s3.head_object(**KEPT)["VersionId"]
        marker = s3.delete_object(**KEPT)["VersionId"]
        with pytest.raises(ClientError, match="BucketNotEmpty"):
            s3.delete_bucket(Bucket="kept")
        assert s3.get_object(**KEPT, VersionId=version)["Body"].read() == b"part"

        for each in (version, marker):
            s3.delete_object(**KEPT, VersionId=each)
        s3.create_multipart_upload(**KEPT)
        s3.delete_bucket(Bucket="kept")
        with rig.client("ash") as http:
            assert not http.get("").text
        with pytest.raises(ClientError, match="NoSuchBucket"):
            s3.delete_bucket(Bucket="kept")


def test_a_failed_delete_of_a_busy_bucket_keeps_the_parts_of_a_new_object(tmp_path):
    with one_machine(tmp_path) as rig, closing(s3_client(rig)) as s3:
        s3.create_bucket(Bucket="kept")
        (database,) = rig.device("ash").glob("containers/*/*/*")
        upload_in_parts(s3)
        with (database / ".lock").open("w") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            with pytest.raises(ClientError, match="ServiceUnavailable"):
                s3.delete_bucket(Bucket="kept")
        assert s3.get_object(**KEPT)["Body"].read() == b"part"


@pytest.mark.parametrize("copies", [2, 3])
def test_a_machine_that_missed_an_upload_cannot_delete_its_bucket(tmp_path, copies):
    settings = {"policies": [f"copies-{copies}"], "read_affinity": True, "swift": LATE_HEALING}
    with (
        running_cluster(tmp_path, settings, machines=MACHINES[:copies]) as rig,
        closing(s3_client(rig, "birch")) as s3,
    ):
        s3.create_bucket(Bucket="kept")
        s3.put_bucket_versioning(Bucket="kept", VersioningConfiguration={"Status": "Suspended"})
        upload_in_parts(s3, before_the_end=lambda: rig.kill("ash"))
        rig.start("ash")
        wait_until(lambda: not s3.list_objects_v2(Bucket="kept")["KeyCount"], "ash to answer")
        with pytest.raises(ClientError, match="BucketNotEmpty"):
            s3.delete_bucket(Bucket="kept")
        assert s3.get_object(**KEPT)["Body"].read() == b"part"

        for machine in MACHINES[1:copies]:
            rig.kill(machine)
        with closing(s3_client(rig)) as alone, pytest.raises(ClientError, match="Unavailable"):
            alone.delete_bucket(Bucket="kept")

        rig.kill("ash")
        rig.settings["swift"] = {}
        rig.configure()
        rig.start(*MACHINES[:copies])
        wait_until(lambda: s3.list_objects_v2(Bucket="kept")["KeyCount"], "ash to catch up")
        assert s3.get_bucket_versioning(Bucket="kept").get("Status") == "Suspended"
        assert s3.get_object(**KEPT)["Body"].read() == b"part"


def one_machine(root):
    """Nothing commits its latest writes in the background."""
    swift = {
        "container-server": {"container-replicator": NEVER, "container-updater": NEVER},
        "account-server": {"account-replicator": NEVER},
    }
    return running_cluster(root, {"policies": ["copies-1"], "swift": swift}, machines=["ash"])


def s3_client(rig, machine="ash"):
    return boto3.client(
        "s3",
        endpoint_url=f"http://{rig.cluster.plan.endpoint(machine, 'proxy')}",
        aws_access_key_id="main:admin",
        aws_secret_access_key=rig.cluster.account_keys["main"],
        region_name="us-east-1",
        config=Config(retries={"total_max_attempts": 1}, read_timeout=PATIENCE_SECONDS, proxies={}),
    )


def upload_in_parts(s3, before_the_end=lambda: None):
    upload = KEPT | {"UploadId": s3.create_multipart_upload(**KEPT)["UploadId"]}
    part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"part")["ETag"]}
    before_the_end()
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})
