"""The codes beyond the paper's, in a real daemon."""

from random import Random

import pytest

from coldspin.codecs import get_code


def store_blocks(daemon):
    blocks = {str(size): Random(size).randbytes(size) for size in (1, 5000, 700_000, 2 << 20)}
    for key, data in blocks.items():
        daemon.put(key, data)
    daemon.flush()
    return blocks


def read(daemon, keys):
    return {key: daemon.get(key).content for key in keys}


@pytest.mark.long
@pytest.mark.parametrize("layout", ["spread", "packed"])
@pytest.mark.parametrize("name", ["ldpc-36-27-sleep", "ldpc-36-27-d7", "lrc-27-5-4"])
def test_data_outlives_two_rounds_of_the_most_failures(start_daemon, name, layout):
    flags = ("--code", name, "--layout", layout, "--time-scale", 1000, "--disk-size", "8MiB")
    daemon, failures = start_daemon(*flags), get_code(name).minimum_distance - 1
    blocks = store_blocks(daemon)
    for failed in (range(failures), [0, *range(37 - failures, 36)]):
        for disk in failed:
            daemon.post(f"/v1/disks/{disk}/fail")
        assert read(daemon, blocks) == blocks
        for disk in failed:
            daemon.post(f"/v1/disks/{disk}/replace")
        daemon.wait_for_health()
        assert daemon.status()["failures_survived"] == failures
    assert read(daemon, blocks) == blocks


def test_the_sleep_code_sleeps_nine_disks_with_fifteen_stand_ins_each(start_daemon):
    daemon = start_daemon("--code", "ldpc-36-27-sleep", "--time-scale", 300, "--disk-size", "8MiB")
    blocks = store_blocks(daemon)
    sleepers = daemon.wait_for_sleepers(9)
    assert [len(disk["stand_ins"]) for disk in daemon.disks() if disk["id"] in sleepers] == [15] * 9
    assert read(daemon, blocks) == blocks
