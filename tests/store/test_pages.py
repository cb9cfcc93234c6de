"""The C kernel and the Python fallback, each against CRC-32C computed bit by bit."""

from random import Random

import pytest

from coldspin.store.format import PAGE_BYTES, RUN_BYTES, _pages

WAYS = [(_pages.cut_pages, _pages.join_pages), (_pages.cut_in_python, _pages.join_in_python)]


def crc32c(data, crc):
    crc ^= 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


@pytest.mark.parametrize(("cut", "join"), WAYS)
@pytest.mark.parametrize("length", [0, 1, 9, RUN_BYTES, RUN_BYTES + 1, 3 * RUN_BYTES, 70_001])
def test_pages_are_runs_with_their_crc_and_any_flip_is_seen(cut, join, length):
    random, seed = Random(length), 0xFFFFFFFE
    data = random.randbytes(length)
    runs = [data[at : at + RUN_BYTES] for at in range(0, length, RUN_BYTES)]
    sums = [
        crc32c(run, (seed + i) & 0xFFFFFFFF).to_bytes(4, "little") for i, run in enumerate(runs)
    ]
    pages = cut(data, seed)
    assert pages == b"".join(run + checksum for run, checksum in zip(runs, sums, strict=True))
    buffer = memoryview(bytearray(pages))
    assert join(buffer, length, seed)
    assert buffer[:length] == data
    for start in range(0, len(pages), PAGE_BYTES):
        flipped = bytearray(pages)
        flipped[random.randrange(start, min(start + PAGE_BYTES, len(pages)))] ^= 4
        assert not join(memoryview(flipped), length, seed)
        assert not join(memoryview(bytearray(pages[:-1])), length, seed)
        assert not join(memoryview(bytearray(pages)), length, seed - 1)
