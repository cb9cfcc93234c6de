"""Where to keep files, harming them, and seeing whether they changed."""

import os
import shutil

_MEMORY = "/dev/shm"
_ROOM_BYTES = 4 << 30


def in_memory():
    """A folder whose syncs cost nothing, or None if there is none with room."""
    has_room = os.access(_MEMORY, os.W_OK) and shutil.disk_usage(_MEMORY).free > _ROOM_BYTES
    return _MEMORY if has_room else None


def flip(path, offset=0):
    data = bytearray(path.read_bytes())
    data[offset] ^= 0x10
    path.write_bytes(data)


def contents_of(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
