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
from coldspin.cli._place import Place

_CHUNK_BYTES = 1 << 20

Advance = Callable[[int], None]


def upload(
    place: Place,
    key: str,
    source: BinaryIO,
    size: int | None,
    metadata: Mapping[str, str],
    advance: Advance,
) -> dict[str, Any]:
    digest = xxh3_128()

    def chunks() -> Iterator[bytes]:
        sent = 0
        while chunk := source.read(_CHUNK_BYTES):
            sent += len(chunk)
            if size is not None and sent > size:
                break
            digest.update(chunk)
            yield chunk
            advance(len(chunk))
        if size not in (None, sent):
            raise ColdspinError(f"the file for {key!r} changed its size while it was read")

    headers = {} if size is None else {"Content-Length": str(size)}
    if metadata:
        headers["Coldspin-Metadata"] = json.dumps(metadata, separators=(",", ":"))
    block = place.client.json("PUT", place.path(key), content=chunks(), headers=headers)
    if block["etag"] != digest.hexdigest():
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
    """By the listing alone, so no disk of the array is touched."""
    try:
        if not path.is_file() or path.stat().st_size != block["size"]:
            return False
        digest = hashlib.md5(usedforsecurity=False) if place.bucket else xxh3_128()
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
    except OSError:
        return False
    return bool(digest.hexdigest() == block["etag"])


class PartialFiles:
    """Files that get their names once they are whole."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._paths: set[Path] = set()
        self._is_closed = False

    def close(self) -> None:
        """Removes the others, without waiting for their writers, which may wait for a disk."""
        with self._lock:
            self._is_closed = True
            for path in self._paths:
                path.unlink(missing_ok=True)

    @contextmanager
    def replacing(self, path: Path) -> Iterator[BinaryIO]:
        if path.exists() and not path.is_file():
            with path.open("wb") as device:
                yield device
            return
        path = Path(os.path.realpath(path))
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
                    os.fchmod(file.fileno(), path.stat().st_mode & 0o777)
                yield file
            partial.replace(path)
        finally:
            with self._lock:
                partial.unlink(missing_ok=True)
                self._paths.remove(partial)
