"""Moving files to and from a daemon, several at a time, with progress and checksums."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from rich.console import Console
from rich.progress import (
    BarColumn,
    DownloadColumn,
    Progress,
    TimeRemainingColumn,
    TransferSpeedColumn,
)
from xxhash import xxh3_128

from coldspin import ColdspinError
from coldspin.cli._client import Client, RefusedError, block_path
from coldspin.cli._terminal import printable

_CHUNK_BYTES = 1 << 20
_PARALLEL_FILES = 8

T = TypeVar("T")
Advance = Callable[[int], None]


def files_in(folder: Path, prefix: str) -> Iterator[tuple[str, Path]]:
    def refuse(error: OSError) -> None:
        raise error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        for path in (Path(parent, name) for name in sorted([*folders, *names])):
            if path.is_file():
                yield prefix + path.relative_to(folder).as_posix(), path
            elif path.is_symlink() or not path.is_dir():
                print(f"skipped {printable(str(path))}: not a regular file", file=sys.stderr)


def path_for(folder: Path, name: str) -> Path:
    """A key never leads outside the folder."""
    if "\0" in name or any(step in ("", ".", "..") for step in name.split("/")):
        raise ColdspinError(f"{name!r} is not a safe file name; fetch that block by its key")
    return folder / name


def upload_stream(client: Client, key: str, source: BinaryIO) -> dict[str, Any]:
    with _progress(None) as advance:
        return _upload(client, key, source, None, advance)


def upload_files(client: Client, paths: Mapping[str, Path]) -> list[dict[str, Any]]:
    sizes = {key: path.stat().st_size for key, path in paths.items() if path.is_file()}

    def upload(key: str) -> dict[str, Any]:
        with paths[key].open("rb") as source:
            return _upload(client, key, source, sizes.get(key) or None, advance)

    with _progress(sum(sizes.values())) as advance:
        return _in_parallel(upload, list(paths))


def download_stream(client: Client, key: str, target: BinaryIO) -> None:
    with _progress(None, is_shown=not target.isatty()) as advance:
        _download(client, key, target, advance)
    target.flush()


def download_files(client: Client, paths: Mapping[str, Path], total: int | None) -> list[int]:
    """`total` is given for a whole folder, whose subfolders are then made as needed."""

    def download(key: str) -> int:
        path = paths[key]
        if total is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
        with _replacing(path) as target:
            return _download(client, key, target, advance)

    expected = total if total is not None else sum(_size(client, key) for key in paths)
    with _progress(expected) as advance:
        return _in_parallel(download, list(paths))


def _size(client: Client, key: str) -> int:
    try:
        return int(client.request("HEAD", block_path(key)).headers["content-length"])
    except RefusedError:
        return 0  # The GET that follows gets the reason, which an answer to HEAD cannot carry.


def _upload(
    client: Client, key: str, source: BinaryIO, size: int | None, advance: Advance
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
    block: dict[str, Any] = client.json("PUT", block_path(key), content=chunks(), headers=headers)
    if block["etag"] != digest.hexdigest():
        raise ColdspinError(f"{key!r} was changed on its way to the daemon; store it again")
    return block


def _download(client: Client, key: str, target: BinaryIO, advance: Advance) -> int:
    digest, size = xxh3_128(), 0
    with client.stream("GET", block_path(key)) as response:
        for chunk in response.iter_bytes():
            target.write(chunk)
            digest.update(chunk)
            size += len(chunk)
            advance(len(chunk))
        if response.headers.get("etag") != f'"{digest.hexdigest()}"':
            raise ColdspinError(f"{key!r} was changed on its way from the daemon")
    return size


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    if path.exists() and not path.is_file():
        with path.open("wb") as device:
            yield device
        return
    path = path.resolve()
    if not path.parent.is_dir():
        raise ColdspinError(f"there is no folder {path.parent}")
    partial = path.with_name(f".coldspin-{os.urandom(6).hex()}")
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _in_parallel(action: Callable[[str], T], keys: list[str]) -> list[T]:
    """One key's refusal does not stop the others, so all that can be moved is."""
    if len(keys) == 1:
        return [action(keys[0])]

    def attempt(key: str) -> list[T]:
        try:
            return [action(key)]
        except (RefusedError, OSError) as error:
            if isinstance(error, RefusedError) and error.status in (401, 403):
                raise
            print(f"{printable(key)}: {printable(str(error))}", file=sys.stderr)
            return []

    with ThreadPoolExecutor(_PARALLEL_FILES) as threads:
        results = [result for outcome in threads.map(attempt, keys) for result in outcome]
    if len(results) < len(keys):
        raise ColdspinError(f"{len(keys) - len(results)} of {len(keys)} files failed")
    return results


@contextmanager
def _progress(total: int | None, *, is_shown: bool = True) -> Iterator[Advance]:
    console = Console(stderr=True)
    columns = (BarColumn(), DownloadColumn(True), TransferSpeedColumn(), TimeRemainingColumn())
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (is_shown and console.is_terminal),
    ) as progress:
        task = progress.add_task("", total=total)
        yield lambda size: progress.advance(task, size)
