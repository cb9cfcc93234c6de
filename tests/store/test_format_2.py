"""Arrays written in format 2, which every later version must open."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
from xxhash import xxh3_128_hexdigest

from tests.s3.endpoint import S3_ENV, S3_FLAGS, client


@pytest.mark.parametrize("loses_disks", [False, True])
@pytest.mark.parametrize(("name", "distance"), [("spread", 5), ("packed", 3)])
def test_format_2_opens_whole(start_daemon, tmp_path, name, distance, loses_disks):
    """`spread` was killed with stripes open. `packed` was stopped, with stripes of two widths."""
    with tarfile.open(Path(__file__).with_name("format-2.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
    data, expected = tmp_path / name, json.loads((tmp_path / f"{name}.json").read_text())
    if loses_disks:
        for folder in ["index", *(f"disks/{disk:02}" for disk in range(distance - 1))]:
            shutil.rmtree(data / folder)
    daemon = start_daemon(*S3_FLAGS, data=data, env=S3_ENV)
    keys = [block["key"] for block in daemon.http.get("/v1/blocks").json()["blocks"]]
    assert {key: xxh3_128_hexdigest(daemon.get(key).content) for key in keys} == expected
    got = client(daemon).get_object(Bucket="bucket", Key="object")
    assert (got["Body"].read(), got["Metadata"]) == (b"body", {"a": "b"})
    report = daemon.post("/v1/check")
    assert (report["lost"], report["damaged_chunks"], report["salvage"]) == ([], 0, None)
