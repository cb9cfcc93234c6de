"""flush, scrub, watch and accept-loss."""

import json

from coldspin._words import count_text
from coldspin.cli.client import (
    DEFAULT_URL,
    JOBS,
    LIST_LOST,
    Client,
    JsonOption,
    Status,
    UrlOption,
    WaitOption,
    follow,
    follow_request,
    lost_count,
    lost_text,
    margin_text,
    may_have_lost,
    require_no_loss,
    require_reached,
    running,
    tell_troubles,
)
from coldspin.cli.console import YesOption, confirm, say, size_text


def flush(url: UrlOption = DEFAULT_URL, as_json: JsonOption = False) -> None:
    """Settle new blocks into the array's code now, and take back deleted space."""
    with Client(url) as client:
        landed = client.status()["landed_bytes"]
        status = follow_request(client, "/v1/flush")
    left = status["landed_bytes"]
    text = f"settled {size_text(landed - left)}" if landed > left else "nothing new to settle"
    text += f"; {size_text(left)} still to settle" if left else ""
    print(json.dumps(status) if as_json else f"{text}; {size_text(status['free_bytes'])} free")
    tell_troubles(status)


def scrub(
    wait: WaitOption = True, url: UrlOption = DEFAULT_URL, as_json: JsonOption = False
) -> None:
    """Read every chunk, and repair those that are damaged.

    Exits with 1 if some damage is beyond repair.
    """
    with Client(url) as client:
        status = client.json("POST", "/v1/scrub")
        if not wait:
            print(json.dumps(status) if as_json else "the scrub has begun")
            return
        status = follow(client, "scrub", "rebuild")
    print(json.dumps(status) if as_json else _scrub_text(status), flush=True)
    require_no_loss(status)


def watch(url: UrlOption = DEFAULT_URL, as_json: JsonOption = False) -> None:
    """Show the progress of whatever runs, until it has ended.

    Exits with 1 if it cannot go on, was called off, or leaves the array damaged.
    """
    with Client(url) as client:
        status, before = client.status(), client.disks()
        names = list(running(status))
        if names:
            status = follow(client, *JOBS)
            require_reached(before, client.disks())
    lines = [_scrub_text(status) if name == "scrub" else f"the {name} has ended" for name in names]
    lines = [*(lines or ["nothing is running"]), _health_text(status)]
    print(json.dumps(status) if as_json else "\n".join(lines), flush=True)
    require_no_loss(status)


def accept_loss(
    yes: YesOption = False, url: UrlOption = DEFAULT_URL, as_json: JsonOption = False
) -> None:
    """Leave salvage mode, giving up for good what only the absent disks know."""
    with Client(url) as client:
        status = client.status()
        if status["health"] != "salvage":
            text = "the array is not in salvage mode; nothing was changed"
            print(json.dumps(status) if as_json else text)
            return
        say(status["findings"][0]["what"])
        confirm("Give up for good what only the absent disks know, even if they come back?", yes)
        status = client.json("POST", "/v1/accept-loss")
    text = f"salvage mode has ended; {LIST_LOST} lists the keys that are known to be lost"
    print(json.dumps(status) if as_json else text, flush=True)
    tell_troubles(status)


def _health_text(status: Status) -> str:
    lost = f"{lost_text(count)}; " if (count := lost_count(status)) else ""
    return f"the health is {status['health']}; {lost}{margin_text(status)}"


def _scrub_text(status: Status) -> str:
    task = status["scrub"]
    text = f"the scrub checked {size_text(task['done_bytes'])} and found "
    if lost := lost_count(status):
        text += f"that {lost_text(lost)}"
        if not task["found_chunks"]:
            return text
        text += ", and "
    elif not task["found_chunks"]:
        if may_have_lost(status):
            return text + "that the array is still damaged"
        return text + ("no new damage" if status["health"] != "ok" else "no damage")
    text += count_text(task["found_chunks"], "damaged chunk")
    if status["health"] != "ok":
        return text + "; `coldspin events --kind damage` names the disks"
    return text + ", now repaired; `coldspin events --kind damage` names the disks"
