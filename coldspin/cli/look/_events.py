"""The daemon's log of decisions."""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.client import (
    DEFAULT_URL,
    BrokenOffError,
    Client,
    JsonOption,
    UnreachableError,
    UrlOption,
)
from coldspin.cli.console import printable, say, time_text

_KEPT = 2000
_POLL_SECONDS = 0.5

Event = Mapping[str, Any]


def events(
    limit: Annotated[
        int, typer.Option(min=0, max=_KEPT, help="How many of the latest to show.")
    ] = 50,
    follow: Annotated[
        bool,
        typer.Option("--follow", "-f", help="Go on showing new ones; with --json, one a line."),
    ] = False,
    disk: Annotated[int | None, typer.Option(metavar="ID", help="Only this disk's.")] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(help="Only of this kind, such as health or fail; may be repeated."),
    ] = None,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Show what the daemon did and why, in local time. Wakes no disk."""
    kinds = {each.lower() for each in kind or ()}

    def wanted(found: Sequence[Event]) -> list[Event]:
        return [e for e in found if disk in (None, e["disk"]) and (not kinds or e["kind"] in kinds)]

    def show(found: Sequence[Event]) -> None:
        for event in found:
            print(json.dumps(event) if as_json else _line(event), flush=True)

    with Client(url) as client:
        kept = client.look("/v1/events", limit=_KEPT)["events"]
        latest = wanted(kept)[-limit:] if limit else []
        if as_json and not follow:
            print(json.dumps({"events": latest}))
            return
        show(latest)
        if limit and not (latest or follow):
            logged = ", ".join(sorted({event["kind"] for event in kept}))
            say(f"no such event; the log has: {logged}" if kept else "no event since the start")
        last = kept[-1]["id"] if kept else 0
        while follow:
            time.sleep(_POLL_SECONDS)
            try:
                new = client.look("/v1/events", after=last, limit=_KEPT)["events"]
            except (UnreachableError, BrokenOffError):
                raise ColdspinError(f"the daemon at {client.url} went away") from None
            show(wanted(new))
            last = new[-1]["id"] if new else last


def _line(event: Event) -> str:
    disk = "" if event["disk"] is None else f"disk {event['disk']}: "
    return printable(f"{time_text(event['unix_time'])}  {event['kind']:<9} {disk}{event['reason']}")
