"""Real clients, with their defaults, against a real daemon."""

import json
import os
import shutil
import signal
from itertools import islice
from pathlib import Path
from random import Random

import pytest
import trustme

from tests.files import contents_of
from tests.s3.backup_tools import CURRENT_AWS, PACKAGED_AWS, Aws, Rclone, Restic, S3cmd, finish
from tests.s3.endpoint import S3_ENV, S3_FLAGS, client, contents, plain_http, refused

LARGE = "large + odd ü%.bin"


def classes_in(s3, bucket):
    return {e["Key"]: e["StorageClass"] for e in s3.list_objects_v2(Bucket=bucket)["Contents"]}


@pytest.fixture
def folder(tmp_path):
    root = shutil.copytree(Path(json.__file__).parent.parent / "email", tmp_path / "source")
    (root / LARGE).write_bytes(Random(1).randbytes(12 << 20))
    return root


def test_restic_restores_after_disks_sleep_and_fail(start_daemon, folder, tmp_path):
    daemon = start_daemon(*S3_FLAGS, "--time-scale", 1000, env=S3_ENV)
    restic = Restic(daemon, tmp_path)
    restic.run("init")
    restic.run("backup", folder)
    daemon.flush()
    daemon.wait_for_sleepers(9)
    for disk in daemon.in_state("idle")[:5]:
        daemon.post(f"/v1/disks/{disk}/fail")
    assert "no errors were found" in restic.run("check", "--read-data")
    restic.run("restore", "latest", "--target", tmp_path / "restored")
    assert contents_of(tmp_path / "restored" / folder.relative_to("/")) == contents_of(folder)


def test_rclone_syncs_checks_and_purges(daemon, s3, folder, tmp_path):
    rclone, sync = Rclone(daemon, tmp_path), ("sync", "--s3-storage-class", "STANDARD_IA")
    rclone.run(*sync, folder, "cold:mirror")
    (folder / "parser.py").unlink()
    os.utime(folder / "utils.py", (0, 0))
    rclone.run(*sync, folder, "cold:mirror")
    for how in ([], ["--download"]):
        assert " 0 differences" in rclone.run("check", *how, folder, "cold:mirror")
    assert set(classes_in(s3, "mirror").values()) == {"STANDARD_IA"}
    rclone.run("purge", "cold:mirror")
    assert not s3.list_buckets(Prefix="mirror")["Buckets"]


@pytest.mark.long
@pytest.mark.parametrize("program", [PACKAGED_AWS, CURRENT_AWS], ids=["packaged", "current"])
def test_the_aws_cli_copies_moves_and_syncs_within_a_bucket(daemon, s3, bucket, tmp_path, program):
    aws, at, source = Aws(daemon, tmp_path, program), f"s3://{bucket}", tmp_path / "source"
    files = {LARGE: Random(1).randbytes(9 << 20), "small": b"small"}
    source.mkdir()
    for name, data in files.items():
        (source / name).write_bytes(data)
    aws.run("sync", source, f"{at}/first", "--storage-class", "GLACIER")
    aws.run("cp", "--recursive", "--force-glacier-transfer", f"{at}/first", f"{at}/copied")
    aws.run("mv", "--recursive", f"{at}/copied", f"{at}/moved")
    with_annotations = ["--copy-props", "all"] if program == CURRENT_AWS else []
    aws.run("sync", *with_annotations, f"{at}/moved", f"{at}/synced")
    classes = {"first": "GLACIER", "moved": "STANDARD", "synced": "STANDARD"}
    assert contents(s3, bucket) == {f"{to}/{name}": files[name] for to in classes for name in files}
    for key, storage_class in classes_in(s3, bucket).items():
        assert storage_class == classes[key.partition("/")[0]]
    with plain_http() as http:
        url = aws.run("presign", f"{at}/synced/{LARGE}").strip()
        assert http.get(url).content == files[LARGE]


@pytest.mark.long
def test_s3cmd_copies_sets_rules_and_presigns(daemon, s3, bucket, folder, tmp_path):
    s3cmd, source, at = S3cmd(daemon, tmp_path), folder / LARGE, f"s3://{bucket}/{LARGE}"
    s3cmd.run("put", "--multipart-chunk-size-mb=5", "--storage-class=GLACIER", source, at)
    s3cmd.run("cp", "--signature-v2", at, f"s3://{bucket}/copy")
    copy = s3.get_object(Bucket=bucket, Key="copy")
    assert (copy["ETag"][-3:], copy["Body"].read()) == ('-3"', source.read_bytes())
    s3cmd.run("expire", f"s3://{bucket}", "--expiry-days=9", "--expiry-prefix=copy")
    assert "'copy' will expire in '9' day(s)" in s3cmd.run("info", f"s3://{bucket}")
    assert classes_in(s3, bucket) == {LARGE: "GLACIER", "copy": "STANDARD"}
    with plain_http() as http:
        assert http.get(s3cmd.run("signurl", at, "+600").strip()).content == source.read_bytes()


def test_s3cmd_modifies_what_has_tags_a_class_and_an_expiry(daemon, s3, bucket, tmp_path):
    at = {"Bucket": bucket, "Key": "key"}
    rule = {"Status": "Enabled", "Filter": {}, "Expiration": {"Days": 9}}
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": [rule]})
    s3.put_object(**at, Body=b"kept", Tagging="a=b", StorageClass="GLACIER", Metadata={"a": "1"})
    S3cmd(daemon, tmp_path).run("modify", "--add-header=x-amz-meta-b:2", f"s3://{bucket}/key")
    got = s3.get_object(**at)
    assert (got["Body"].read(), got["TagCount"]) == (b"kept", 1)
    assert got["Metadata"] == {"a": "1", "b": "2"}


def test_boto3_over_tls_and_after_the_index_is_rebuilt(start_daemon, folder, tmp_path):
    authority, pem = trustme.CA(), tmp_path / "server.pem"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    flags = ("--tls-cert", pem, "--tls-key", pem, "--time-scale", 1000)
    daemon, source = start_daemon(*S3_FLAGS, *flags, env=S3_ENV), folder / LARGE
    assert daemon.url.startswith("https:")
    s3, at = client(daemon, verify=str(tmp_path / "ca.pem")), {"Bucket": "tls", "Key": "large"}
    s3.create_bucket(Bucket="tls")
    s3.upload_file(source, **at, ExtraArgs={"Metadata": {"a": "b"}, "ContentType": "x/y"})
    daemon.flush()
    daemon.kill()
    shutil.rmtree(daemon.data / "index")
    s3 = client(daemon.start(), verify=str(tmp_path / "ca.pem"))
    daemon.wait_for_sleepers(9)
    accesses = [(disk["reads"], disk["writes"]) for disk in daemon.disks()]
    head = s3.head_object(**at)
    assert (head["Metadata"], head["ContentType"]) == ({"a": "b"}, "x/y")
    assert [each["Key"] for each in s3.list_objects_v2(Bucket="tls")["Contents"]] == ["large"]
    assert [(disk["reads"], disk["writes"]) for disk in daemon.disks()] == accesses
    assert s3.get_object(**at)["Body"].read() == source.read_bytes()
    assert not daemon.http.get("/v1/blocks").json()["blocks"]


def test_restic_backs_up_with_an_add_only_key_and_cannot_prune(daemon, s3, tmp_path):
    restic = Restic(daemon, tmp_path, "adder", ["-o", "s3.storage-class=GLACIER"])
    restic.run("init")
    for text in ("first", "second"):
        (tmp_path / "file").write_text(text)
        restic.run("backup", tmp_path / "file")
    before = contents(s3, "backups")
    assert {classes_in(s3, "backups")[key] for key in before if key.startswith("data/")} >= {
        "GLACIER"
    }
    # restic would retry the same delete for a minute. On an interrupt it takes its lock away.
    pruning = restic.start("forget", "--keep-last", 1, "--prune")
    refusals = list(islice((line for line in pruning.stdout if "add-only" in line), 2))
    pruning.send_signal(signal.SIGINT)
    _, output = finish(pruning)
    assert ["snapshots/" in line for line in refusals] == [True, True], output
    # Nor may the packs and indexes go, which restic never gets to.
    adder = client(daemon, "adder")
    for key in before:
        with refused("AccessDenied", "add-only"):
            adder.delete_object(Bucket="backups", Key=key)
    assert contents(s3, "backups") == before
