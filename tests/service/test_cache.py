"""A real daemon with a read cache."""

import os
import shutil
from random import Random

from tests.daemon import wait_until
from tests.files import flip
from tests.s3.endpoint import S3_ENV, S3_FLAGS, client

FLAGS = ("--code", "rs-6-4", "--cache-size", "64MiB")


def read(daemon, key, start=None, end=None):
    headers = {} if start is None else {"Range": f"bytes={start}-{end - 1}"}
    response = daemon.get(key, headers=headers).raise_for_status()
    return response.content, response.headers["coldspin-read"]


def disk_reads(daemon):
    return sum(disk["reads"] for disk in daemon.disks())


def cache_files(daemon):
    return sorted((daemon.data / "cache").iterdir())


def test_what_was_written_or_read_is_served_after_a_restart_with_every_disk_asleep(start_daemon):
    daemon = start_daemon(*FLAGS, *S3_FLAGS, "--policy", "deep", "--time-scale", 1000, env=S3_ENV)
    blocks = {str(size): os.urandom(size) for size in (1, 4092, 70_000, (5 << 20) + 3)}
    for key, data in blocks.items():
        daemon.put(key, data)
    client(daemon).create_bucket(Bucket="bucket")
    client(daemon).put_object(Bucket="bucket", Key="key", Body=b"body")
    assert read(daemon, str((5 << 20) + 3))[1] != "cached"
    daemon.flush()
    assert daemon.stop() == 0
    daemon.start().wait_for_sleepers(6)
    before = disk_reads(daemon)
    for key, data in blocks.items():
        assert read(daemon, key) == (data, "cached")
        assert read(daemon, key, len(data) // 2, len(data)) == (data[len(data) // 2 :], "cached")
    assert client(daemon).get_object(Bucket="bucket", Key="key")["Body"].read() == b"body"
    assert (disk_reads(daemon), daemon.status()["reads"]["cached"]) == (before, 9)
    assert "it answered 9 more reads" in daemon.cli("status").stdout.decode()


def test_a_miss_is_read_ahead_and_a_long_read_is_not_kept(start_daemon):
    daemon = start_daemon(*FLAGS, "--policy", "always-on")
    daemon.put("key", data := os.urandom(12 << 20))
    assert read(daemon, "key") == read(daemon, "key") == (data, "direct")
    at = 3 << 20
    assert read(daemon, "key", at + 500, at + 600) == (data[at + 500 : at + 600], "direct")
    assert read(daemon, "key", at, at + (1 << 20)) == (data[at : at + (1 << 20)], "cached")
    assert read(daemon, "key", at - 1, at + 1) == (data[at - 1 : at + 1], "direct")


def test_it_serves_nothing_stale_or_damaged_and_may_be_deleted(start_daemon):
    daemon, random = start_daemon(*FLAGS, "--policy", "always-on"), Random(1)
    for version in (b"old", b"new"):
        daemon.put("key", version)
    daemon.put("gone", b"soon")
    daemon.delete("gone")
    blocks = {"key": b"new"} | {f"block {n}": random.randbytes(90_000) for n in range(8)}
    for key in list(blocks)[1:]:
        daemon.put(key, blocks[key])

    def ways():
        found = {key: read(daemon, key) for key in blocks}
        assert {key: data for key, (data, _) in found.items()} == blocks
        assert daemon.get("gone").status_code == 404
        return {way for _, way in found.values()}

    def swap(paths):
        contents = [path.read_bytes() for path in paths]
        for path, content in zip(paths, contents[1:] + contents[:1], strict=True):
            path.write_bytes(content)

    for harm in (
        lambda paths: [flip(path, 1) for path in paths],
        lambda paths: [os.truncate(path, 2) for path in paths],
        swap,
    ):
        assert ways() == {"cached"}
        daemon.stop()
        daemon.start()
        harm(cache_files(daemon))
        assert ways() == {"direct"}
    daemon.stop()
    daemon.start()
    shutil.rmtree(daemon.data / "cache")
    assert (ways(), ways()) == ({"direct"}, {"cached"})
    wait_until(lambda: (daemon.data / "cache").exists(), "the folder to be made again")


def test_it_keeps_to_its_size_also_when_that_is_lowered(start_daemon):
    for size in (4 << 20, 1 << 20):
        daemon = start_daemon("--code", "rs-6-4", "--cache-size", size)
        for number in range(60):
            daemon.put(str(number), bytes(100_000))
        assert daemon.stop() == 0
        assert size * 0.8 < sum(path.stat().st_size for path in cache_files(daemon)) <= size


def test_a_cache_that_cannot_be_written_is_named_and_harms_nothing(start_daemon, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "cache").touch()
    daemon = start_daemon(*FLAGS)
    daemon.put("key", b"data")
    wait_until(lambda: "cache takes nothing" in " ".join(daemon.status()["warnings"]), "a warning")
    assert (read(daemon, "key"), daemon.status()["health"]) == ((b"data", "direct"), "ok")
