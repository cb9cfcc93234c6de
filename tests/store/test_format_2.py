"""Arrays written in format 2, which every later version must open."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
from xxhash import xxh3_128_hexdigest

from tests.daemon import wait_until
from tests.s3.endpoint import S3_ENV, S3_FLAGS, client
from tests.store.archives import KEEPING_UPLOADS


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(name)) as archive:
        archive.extractall(folder, filter="data")


@pytest.mark.parametrize("loses_disks", [False, True])
@pytest.mark.parametrize(("name", "distance"), [("spread", 5), ("packed", 3)])
def test_format_2_opens_whole(start_daemon, tmp_path, name, distance, loses_disks):
    """`spread` was killed with stripes open. `packed` was stopped, with stripes of two widths."""
    unpack("format-2.tar.gz", tmp_path)
    data, expected = tmp_path / name, json.loads((tmp_path / f"{name}.json").read_text())
    if loses_disks:
        for folder in ["index", *(f"disks/{disk:02}" for disk in range(distance - 1))]:
            shutil.rmtree(data / folder)
    daemon = start_daemon(*S3_FLAGS, data=data, env=S3_ENV, command=KEEPING_UPLOADS)
    keys = [block["key"] for block in daemon.http.get("/v1/blocks").json()["blocks"]]
    assert {key: xxh3_128_hexdigest(daemon.get(key).content) for key in keys} == expected
    got = client(daemon).get_object(Bucket="bucket", Key="object")
    assert (got["Body"].read(), got["Metadata"]) == (b"body", {"a": "b"})
    report = daemon.post("/v1/check")
    assert (report["lost"], report["damaged_chunks"], report["salvage"]) == ([], 0, None)


@pytest.mark.parametrize("lost", [(), ("index", "disks/00", "disks/04", "disks/06")])
def test_an_array_that_was_killed_in_a_reshape_opens_whole_and_goes_on(
    start_daemon, tmp_path, lost
):
    """It has mixed sizes and a drained disk, and is a third of the way from `rs-7-4`."""
    unpack("format-2-reshaping.tar.gz", tmp_path)
    for folder in lost:
        shutil.rmtree(tmp_path / "reshaping" / folder)
    daemon = start_daemon(
        *S3_FLAGS, data=tmp_path / "reshaping", env=S3_ENV, command=KEEPING_UPLOADS
    )
    if not lost:
        wait_until(lambda: not daemon.status()["reshape"]["running"], "the reshape to end")
    status = daemon.status()
    assert (status["code"]["name"], status["layout"]) == ("ldpc-10-5", "packed")
    assert daemon.in_state("drained") == [1]
    assert [disk["size_bytes"] >> 20 for disk in daemon.disks()[2:4]] == [4, 8]

    keys = [block["key"] for block in daemon.http.get("/v1/blocks").json()["blocks"]]
    expected = {f"b{n}": (f"block {n};" * 9000).encode()[:70_000] for n in range(30) if n != 7}
    expected["late"] = b"during the reshape"
    assert {key: daemon.get(key).content for key in keys} == expected
    apart = daemon.http.get("/v1/namespaces/apart/blocks/b0")
    assert apart.content == b"apart"
    assert json.loads(apart.headers["coldspin-metadata"]) == {"year": "2026"}

    s3, bucket = client(daemon), {"Bucket": "bucket"}
    assert s3.get_bucket_tagging(**bucket)["TagSet"] == [{"Key": "owner", "Value": "lab"}]
    (rule,) = s3.get_bucket_lifecycle_configuration(**bucket)["Rules"]
    assert (rule["ID"], rule["Expiration"]) == ("century", {"Days": 36500})
    got = s3.get_object(**bucket, Key="object", ChecksumMode="ENABLED")
    assert (got["Body"].read(), got["StorageClass"], got["TagCount"]) == (b"body", "GLACIER", 1)
    assert (got["ContentType"], "ChecksumSHA256" in got) == ("text/plain", True)
    got = s3.get_object(**bucket, Key="parts", PartNumber=1)
    assert (got["Body"].read(), got["PartsCount"]) == (b"parts", 1)
    (upload,) = s3.list_multipart_uploads(**bucket)["Uploads"]
    (part,) = s3.list_parts(**bucket, Key="unfinished", UploadId=upload["UploadId"])["Parts"]
    assert (part["Size"], "ChecksumCRC32" in part) == (len("unfinished"), True)
    report = daemon.post("/v1/check")
    assert (report["lost"], report["salvage"]) == ([], None)
