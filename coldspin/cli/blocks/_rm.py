"""rm."""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Annotated

import typer

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.cli.client import (
    DEFAULT_URL,
    Client,
    JsonOption,
    NamespaceOption,
    Place,
    UrlOption,
    folder_prefix,
)
from coldspin.cli.console import (
    DryRunOption,
    Meter,
    Reading,
    YesOption,
    confirm,
    printable,
    say,
    size_text,
)

_KEYS_AT_ONCE = 1000


def rm(
    keys: Annotated[
        list[str] | None,
        typer.Argument(metavar="KEY", help="The keys to delete; with --recursive, folders."),
    ] = None,
    recursive: Annotated[
        bool, typer.Option("--recursive", "-r", help="Delete all under KEY/. Asks first.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Delete every block that `ls` shows. Asks first.")
    ] = False,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    namespace: NamespaceOption = None,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Delete blocks, or folders of them."""
    if everything == bool(keys):
        raise typer.BadParameter("name the keys to delete, or else pass --all")
    if dry_run and not (recursive or everything):
        raise typer.BadParameter("--dry-run goes with --recursive or --all")
    # An unset shell variable must not empty the array.
    if recursive and keys and "" in keys:
        raise ColdspinError("the folder's name is empty; to delete every block, pass --all")
    with Client(url) as client:
        place = Place(client, namespace)
        if keys and not recursive:
            for key in keys:
                with place.hinting_if_missing(key):
                    client.request("DELETE", place.path(key))
            deleted = keys
        else:
            deleted = _remove_folders(place, keys or [""], dry_run, yes)
    if as_json:
        print(json.dumps({"would_delete" if dry_run else "deleted": deleted}))
    elif dry_run:
        print("\n".join(map(printable, deleted)))


def _remove_folders(place: Place, folders: Sequence[str], dry_run: bool, yes: bool) -> list[str]:
    """Only what was counted is deleted, and no key that was added since."""
    prefixes, sizes = list(map(folder_prefix, folders)), dict[str, int]()
    for prefix in prefixes:
        found = {block["key"]: block["size"] for block in place.blocks(prefix)}
        if prefix and not found:
            raise ColdspinError(f"{place.no_key_text(prefix)}; nothing was changed")
        sizes |= found
    amount = _amount(list(sizes.values()))
    what = f"{amount}, under {', '.join(map(repr, prefixes))}" if any(prefixes) else f"all {amount}"
    if dry_run:
        say(f"would delete {what}{place.where}")
        return list(sizes)
    confirm(f"Delete {what}{place.where}?", yes or not sizes)
    return _delete(place, sizes)


def _delete(place: Place, sizes: Mapping[str, int]) -> list[str]:
    keys, deleted = list(sizes), list[str]()
    done, total, began = 0, sum(sizes.values()), time.monotonic()
    ending = "; the rest may still be there"
    try:
        with Meter(has_lines=False) as meter:
            for start in range(0, len(keys), _KEYS_AT_ONCE):
                meter.show({"deleted": Reading.since(began, done, total)})
                some = keys[start : start + _KEYS_AT_ONCE]
                answer = place.client.json("POST", f"{place.root}/delete", json={"keys": some})
                deleted += answer["deleted"]
                done += sum(sizes[key] for key in some)
        ending = ""
    finally:
        say(f"deleted {_amount([sizes[key] for key in deleted])}{ending}")
    return deleted


def _amount(sizes: Sequence[int]) -> str:
    return f"{count_text(len(sizes), 'block')}, {size_text(sum(sizes))}"
