"""What a real daemon asks of its drives, in seeks, syncs, files and bytes."""

import os

import psutil
import pytest

from tests.drives.control import Drives
from tests.drives.costs import counted, crash_start_cost


@pytest.fixture
def drives(tmp_path):
    return Drives(tmp_path)


@pytest.fixture
def daemon(start_daemon, drives):
    # Disks this small have short stripes, so that a little data makes many.
    return start_daemon("--policy", "always-on", "--disk-size", "64MiB", env=drives.env)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("is_settled", [False, True])
def test_a_small_get_is_one_seek(daemon, drives, is_settled):
    # Less than a page: a row that holds little else puts only one page on each disk.
    data = os.urandom(1024)
    daemon.put("small", data)
    if is_settled:
        daemon.flush()
    # A new process has not yet placed any arm just before the block.
    daemon.stop()
    daemon.start()
    with counted(drives) as cost:
        assert daemon.get("small").content == data
    assert cost.seeks == [1]


def test_a_small_put_is_one_sync_on_d_disks_and_creates_no_file(daemon, drives):
    distance = daemon.status()["failures_survived"] + 1
    daemon.put("opens the log", os.urandom(4096))
    for number in range(5):
        with counted(drives) as cost:
            daemon.put(f"small {number}", os.urandom(4096))
        assert (cost.syncs, cost.creations) == ([1] * distance, [])


@pytest.mark.long
def test_a_start_after_a_crash_reads_no_more_with_more_data(daemon, drives):
    block, costs = os.urandom(32 << 20), []
    for keys in ("a", "bcde"):
        for key in keys:
            daemon.put(key, block)
        daemon.flush()
        costs.append(crash_start_cost(daemon, drives, block[:4096]))
    little, much = costs
    assert 0 < sum(much.seeks) <= sum(little.seeks)
    # Each disk's ledger lists the stripes, at a few bytes for each.
    assert sum(much.read_bytes) <= sum(little.read_bytes) + 256 * len(little.read_bytes)


def test_a_check_reads_the_device_though_the_page_cache_holds_everything(daemon):
    daemon.put("key", os.urandom(4 << 20))
    daemon.flush()
    process = psutil.Process(daemon.process.pid)
    for _ in range(2):
        before = process.io_counters().read_bytes
        daemon.post("/v1/check")
        read_bytes = process.io_counters().read_bytes - before
    partitions = [p for p in psutil.disk_partitions(all=True) if p.fstype in ("tmpfs", "zfs")]
    if daemon.data.stat().st_dev in {os.stat(each.mountpoint).st_dev for each in partitions}:
        pytest.skip("this file system does not count reads of a device")
    assert read_bytes >= 4 << 20
