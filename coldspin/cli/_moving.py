"""Starting a reshape, a drain or a swap, and following it."""

import json
import os
import sys
import time
from typing import Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli._client import DEFAULT_URL, Client, JsonOption, UrlOption
from coldspin.cli._terminal import duration_text, printable, size_text

YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Only say what it would come to.")]
WaitOption = Annotated[
    bool, typer.Option("--wait/--no-wait", help="Show the progress until it is done.")
]

_POLL_SECONDS = 0.25
# Between two lines of progress, where there is no terminal to draw a bar in.
_LINE_SECONDS = 30


def reshape(
    code: Annotated[str | None, typer.Option(help="A code's name or file.")] = None,
    layout: Annotated[str | None, typer.Option(help="spread or packed.")] = None,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    wait: WaitOption = True,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Move the array to another code or layout. With neither, watch the move that is running."""
    with Client(url) as client:
        if code is None and layout is None:
            move = follow(client) if wait else client.json("GET", "/v1/status")["reshape"]
            print(
                json.dumps(move)
                if as_json
                else move_text(move)
                if move["running"]
                else "no move is running"
            )
            return
        body = {"code": code and _name_or_content(code), "layout": layout}
        begin(client, "/v1/reshape", body, dry_run=dry_run, yes=yes, wait=wait, as_json=as_json)


def begin(
    client: Client, path: str, body: object, *, dry_run: bool, yes: bool, wait: bool, as_json: bool
) -> None:
    outlook = client.json("POST", path, json=body, params={"dry_run": True})
    print(_outlook_text(outlook), file=sys.stderr if as_json else sys.stdout, flush=True)
    if not dry_run:
        # A script need not confirm what takes away neither a disk nor any margin.
        distance = client.json("GET", "/v1/status")["code"]["minimum_distance"]
        is_weaker = outlook["code"]["minimum_distance"] < distance
        if sys.stdin.isatty() or outlook["leaving_disks"] or is_weaker:
            confirm("Go on?", yes)
        outlook = client.json("POST", path, json=body)
        if wait:
            follow(client)
            _check_reached(client, outlook)
            print("done", file=sys.stderr)
    if as_json:
        print(json.dumps(outlook))


def _check_reached(client: Client, outlook: dict[str, Any]) -> None:
    """Whoever waits for this may be about to pull a disk."""
    status, disks = client.json("GET", "/v1/status"), client.json("GET", "/v1/disks")["disks"]
    present = {disk["id"] for disk in disks if disk["state"] != "drained"}
    is_same = all(status[field] == outlook[field] for field in ("code", "layout"))
    if not is_same or present.intersection(outlook["leaving_disks"]):
        raise ColdspinError("it was called off, or another change has taken its place")


def confirm(question: str, is_given: bool) -> None:
    try:
        if not (is_given or typer.confirm(question, err=True)):
            raise ColdspinError("nothing was changed")
    except typer.Abort:
        raise ColdspinError("nothing was changed; pass --yes to go on unasked") from None


def follow(client: Client) -> dict[str, Any]:
    """Until no move is running. Ctrl-C leaves it running."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console, said, line_at = Console(stderr=True), set[str](), time.monotonic()
    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    try:
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as bar:
            task = bar.add_task("")
            while (status := client.json("GET", "/v1/status"))["reshape"]["running"]:
                move = status["reshape"]
                bar.update(
                    task, description=move_text(move), completed=move["done"], total=move["total"]
                )
                for warning in (each for each in status["warnings"] if each not in said):
                    print(f"warning: {printable(warning)}", file=sys.stderr)
                    said.add(warning)
                if not console.is_terminal and time.monotonic() > line_at + _LINE_SECONDS:
                    print(move_text(move), file=sys.stderr)
                    line_at = time.monotonic()
                time.sleep(_POLL_SECONDS)
    except KeyboardInterrupt:
        print("it goes on in the daemon; `coldspin reshape` shows it again", file=sys.stderr)
        raise typer.Exit(130) from None
    return dict(status["reshape"])


def move_text(move: dict[str, Any]) -> str:
    text = f"{size_text(move['done'])} of {size_text(move['total'])}"
    if move["seconds_left"] is None:
        return text
    rate = size_text(int(move["bytes_per_second"]))
    return f"{text}, {rate}/s, {duration_text(move['seconds_left'])} left"


def _name_or_content(code: str) -> object:
    """The daemon knows codes by name, and opens no file for a client."""
    if not os.path.exists(code):
        return code
    from coldspin.codecs import get_code

    return get_code(code).to_dict()


def _outlook_text(outlook: dict[str, Any]) -> str:
    rows = [
        ("array", f"{outlook['code']['name']}, {outlook['layout']} layout"),
        *(("adds", folder) for folder in outlook["joining_folders"]),
        *(("empties", f"disk {disk}") for disk in outlook["leaving_disks"]),
        ("moves", size_text(outlook["move_bytes"])),
        ("holds", f"up to {size_text(outlook['capacity_bytes'])}"),
        ("margin", f"any {outlook['failures_survived']} disks may fail on the way"),
    ]
    return "\n".join(f"{label:<8} {printable(text)}" for label, text in rows)
