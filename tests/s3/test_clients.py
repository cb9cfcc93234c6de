"""Real backup tools against a real daemon."""

import json
import os
import shutil
from pathlib import Path
from random import Random

import pytest
import trustme

from tests.files import contents_of
from tests.s3.backup_tools import Restic, run
from tests.s3.endpoint import ACCESS_KEY, S3_ENV, S3_FLAGS, SECRET_KEY, client


@pytest.fixture
def folder(tmp_path):
    root = shutil.copytree(Path(json.__file__).parent.parent / "email", tmp_path / "source")
    (root / "large + odd ü%.bin").write_bytes(Random(1).randbytes(12 << 20))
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
    settings = {
        "TYPE": "s3",
        "PROVIDER": "Other",
        "ENDPOINT": daemon.s3_url,
        "ACCESS_KEY_ID": ACCESS_KEY,
        "SECRET_ACCESS_KEY": SECRET_KEY,
        "UPLOAD_CUTOFF": "6M",
    }
    variables = {f"RCLONE_CONFIG_COLD_{name}": value for name, value in settings.items()}
    variables["RCLONE_RETRIES"] = "1"
    run("rclone", tmp_path, "sync", folder, "cold:mirror", **variables)
    (folder / "parser.py").unlink()
    os.utime(folder / "utils.py", (0, 0))
    run("rclone", tmp_path, "sync", folder, "cold:mirror", **variables)
    for how in ([], ["--download"]):
        assert " 0 differences" in run(
            "rclone", tmp_path, "check", *how, folder, "cold:mirror", **variables
        )
    run("rclone", tmp_path, "purge", "cold:mirror", **variables)
    assert not s3.list_buckets()["Buckets"]


def test_boto3_over_tls_and_after_the_index_is_rebuilt(start_daemon, folder, tmp_path):
    authority, pem = trustme.CA(), tmp_path / "server.pem"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    flags = ("--tls-cert", pem, "--tls-key", pem, "--time-scale", 1000)
    daemon, source = start_daemon(*S3_FLAGS, *flags, env=S3_ENV), folder / "large + odd ü%.bin"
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
