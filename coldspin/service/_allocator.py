"""Keeping the daemon's memory near what it uses. Does nothing but with glibc.

glibc gives threads heaps of their own, and seldom returns the large buffers freed in them, so
under load the process would creep up to the sum of every heap's peak. With one heap it would return
them at once, and fault them in again for each row. So they are kept, and returned now and then.
"""

import asyncio
import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_TRIM_SECONDS = 1.0

_library = ctypes.CDLL(None)
_is_glibc = hasattr(_library, "malloc_trim")


def use_one_heap() -> None:
    """Call it before any thread starts."""
    if _is_glibc:
        _library.mallopt(_M_ARENA_MAX, 1)
        _library.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        _library.mallopt(_M_TRIM_THRESHOLD, 64 << 20)


async def keep_trimming() -> None:
    while _is_glibc:
        await asyncio.sleep(_TRIM_SECONDS)
        await asyncio.to_thread(_library.malloc_trim, ctypes.c_size_t(0))
