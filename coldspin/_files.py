"""Reading and writing small files outside the array."""

import errno
import json
import os
from pathlib import Path

from coldspin._errors import ColdspinError


def read_limited(path: Path, limit_bytes: int, error_type: type[ColdspinError], name: str) -> bytes:
    """A whole file, of which no more than the limit is ever read. `name` starts each message."""
    try:
        with path.open("rb") as file:
            content = file.read(limit_bytes + 1)
    except OSError as error:
        raise error_type(f"{name} cannot be read: {error.strerror}".lstrip()) from None
    if len(content) > limit_bytes:
        raise error_type(f"{name} is over the limit of {limit_bytes >> 20} MiB".lstrip())
    return content


def decode_text(raw: bytes) -> str:
    """From UTF-8, UTF-16, UTF-32 or else Windows' Western code page, with plain line ends."""
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def real_path(path: Path) -> Path:
    """Unlike `Path.resolve`, it leaves a loop of links for whoever opens it to report."""
    return Path(os.path.realpath(path))


def as_utf8(text: str) -> str:
    """For text with a path in it, which need not be UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def replace_durably(path: Path, content: bytes) -> None:
    """A crash leaves the old content or the new, and once this has returned the new."""
    temporary = path.with_name(f"{path.name}.new")
    temporary.unlink(missing_ok=True)
    with temporary.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)
    sync_folder(path.parent)


def make_folder_durably(folder: Path) -> None:
    """With any folders above it that are missing."""
    if not folder.is_dir():
        if not os.path.lexists(folder.parent):
            make_folder_durably(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """A new name survives a power cut only once its folder is synced."""
    try:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        # A drop box cannot be opened, and some network file systems have no such sync.
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP):
            raise
