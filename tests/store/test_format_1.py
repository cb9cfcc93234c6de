"""Arrays written in format 1, which every later version must open. Never remake the archive."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
from xxhash import xxh3_128_hexdigest

from tests.daemon import wait_until
from tests.s3.endpoint import S3_ENV, S3_FLAGS, client
from tests.store.archives import KEEPING_UPLOADS


@pytest.mark.long_after(1)
@pytest.mark.parametrize("loses_disks", [False, True])
@pytest.mark.parametrize(("name", "distance"), [("spread", 6), ("packed", 3)])
def test_format_1_opens_whole_and_is_upgraded_through_kills(
    start_daemon, tmp_path, name, distance, loses_disks
):
    """`spread` was stopped cleanly and has S3 data. `packed` was killed and has merges."""
    with tarfile.open(Path(__file__).with_name("format-1.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
    data, expected = tmp_path / name, json.loads((tmp_path / f"{name}.json").read_text())
    lost = range(distance - 1) if loses_disks else ()
    for disk in lost:
        shutil.rmtree(data / "disks" / f"{disk:02}")
    if loses_disks:
        shutil.rmtree(data / "index")
    daemon = start_daemon(*S3_FLAGS, data=data, env=S3_ENV, command=KEEPING_UPLOADS)
    for disk in lost:
        daemon.post(f"/v1/disks/{disk}/replace")
    for _ in range(3):
        done = daemon.status()["reshape"]["done"]
        daemon.kill()
        assert daemon.start().status()["reshape"]["total"] >= done
    wait_until(lambda: not daemon.status()["reshape"]["running"], "the upgrade")
    daemon.wait_for_health()
    assert daemon.post("/v1/check")["damaged_chunks"] == 0
    daemon.flush()
    # The format is the 14th and 13th last bytes of a sealed file.
    assert not any(p.read_bytes()[-14:-8] == b"\1\0CSPN" for p in data.glob("disks/*/chunks/*"))
    keys = [block["key"] for block in daemon.http.get("/v1/blocks").json()["blocks"]]
    assert {key: xxh3_128_hexdigest(daemon.get(key).content) for key in keys} == expected
    if name == "spread":
        s3 = client(daemon)
        got = s3.get_object(Bucket="bucket", Key="object")
        assert (got["Body"].read(), got["Metadata"]) == (bytes(5 << 20) + b"end", {"a": "b"})
        (upload,) = s3.list_multipart_uploads(Bucket="bucket")["Uploads"]
        parts = s3.list_parts(Bucket="bucket", Key="unfinished", UploadId=upload["UploadId"])
        assert [part["Size"] for part in parts["Parts"]] == [4]
