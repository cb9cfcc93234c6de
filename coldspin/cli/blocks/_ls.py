"""ls."""

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.client import (
    DEFAULT_URL,
    HIDDEN_BECAUSE,
    LIST_LOST,
    BucketOption,
    Client,
    JsonOption,
    NamespaceOption,
    Place,
    UrlOption,
    folder_prefix,
    lost_count,
    lost_text,
    may_omit_keys,
)
from coldspin.cli.console import printable, say, time_text

Page = tuple[list[dict[str, Any]], list[str]]
Pages = Iterable[Page]


def ls(
    prefix: Annotated[str, typer.Argument(help="List only keys that start with this.")] = "",
    folders: Annotated[
        bool,
        typer.Option("--folders", "-d", help="Only what is directly in the folder PREFIX."),
    ] = False,
    long: Annotated[
        bool, typer.Option("--long", "-l", help="Also the time, ETag, metadata and any loss.")
    ] = False,
    lost: Annotated[bool, typer.Option("--lost", help="Only what is known to be lost.")] = False,
    everywhere: Annotated[
        bool, typer.Option("--everywhere", help="With --lost: in all namespaces and buckets too.")
    ] = False,
    namespace: NamespaceOption = None,
    bucket: BucketOption = None,
    namespaces: Annotated[bool, typer.Option("--namespaces", help="List the namespaces.")] = False,
    buckets: Annotated[bool, typer.Option("--buckets", help="List the S3 buckets.")] = False,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """List blocks or S3 objects, and their sizes in bytes. Wakes no disk."""
    is_narrowed = folders or long or namespace or bucket
    with Client(url) as client:
        if everywhere:
            if not lost or is_narrowed or prefix or namespaces or buckets:
                raise ColdspinError("--everywhere goes with --lost, and takes no other choice")
            _list_all_lost(client, as_json)
            return
        if namespaces or buckets:
            kind = "buckets" if buckets else "namespaces"
            if is_narrowed or lost or (namespaces and buckets):
                raise ColdspinError(f"--{kind} lists only names, and takes no other choice")
            names = [name for name in client.look(f"/v1/{kind}")[kind] if name.startswith(prefix)]
            for line in [json.dumps({kind: names})] if as_json else names:
                print(line)
            return
        place = Place(client, namespace, bucket)
        may_omit_keys(status := client.status())
        pages = place.pages(
            folder_prefix(prefix) if folders else prefix,
            delimiter="/" if folders else "",
            metadata=long,
        )
        first = next(pages)
        if prefix and not any(first) and (hint := place.other_place_hint(prefix)):
            say(f"note: no key starts with {prefix!r}{hint}")
        counted = _Counted(chain([first], pages), only_lost=lost)
        if as_json:
            print(json.dumps(_document(counted, f"{place.noun}s", folders)))
        else:
            _print(counted, long)
    if counted.lost:
        hint = "" if lost else "; --lost lists only those"
        say(f"note: of those listed, {lost_text(counted.lost, place.noun)}{hint}")
    # A folder's line does not show what is lost inside it.
    if (lost or folders) and (others := lost_count(status) - counted.lost) > 0:
        say(f"note: beyond this listing, {lost_text(others)}; {LIST_LOST} lists them")


class _Counted:
    """Pages that count their lost blocks as they pass."""

    def __init__(self, pages: Pages, *, only_lost: bool) -> None:
        self.lost = 0
        self._pages = pages
        self._only_lost = only_lost

    def __iter__(self) -> Iterator[Page]:
        for blocks, folders in self._pages:
            lost = [block for block in blocks if block.get("lost")]
            self.lost += len(lost)
            yield (lost, []) if self._only_lost else (blocks, folders)


def _list_all_lost(client: Client, as_json: bool) -> None:
    may_omit_keys(status := client.status())
    found, after = list[dict[str, Any]](), ""
    while after is not None:
        page = client.look("/v1/lost", after=after)
        found += page["lost"]
        after = page["next"]
    if as_json:
        print(json.dumps({"lost": found}))
    else:
        for block in found:
            print(printable(f"{block['size']:>12}  {block['name']}"))
    if status["buckets_over_rest"] == "off" and (hidden := lost_count(status) - len(found)) > 0:
        say(f"note: {hidden:,} not shown: {HIDDEN_BECAUSE}")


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
        fields += ["LOST"] * block.get("lost", False)
    return "  ".join(fields)
