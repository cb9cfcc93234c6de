from random import Random

import pytest


@pytest.mark.long
def test_a_packed_array_is_filled_and_emptied(start_daemon):
    daemon = start_daemon("--layout", "packed", "--disk-size", "2MiB", "--time-scale", 1000)
    capacity, random, blocks = daemon.status()["capacity_bytes"], Random(1), {}

    def read_all():
        responses = {key: daemon.get(key) for key in blocks}
        assert all(responses[key].content == data for key, data in blocks.items())
        return {response.headers["coldspin-read"] for response in responses.values()}

    for percent, width in [(20, 6), (25, 7), (100, 27), (59, 16), (0, 6)]:
        while len(blocks) < percent:
            key = f"{len(blocks):03}"
            blocks[key] = random.randbytes(capacity // 100 - 300)
            daemon.put(key, blocks[key])
        if percent == 100:
            assert daemon.http.put("/v1/blocks/more", content=bytes(100_000)).status_code == 507
        for key in random.sample(sorted(blocks), len(blocks) - percent):
            daemon.delete(key)
            del blocks[key]
        assert daemon.flush()["width"]["data_disks"] == width
        assert daemon.wait_for_sleepers(36 - width) == list(range(width, 36))
        spin_ups = [disk["spin_ups"] for disk in daemon.disks()]
        assert read_all() <= {"direct"}
        assert [disk["spin_ups"] for disk in daemon.disks()] == spin_ups
        failed = [*random.sample(range(width), 4), random.randrange(27, 36)]
        for disk in failed:
            daemon.post(f"/v1/disks/{disk}/fail")
        read_all()
        for disk in failed:
            daemon.post(f"/v1/disks/{disk}/restore")
    assert not list(daemon.data.glob("disks/*/chunks/*"))
