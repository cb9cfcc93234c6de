"""Moving one block to or from a daemon, verified."""

import hashlib
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from xxhash import xxh3_128

from coldspin import ColdspinError
from coldspin._files import sync_folder
from coldspin.cli.blocks._source import CHUNK_BYTES, Source
from coldspin.cli.client import Place

Advance = Callable[[int], None]


def upload(
    place: Place,
    key: str,
    file: BinaryIO,
    size: int | None,
    metadata: Mapping[str, str],
    advance: Advance,
) -> dict[str, Any]:
    source = Source(file, size, key)

    def chunks() -> Iterator[bytes]:
        for chunk in source.chunks():
            yield chunk
            advance(len(chunk))

    headers = {} if size is None else {"Content-Length": str(size)}
    if metadata:
        headers["Coldspin-Metadata"] = json.dumps(metadata, separators=(",", ":"))
    block = place.client.json("PUT", place.path(key), content=chunks(), headers=headers)
    if block["etag"] != source.digest.hexdigest():
        raise ColdspinError(f"{key!r} was changed on its way to the daemon; store it again")
    return dict(block)


def download(place: Place, key: str, target: BinaryIO, advance: Advance) -> dict[str, Any]:
    digest, size = xxh3_128(), 0
    with place.open(key) as response:
        for chunk in response.iter_bytes():
            target.write(chunk)
            digest.update(chunk)
            size += len(chunk)
            advance(len(chunk))
    # The ETag of an S3 object that came in parts is no digest of its bytes.
    if not place.bucket and response.headers.get("etag") != f'"{digest.hexdigest()}"':
        raise ColdspinError(f"{key!r} was changed on its way from the daemon")
    return {"key": key, "size": size} | ({} if place.bucket else {"etag": digest.hexdigest()})


def is_identical(place: Place, block: Mapping[str, Any], path: Path) -> bool:
    """By the listing alone, so no disk of the array is touched. A lost block is like no file."""
    if block.get("lost"):
        return False
    try:
        if not path.is_file() or path.stat().st_size != block["size"]:
            return False
        digest = hashlib.md5(usedforsecurity=False) if place.bucket else xxh3_128()
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                digest.update(chunk)
    except OSError:
        return False
    return bool(digest.hexdigest() == block["etag"])


class PartialFiles:
    """Files that get their names once they are whole and synced."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._paths: set[Path] = set()
        self._folders: set[Path] = set()
        self._is_closed = False

    def close(self) -> None:
        """Syncs the names given. Removes the others at once: their writers may wait for a disk."""
        with self._lock:
            self._is_closed = True
            for path in self._paths:
                path.unlink(missing_ok=True)
            for folder in self._folders:
                sync_folder(folder)

    @contextmanager
    def replacing(self, path: Path) -> Iterator[BinaryIO]:
        """If `path` is a link, the link itself is replaced."""
        if not path.parent.is_dir():
            raise ColdspinError(f"there is no folder {path.parent}")
        partial = path.with_name(f".coldspin-{os.urandom(6).hex()}")
        with self._lock:
            if self._is_closed:
                raise ColdspinError("the transfer was stopped")
            try:
                file = partial.open("xb")
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from None
            self._paths.add(partial)
        try:
            with file:
                with suppress(OSError):
                    if not path.is_symlink():
                        os.fchmod(file.fileno(), path.stat().st_mode & 0o777)
                yield file
                file.flush()
                os.fsync(file.fileno())
            with self._lock:
                partial.replace(path)
                self._folders.add(path.parent)
        finally:
            with self._lock:
                partial.unlink(missing_ok=True)
                self._paths.remove(partial)
