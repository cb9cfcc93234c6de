"""Starting a reshape or a drain, and seeing it through."""

import json
import os
import sys
from typing import Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.cli.client import DEFAULT_URL, Client, JsonOption, UrlOption, WaitOption, follow
from coldspin.cli.console import DryRunOption, YesOption, confirm, rows_text, say, size_text


def reshape(
    code: Annotated[str | None, typer.Option(help="A code's name or file.")] = None,
    layout: Annotated[str | None, typer.Option(help="spread or packed.")] = None,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    wait: WaitOption = True,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Move the array to another code or layout."""
    if code is None and layout is None:
        raise ColdspinError(
            "give --code or --layout; `coldspin watch` shows a move that is running"
        )
    with Client(url) as client:
        body = {"code": code and _name_or_content(code), "layout": layout and layout.lower()}
        begin(client, "/v1/reshape", body, dry_run=dry_run, yes=yes, wait=wait, as_json=as_json)


def begin(
    client: Client, path: str, body: object, *, dry_run: bool, yes: bool, wait: bool, as_json: bool
) -> None:
    outlook = client.json("POST", path, json=body, params={"dry_run": True})
    print(_outlook_text(outlook), file=sys.stderr if as_json else sys.stdout, flush=True)
    if not dry_run:
        # A script need not confirm what takes away neither a disk nor any margin.
        distance = client.status()["code"]["minimum_distance"]
        is_weaker = outlook["code"]["minimum_distance"] < distance
        if sys.stdin.isatty() or outlook["leaving_disks"] or is_weaker:
            confirm("Go on?", yes)
        outlook = client.json("POST", path, json=body)
        if wait:
            follow(client, "reshape")
            _check_reached(client, outlook)
            say("done")
    if as_json:
        print(json.dumps(outlook))


def _check_reached(client: Client, outlook: dict[str, Any]) -> None:
    """Whoever waits for this may be about to pull a disk."""
    status, disks = client.status(), client.disks()
    present = {disk["id"] for disk in disks if disk["state"] != "drained"}
    is_same = all(status[field] == outlook[field] for field in ("code", "layout"))
    if not is_same or present.intersection(outlook["leaving_disks"]):
        raise ColdspinError("it was called off, or another change has taken its place")


def _name_or_content(code: str) -> object:
    """The daemon knows codes by name, and opens no file for a client."""
    if not os.path.exists(code):
        return code.lower()
    from coldspin.codecs import get_code

    return get_code(code).to_dict()


def _outlook_text(outlook: dict[str, Any]) -> str:
    rows = [
        ("array", f"{outlook['code']['name']}, {outlook['layout']} layout"),
        *(("adds", folder) for folder in outlook["joining_folders"]),
        *(("empties", f"disk {disk}") for disk in outlook["leaving_disks"]),
        ("moves", size_text(outlook["move_bytes"])),
        ("holds", f"up to {size_text(outlook['capacity_bytes'])}"),
        ("margin", f"any {count_text(outlook['failures_survived'], 'disk')} may fail on the way"),
    ]
    return rows_text(rows)
