"""ls."""

import json
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli._client import DEFAULT_URL, Client, JsonOption, UrlOption
from coldspin.cli._place import BucketOption, NamespaceOption, Place, folder_prefix
from coldspin.cli._terminal import printable, say, time_text
from coldspin.cli._troubles import may_omit_keys

Pages = Iterable[tuple[list[dict[str, Any]], list[str]]]


def ls(
    prefix: Annotated[str, typer.Argument(help="List only keys that start with this.")] = "",
    folders: Annotated[
        bool,
        typer.Option("--folders", "-d", help="Only what is directly in the folder PREFIX."),
    ] = False,
    long: Annotated[
        bool, typer.Option("--long", "-l", help="Also the time, the ETag and the metadata.")
    ] = False,
    namespace: NamespaceOption = None,
    bucket: BucketOption = None,
    namespaces: Annotated[bool, typer.Option("--namespaces", help="List the namespaces.")] = False,
    buckets: Annotated[bool, typer.Option("--buckets", help="List the S3 buckets.")] = False,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """List blocks or S3 objects, and their sizes in bytes. Wakes no disk."""
    with Client(url) as client:
        if namespaces or buckets:
            kind = "buckets" if buckets else "namespaces"
            if folders or long or namespace or bucket or (namespaces and buckets):
                raise ColdspinError(f"--{kind} lists only names, and takes no other choice")
            names = [name for name in client.look(f"/v1/{kind}")[kind] if name.startswith(prefix)]
            for line in [json.dumps({kind: names})] if as_json else names:
                print(line)
            return
        place = Place(client, namespace, bucket)
        may_omit_keys(client.status())
        pages = place.pages(
            folder_prefix(prefix) if folders else prefix,
            delimiter="/" if folders else "",
            metadata=long,
        )
        first = next(pages)
        if prefix and not any(first) and (hint := place.other_place_hint(prefix)):
            say(f"note: no key starts with {prefix!r}{hint}")
        pages = chain([first], pages)
        if as_json:
            print(json.dumps(_document(pages, f"{place.noun}s", folders)))
        else:
            _print(pages, long)


def _document(pages: Pages, kind: str, has_folders: bool) -> dict[str, Any]:
    whole = list(pages)
    document: dict[str, Any] = {kind: [block for blocks, _ in whole for block in blocks]}
    if has_folders:
        document["folders"] = [name for _, names in whole for name in names]
    return document


def _print(pages: Pages, is_long: bool) -> None:
    for blocks, folders in pages:
        lines = {block["key"]: _line(block, is_long) for block in blocks}
        # As wide as a time and an ETag.
        gap = " " * (19 + 2 + 32 + 2) * is_long
        lines |= {name: f"{'folder':>12}  {gap}{name}" for name in folders}
        for name in sorted(lines):
            print(printable(lines[name]))


def _line(block: Mapping[str, Any], is_long: bool) -> str:
    fields = [f"{block['size']:>12}", block["key"]]
    if is_long:
        fields[1:1] = time_text(block["modified"]), f"{block['etag']:<32}"
        fields += (f"{name}={value}" for name, value in sorted(block.get("metadata", {}).items()))
    return "  ".join(fields)
