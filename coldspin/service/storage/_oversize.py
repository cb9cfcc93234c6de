"""Finding a disk that is set to be larger than it is."""

import shutil
from contextlib import suppress


def oversize(folder: str, size_bytes: int) -> str:
    """What is wrong if a disk is given more than its file system has; otherwise empty."""
    with suppress(OSError):
        if size_bytes > (total := shutil.disk_usage(folder).total):
            return f"its size is set to {size_bytes} bytes, but its file system has {total}"
    return ""
