"""A page is a run of data and its CRC-32C, so one access reads both. The last may be short.

Page `i` starts its CRC from `seed + i`. A CRC of 0 is stored as 1, so zeros never pass.
"""

PAGE_BYTES = 4096
RUN_BYTES = PAGE_BYTES - 4


def paged_bytes(data_bytes: int) -> int:
    return data_bytes + -(-data_bytes // RUN_BYTES) * 4


def cut_in_python(data: bytes | memoryview, seed: int, /) -> bytes:
    view = memoryview(data)
    runs = (view[at : at + RUN_BYTES] for at in range(0, len(view), RUN_BYTES))
    return b"".join(part for i, run in enumerate(runs) for part in (run, _checksum(run, seed + i)))


def join_in_python(pages: memoryview, length: int, seed: int, /) -> bool:
    """Move the data to the front of `pages`. False if any of it is wrong."""
    if len(pages) != paged_bytes(length):
        return False
    for number, at in enumerate(range(0, len(pages), PAGE_BYTES)):
        page = pages[at : at + PAGE_BYTES]
        if _checksum(page[:-4], seed + number) != page[-4:]:
            return False
        pages[number * RUN_BYTES : number * RUN_BYTES + len(page) - 4] = page[:-4]
    return True


def _checksum(run: memoryview, seed: int) -> bytes:
    from awscrt.checksums import crc32c

    return int(crc32c(run, seed & 0xFFFFFFFF) or 1).to_bytes(4, "little")


try:
    from coldspin.store.format._native import cut_pages as cut_pages
    from coldspin.store.format._native import join_pages as join_pages
except ImportError:
    cut_pages, join_pages = cut_in_python, join_in_python
