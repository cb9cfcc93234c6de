"""put, get, ls and rm."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli._client import DEFAULT_URL, Client, JsonOption, UrlOption, block_path
from coldspin.cli._terminal import printable, size_text

_STANDARD_STREAM = Path("-")


def put(
    key: Annotated[str, typer.Argument(help="The key; for a folder, the prefix of its keys.")],
    source: Annotated[
        Path, typer.Argument(help="A file, a folder, or - for standard input.")
    ] = _STANDARD_STREAM,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Store a file under a key, or every file of a folder under a prefix."""
    from coldspin.cli._transfer import files_in, upload_files, upload_stream

    with Client(url) as client:
        if source == _STANDARD_STREAM:
            if sys.stdin.isatty():
                raise ColdspinError("name a file to store, or pipe bytes in: put KEY FILE")
            stored = [upload_stream(client, key, sys.stdin.buffer)]
        elif source.is_dir():
            stored = upload_files(client, dict(files_in(source, _as_prefix(key))))
        elif source.exists():
            stored = upload_files(client, {key: source})
        else:
            raise ColdspinError(f"there is no file {source}; the order is: put KEY FILE")
    if as_json:
        print(json.dumps({"blocks": stored}))
    else:
        _summarise("stored", [block["size"] for block in stored])


def get(
    key: Annotated[str, typer.Argument(help="The key; with --recursive, a prefix.")],
    target: Annotated[
        Path, typer.Argument(help="A file, a folder, or - for standard output.")
    ] = _STANDARD_STREAM,
    recursive: Annotated[
        bool, typer.Option("--recursive", "-r", help="Fetch all under the prefix into a folder.")
    ] = False,
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Read a block. A file appears only once it is whole."""
    from coldspin.cli._transfer import download_files, download_stream, path_for

    with Client(url) as client:
        if target == _STANDARD_STREAM:
            if recursive:
                raise ColdspinError("--recursive needs a folder to fetch into")
            download_stream(client, key, sys.stdout.buffer)
            return
        if recursive:
            prefix = _as_prefix(key)
            sizes = {block["key"]: block["size"] for block in client.blocks(prefix)}
            if not sizes:
                raise ColdspinError(f"no key starts with {prefix!r}")
            paths = {each: path_for(target, each.removeprefix(prefix)) for each in sizes}
            total: int | None = sum(sizes.values())
        else:
            is_folder, total = target.is_dir(), None
            paths = {key: path_for(target, key.rpartition("/")[2]) if is_folder else target}
        _summarise("fetched", download_files(client, paths, total))


def ls(
    prefix: Annotated[str, typer.Argument(help="List only keys that start with this.")] = "",
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """List blocks and their sizes in bytes. Wakes no disk."""
    with Client(url) as client:
        if as_json:
            print(json.dumps({"blocks": list(client.blocks(prefix))}))
            return
        for block in client.blocks(prefix):
            print(f"{block['size']:>12}  {printable(block['key'])}")


def rm(
    keys: Annotated[list[str], typer.Argument(help="The keys to delete.")],
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Delete blocks."""
    with Client(url) as client:
        for key in keys:
            client.request("DELETE", block_path(key))


def _as_prefix(key: str) -> str:
    return f"{key.removesuffix('/')}/" if key else ""


def _summarise(verb: str, sizes: Sequence[int]) -> None:
    noun = "block" if len(sizes) == 1 else "blocks"
    print(f"{verb} {len(sizes)} {noun}, {size_text(sum(sizes))}", file=sys.stderr)
