"""`coldspin check`: read everything, with a daemon or without, and list the lost keys."""

import json
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coldspin.cli.client import (
    DEFAULT_URL,
    HIDDEN_BECAUSE,
    LIST_LOST,
    POLL_SECONDS,
    Client,
    JsonOption,
    UrlOption,
    follow_request,
)
from coldspin.cli.config import read_config
from coldspin.cli.console import Meter, Reading, printable, say

if TYPE_CHECKING:
    from coldspin.store import Store


def check(
    data: Annotated[
        Path | None, typer.Option(help="Check this data folder, with no daemon running on it.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Likewise, for the array that this file describes.")
    ] = None,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Read every chunk and list the keys that are lost. Exits with 1 if any may be."""
    if data or config:
        report = _check_offline(data, config)
    else:
        with Client(url) as client:
            note = f", and {LIST_LOST} then lists the lost keys"
            report = follow_request(client, "/v1/check", note)
    if as_json:
        print(json.dumps(report))
    else:
        _print(report)
    if report["lost"] or report["salvage"]:
        raise typer.Exit(1)


def _check_offline(data: Path | None, config: Path | None) -> dict[str, Any]:
    from coldspin.service import Folders, check_report, load_settings

    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    settings = load_settings({"data": data}, read_config(config) if config else {})
    with Folders(settings).open_store(read_only=True) as store, _showing_progress(store):
        return check_report(store).model_dump()


@contextmanager
def _showing_progress(store: "Store") -> Iterator[None]:
    is_over, began = threading.Event(), time.monotonic()

    def show() -> None:
        while not is_over.wait(POLL_SECONDS):
            task = store.overview().scrub
            meter.show({"scrub": Reading.since(began, task.done_bytes, task.total_bytes)})

    with Meter() as meter:
        thread = threading.Thread(target=show)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()


def _print(report: dict[str, Any]) -> None:
    named = [block for block in report["lost"] if block.get("kind") != "hidden"]
    for block in named:
        line = (f"{block['namespace']}: " if block["namespace"] else "") + block["key"]
        print(printable(line), flush=True)
        if block.get("kind") in ("bucket", "upload", "part"):
            say(f"  that is {block['name']}")
    if hidden := len(report["lost"]) - len(named):
        say(f"{hidden:,} not shown: {HIDDEN_BECAUSE}")
    failed = ", ".join(map(str, report["failed_disks"])) or "none"
    print(
        f"{len(report['lost'])} of {report['blocks']} blocks are lost; "
        f"{report['damaged_chunks']} chunks are damaged; failed disks: {failed}",
        file=sys.stderr,
    )
    if report["salvage"]:
        print(f"blocks with unknown keys may be lost too: {report['salvage']}", file=sys.stderr)
