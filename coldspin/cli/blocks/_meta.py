"""Showing and changing a block's metadata."""

import json
from collections.abc import Sequence
from typing import Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli.client import DEFAULT_URL, Client, JsonOption, NamespaceOption, Place, UrlOption
from coldspin.cli.console import rows_text, time_text


def meta(
    key: Annotated[str, typer.Argument(help="The block.")],
    pairs: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE", help="Set these; others are kept.")
    ] = None,
    remove: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Remove this name; may be repeated.")
    ] = None,
    namespace: NamespaceOption = None,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Show a block's size, ETag and metadata, or change the metadata."""
    values = pairs_in(pairs or [])
    if both := values.keys() & set(remove or []):
        raise ColdspinError(f"{min(both)!r} cannot be both set and removed")
    with Client(url) as client:
        place = Place(client, namespace)
        if changes := {**values, **dict.fromkeys(remove or [])}:
            block = client.json("PATCH", place.path(key), json={"metadata": changes})
        elif not (block := place.describe(key)):
            # Only the daemon knows whether it is missing, or may be lost.
            with place.open(key):
                raise ColdspinError(f"{key!r} was stored only just now; ask again")
    rows = [
        ("key", block["key"]),
        *[("lost", "some or all of its bytes cannot be read")] * block.get("lost", False),
        ("size", f"{block['size']} bytes"),
        ("etag", block["etag"]),
        ("modified", time_text(block["modified"])),
        *(("meta", f"{name}={value}") for name, value in sorted(block["metadata"].items())),
    ]
    print(json.dumps(block) if as_json else rows_text(rows))


def pairs_in(texts: Sequence[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, is_pair, value = text.partition("=")
        if not (name and is_pair):
            raise ColdspinError(f"metadata is written NAME=VALUE, not {text!r}")
        try:
            text.encode()
        except UnicodeEncodeError:
            raise ColdspinError(f"{text!r} is not valid UTF-8") from None
        pairs[name] = value
    return pairs
