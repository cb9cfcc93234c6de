"""A real daemon whose disks hang, turn read-only, or cannot be opened for a while."""

import os
import resource
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.daemon import wait_until
from tests.drives.control import Drives


@pytest.fixture
def drives(tmp_path):
    return Drives(tmp_path)


def write_and_read(daemon, blocks, name):
    for size in (100, 3 << 20):
        blocks[f"{name} {size}"] = os.urandom(size)
        daemon.put(f"{name} {size}", blocks[f"{name} {size}"])
    for key, data in blocks.items():
        assert daemon.get(key).content == data


@pytest.mark.long
def test_it_goes_on_with_nine_asleep_one_hanging_and_one_read_only(start_daemon, drives):
    daemon = start_daemon("--time-scale", 200, "--disk-timeout", 2, env=drives.env)
    blocks = {f"small {number}": os.urandom(20_000) for number in range(60)}
    for key, data in blocks.items():
        daemon.put(key, data)
    daemon.flush()
    sleepers = daemon.wait_for_sleepers(9)
    hanging, read_only = sorted(set(range(36)) - set(sleepers))[:2]

    drives["hangs"][hanging] = 1
    write_and_read(daemon, blocks, "hanging")
    assert f"{hanging:02} has not answered for 2 s" in " ".join(daemon.status()["warnings"])
    drives["is_read_only"][read_only] = 1
    daemon.flush()
    write_and_read(daemon, blocks, "read-only")
    wait_until(lambda: daemon.in_state("failed") == [hanging], "only one disk to be out")
    disk = daemon.disks()[read_only]
    assert (disk["writable"], "Read-only file system" in disk["reason"]) == (False, True)
    assert daemon.status()["health"] == "degraded"
    assert daemon.stop() == 0
    assert f"disk {hanging} is out of service" in daemon.log()
    assert f"disk {read_only} is read-only" in daemon.log()

    daemon.start()
    write_and_read(daemon, blocks, "restarted")
    daemon.post(f"/v1/disks/{read_only}/wake")
    drives["hangs"][:] = drives["is_read_only"][:] = 0
    daemon.wait_for_health()
    assert f"disk {hanging} is in service: it answers again" in daemon.log()
    assert "the health is ok" in daemon.log()
    assert daemon.post("/v1/check")["damaged_chunks"] == 0


def test_failing_a_hanging_disk_frees_the_writes_that_wait_for_it(start_daemon, drives):
    daemon = start_daemon("--code", "rs-6-4", "--disk-timeout", 3600, env=drives.env)
    drives["hangs"][0] = 1
    writes = daemon.disks()[0]["writes"]
    with ThreadPoolExecutor() as threads:
        put = threads.submit(daemon.put, "key", b"data")
        wait_until(lambda: daemon.disks()[0]["writes"] > writes, "the write to reach the disk")
        daemon.post("/v1/disks/0/fail")
        assert put.result().status_code == 201
    assert daemon.stop() == 0


@pytest.mark.long
def test_a_shelf_that_cannot_be_written_is_still_read(start_daemon, drives):
    daemon = start_daemon("--policy", "always-on", env=drives.env)
    daemon.put("key", data := os.urandom(5 << 20))
    daemon.flush()
    drives["is_read_only"][:] = 1
    assert daemon.http.put("/v1/blocks/other", content=b"x").status_code == 503
    for _ in range(2):
        assert daemon.get("key").headers["coldspin-read"] == "direct"
        assert daemon.get("key").content == data
        assert (daemon.status()["health"], daemon.in_state("failed")) == ("degraded", [])
        assert daemon.stop() == 0
        daemon.start()
    drives["is_read_only"][:] = 0
    daemon.wait_for_health()
    daemon.put("other", b"x")


@pytest.mark.long
def test_a_rebuild_outlasts_a_lack_of_file_descriptors(start_daemon, drives):
    daemon = start_daemon("--code", "rs-6-4", "--disk-size", "8MiB", env=drives.env)
    daemon.put("key", os.urandom(10 << 20))
    daemon.flush()
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
    drives["bytes_per_second"][:] = 20_000
    daemon.post("/v1/disks/2/replace")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    drives["bytes_per_second"][:] = 0
    wait_until(lambda: "Too many open files" in daemon.log(), "the rebuild to run short")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limits)
    daemon.wait_for_health()
    assert daemon.status()["background_errors"]
    assert daemon.post("/v1/check")["damaged_chunks"] == 0


def test_a_download_that_is_cut_off_is_counted_as_an_error(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", "--policy", "always-on")
    daemon.put("large", bytes(64 << 20))
    with daemon.http.stream("GET", "/v1/blocks/large") as download:
        for disk in range(4):
            daemon.post(f"/v1/disks/{disk}/fail")
        with pytest.raises(httpx.RemoteProtocolError):
            download.read()
    counted = 'request_seconds_count{api="rest",method="GET",status="500"} 1.0'
    assert counted in daemon.http.get("/metrics").text
