"""A real daemon whose array, file system or index folder has no room left."""

import itertools
import os
import shutil
import subprocess
from contextlib import suppress

import pytest

from tests.daemon import wait_until


@pytest.fixture
def small_file_system():
    mounts = []

    def mount(folder, size):
        folder.mkdir(parents=True)
        command = ["mount", "-t", "tmpfs", "-o", f"size={size}", "none", folder]
        if subprocess.run(command, check=False).returncode:
            pytest.skip("cannot mount a small file system")
        mounts.append(folder)
        return folder

    yield mount
    for folder in mounts:
        subprocess.run(["umount", "--lazy", folder], check=True)


def take_the_rest(folder):
    with suppress(OSError), (folder / "someone else's").open("wb", 0) as file:
        while True:
            file.write(bytes(1 << 16))


def fill_and_recover(daemon, when_full=lambda: None):
    data, count = os.urandom(500_000), 0
    while (response := daemon.http.put(f"/v1/blocks/{count}", content=data)).is_success:
        count += 1
    assert (response.status_code, "full" in response.json()["detail"]) == (507, True)
    assert daemon.http.put("/v1/blocks/0", content=bytes(2 << 20)).status_code == 507
    daemon.kill()
    when_full()
    daemon.start()
    assert all(daemon.get(str(number)).content == data for number in range(count))
    for number in range(0, count, 2):
        daemon.delete(str(number))
    daemon.flush()
    daemon.put("more", data)
    assert daemon.get("1").content == daemon.get("more").content == data


def test_a_full_array_answers_507_and_recovers(start_daemon):
    fill_and_recover(start_daemon("--code", "rs-6-4", "--disk-size", "4MiB"))


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("code", "size"), [("rs-6-4", "64m"), ("ldpc-36-27", "200m")])
def test_a_full_file_system_answers_507_and_recovers(
    start_daemon, small_file_system, tmp_path, code, size
):
    mount = small_file_system(tmp_path / "small", size)
    daemon = start_daemon("--code", code, data=mount / "data")
    fill_and_recover(daemon, lambda: take_the_rest(mount))


@pytest.mark.long
def test_deletes_on_a_full_file_system_leave_room_to_compact(
    start_daemon, small_file_system, tmp_path
):
    """Together their logs, or the index's, would take more than the space reserve."""
    mount, data = small_file_system(tmp_path / "small", "48m"), os.urandom(1000)
    daemon = start_daemon("--code", "rs-6-4", "--policy", "always-on", data=mount / "data")
    for number in range(700):
        daemon.put(str(number), data)
    daemon.flush()
    take_the_rest(mount)
    for number in range(1, 700):
        daemon.delete(str(number))
    daemon.flush()
    assert daemon.get("0").content == data
    assert daemon.status()["blocks"] == 1


def test_a_write_that_the_index_has_no_room_for_is_answered_as_it_turns_out(
    start_daemon, small_file_system, tmp_path
):
    index = small_file_system(tmp_path / "data" / "index", "1m")
    daemon = start_daemon("--code", "rs-6-4", "--policy", "always-on")
    daemon.put("key", stored := b"first")
    take_the_rest(index)
    for number in itertools.count():
        if daemon.http.put("/v1/blocks/key", content=b"%d" % number).is_success:
            stored = b"%d" % number
        if "the index failed" in daemon.log():
            break
    daemon.wait_for_health()
    assert daemon.get("key").content == stored


def test_a_stripe_too_long_to_compact_is_left_and_deletes_go_on(
    start_daemon, small_file_system, tmp_path
):
    mount = small_file_system(tmp_path / "large", "100g")
    daemon = start_daemon("--code", "rs-6-4", "--policy", "always-on", data=mount / "data")
    for number in range(10):
        daemon.put(str(number), bytes(3 << 20))
    used = shutil.disk_usage(mount).used
    subprocess.run(["mount", "-o", f"remount,size={used + (1 << 20)}", mount], check=True)
    for number in range(5):
        daemon.delete(str(number))
    refusal = daemon.http.post("/v1/flush")
    assert (refusal.status_code, "MiB more" in refusal.json()["detail"]) == (507, True)
    for number in range(5, 9):
        daemon.delete(str(number))
    daemon.flush()
    daemon.put("more", bytes(3 << 20))


def test_the_cache_makes_way_as_its_file_system_fills(start_daemon, small_file_system, tmp_path):
    mount = small_file_system(tmp_path / "small", "100m")
    daemon = start_daemon("--code", "rs-6-4", "--cache-size", "50MiB", data=mount / "data")
    for number in range(40):
        daemon.put(str(number), bytes(300_000))
    assert daemon.status()["cache"]["used_bytes"] > 10 << 20
    take_the_rest(mount)
    wait_until(lambda: not list(daemon.data.glob("cache/*")), "the cache to be emptied")
