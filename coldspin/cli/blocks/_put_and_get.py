"""put and get."""

import sys
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from coldspin import ColdspinError
from coldspin._files import real_path
from coldspin.cli.blocks._batch import Batch, Block
from coldspin.cli.blocks._folders import TargetFolder, files_in, folders_of, path_for
from coldspin.cli.blocks._meta import pairs_in
from coldspin.cli.blocks._transfer import Advance, PartialFiles, download, is_identical, upload
from coldspin.cli.client import (
    DEFAULT_URL,
    BucketOption,
    Client,
    JsonOption,
    NamespaceOption,
    Place,
    UrlOption,
    folder_prefix,
    may_omit_keys,
)
from coldspin.cli.console import say

_STANDARD_STREAM = Path("-")

ForceOption = Annotated[
    bool, typer.Option("--force", help="In a folder, also move what is already identical.")
]


def put(
    key: Annotated[str, typer.Argument(help="The key; for a folder, the prefix of its keys.")],
    source: Annotated[
        Path, typer.Argument(help="A file, a folder, or - for standard input.")
    ] = _STANDARD_STREAM,
    meta: Annotated[
        list[str] | None,
        typer.Option("--meta", "-m", metavar="NAME=VALUE", help="Metadata; may be repeated."),
    ] = None,
    force: ForceOption = False,
    namespace: NamespaceOption = None,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Store a file under a key, or every file of a folder under a prefix.

    A folder's files that are already stored are skipped, so a rerun resumes. That reads no disk,
    so it trusts a block until it is known to be lost: --force stores every file again.
    """
    metadata, is_stream = pairs_in(meta or []), source == _STANDARD_STREAM
    if is_stream and sys.stdin.isatty():
        raise ColdspinError("name a file to store, or pipe bytes in: put KEY FILE")
    if not (is_stream or source.exists()):
        raise ColdspinError(f"there is no file {source}; the order is: put KEY FILE")
    is_folder = not is_stream and source.is_dir()
    batch = Batch("stored", "block", is_folder=is_folder)
    with Client(url) as client, batch.summarised(as_json):
        place = Place(client, namespace)
        if is_folder:
            _put_folder(batch, place, folder_prefix(key), source, metadata, force)
        elif is_stream:
            batch.run_one(partial(upload, place, key, sys.stdin.buffer, None, metadata), 0)
        else:
            batch.run_one(partial(_put_file, place, key, source, metadata), source.stat().st_size)


def get(
    key: Annotated[str, typer.Argument(help="The key; with --recursive, a folder of keys.")],
    target: Annotated[
        Path, typer.Argument(help="A file, a folder, or - for standard output.")
    ] = _STANDARD_STREAM,
    recursive: Annotated[
        bool, typer.Option("--recursive", "-r", help="Fetch all under KEY/ into a folder.")
    ] = False,
    force: ForceOption = False,
    follow_links: Annotated[
        bool, typer.Option("--follow-links", help="With -r, write through links in the folder.")
    ] = False,
    namespace: NamespaceOption = None,
    bucket: BucketOption = None,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Fetch a block, or a folder of them.

    A file appears only once it is whole. A folder's files that are already there are skipped, so
    a rerun resumes.
    """
    with Client(url) as client, closing(PartialFiles()) as files:
        place = Place(client, namespace, bucket)
        batch = Batch("fetched", place.noun, is_folder=recursive)
        if target == _STANDARD_STREAM:
            if recursive:
                raise ColdspinError("--recursive needs a folder to fetch into")
            if as_json:
                raise ColdspinError("--json needs a file to fetch into")
            fetch = partial(download, place, key, sys.stdout.buffer)
            with place.hinting_if_missing(key):
                batch.run_one(fetch, _size_for_bar(place, key), has_bar=not sys.stdout.isatty())
            sys.stdout.buffer.flush()
            return
        if recursive:
            is_incomplete = may_omit_keys(client.status())
            with batch.summarised(as_json):
                _get_folder(
                    batch,
                    place,
                    folder_prefix(key),
                    target,
                    files,
                    force=force,
                    follow_links=follow_links,
                )
            if is_incomplete:
                raise ColdspinError("the copy may lack files; `coldspin status` says what to do")
            return
        with batch.summarised(as_json), place.hinting_if_missing(key):
            path = path_for(target, key.rpartition("/")[2]) if target.is_dir() else target
            batch.run_one(partial(_get_file, place, key, path, files), _size_for_bar(place, key))


def _put_file(
    place: Place, key: str, path: Path, metadata: Mapping[str, str], advance: Advance
) -> Block:
    size = path.stat().st_size if path.is_file() else 0
    with path.open("rb") as file:
        return upload(place, key, file, size or None, metadata, advance)


def _get_file(place: Place, key: str, path: Path, files: PartialFiles, advance: Advance) -> Block:
    is_device = path.exists() and not path.is_file()
    with path.open("wb") if is_device else files.replacing(real_path(path)) as file:
        return download(place, key, file, advance)


def _put_folder(
    batch: Batch, place: Place, prefix: str, folder: Path, metadata: Mapping[str, str], force: bool
) -> None:
    sizes = files_in(folder, batch.fail)
    paths = {prefix + path.relative_to(folder).as_posix(): path for path in sizes}
    # Storing a lost block again mends it. Past the margin, more may be lost than is known.
    status = place.client.status()
    if not force and (status["failures_survived"] < 0 or status["health"] == "salvage"):
        say("note: some blocks may be lost, so no file is skipped")
        force = True
    listing = () if force else place.blocks(prefix, whole=True, metadata=bool(metadata))
    stored = {
        block["key"]: block
        for block in listing
        if block["key"] in paths and block.get("metadata", {}) == metadata
    }

    def send(key: str, advance: Advance) -> tuple[Block, bool]:
        path = paths[key]
        if key in stored and is_identical(place, stored[key], path):
            return {field: stored[key][field] for field in ("key", "size", "etag")}, False
        return _put_file(place, key, path, metadata, advance), True

    batch.run(send, {key: sizes[path] for key, path in paths.items()})


def _get_folder(
    batch: Batch,
    place: Place,
    prefix: str,
    folder: Path,
    files: PartialFiles,
    *,
    force: bool,
    follow_links: bool,
) -> None:
    listed = {block["key"].removeprefix(prefix): block for block in place.blocks(prefix)}
    folders = folders_of(listed) | {""}
    # S3 clients mark a folder with an empty object, with or without a final slash.
    markers = {
        name
        for name, block in listed.items()
        if name.removesuffix("/") in folders and not (block["size"] or block.get("lost"))
    }
    stored = {block["key"]: block for name, block in listed.items() if name not in markers}
    if not stored:
        raise ColdspinError(place.no_key_text(prefix))
    if folder.exists() and not folder.is_dir():
        raise ColdspinError(f"{folder} is not a folder")
    needed_folders = folders_of(listed.keys() - markers)
    target = TargetFolder(folder, markers, follows_links=follow_links)

    def fetch(key: str, advance: Advance) -> tuple[Block, bool]:
        name = key.removeprefix(prefix)
        path = path_for(folder, name)
        if not force and target.may_keep(name) and is_identical(place, stored[key], path):
            return stored[key], False
        if name in needed_folders:
            raise ColdspinError("other keys need a folder of this name; fetch it by its key")
        with files.replacing(target.prepare(name)) as file:
            return download(place, key, file, advance), True

    batch.run(fetch, {key: block["size"] for key, block in stored.items()})


def _size_for_bar(place: Place, key: str) -> int:
    block = place.describe(key) if sys.stderr.isatty() else None
    return int(block["size"]) if block else 0
