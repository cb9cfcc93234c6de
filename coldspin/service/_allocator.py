"""Keeping the daemon's memory near what it uses. Does nothing but with glibc.

glibc gives threads heaps of their own, and seldom returns the large buffers freed in them, so
under load the process would creep up to the sum of every heap's peak.
"""

import asyncio
import ctypes

_M_ARENA_MAX = -8
_TRIM_SECONDS = 5.0

_library = ctypes.CDLL(None)
_is_glibc = hasattr(_library, "malloc_trim")


def share_heaps() -> None:
    """Call it before any thread starts."""
    if _is_glibc:
        _library.mallopt(_M_ARENA_MAX, 2)


async def keep_trimming() -> None:
    while _is_glibc:
        await asyncio.sleep(_TRIM_SECONDS)
        await asyncio.to_thread(_library.malloc_trim, ctypes.c_size_t(0))
