"""The commands for one disk."""

import json
from typing import Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.client import (
    DEFAULT_URL,
    Client,
    JsonOption,
    UrlOption,
    WaitOption,
    follow,
    margin_text,
    may_have_lost,
    require_no_loss,
    require_reached,
    tell_troubles,
)
from coldspin.cli.console import (
    DryRunOption,
    YesOption,
    confirm,
    confirm_steady,
    printable,
    say,
    size_text,
)
from coldspin.cli.maintain._reshape import begin

app = typer.Typer(help="List the disks, or act on one.", no_args_is_help=True)

Id = Annotated[int, typer.Argument(metavar="ID", help="The disk, as `coldspin disk list` has it.")]


@app.command("list")
def list_disks(url: UrlOption = DEFAULT_URL, as_json: JsonOption = False) -> None:
    """Show each disk's state, fill, folder, drive and SMART health. Wakes none."""
    with Client(url) as client:
        report = client.json("GET", "/v1/disks")
    if as_json:
        print(json.dumps(report))
        return
    disks = report["disks"]
    places = [printable(" -> ".join(filter(None, (d["folder"], d["copying_to"])))) for d in disks]
    width = max(map(len, places))
    header = f"{'id':>3}  {'state':<13} {'role':<7} {'used':>10} {'size':>10}  {'folder':<{width}}"
    print(f"{header}  drive" if any(map(_drive_text, disks)) else header.rstrip())
    for disk, place in zip(disks, places, strict=True):
        sizes = f"{size_text(disk['used_bytes']):>10} {size_text(disk['size_bytes']):>10}"
        line = f"{disk['id']:>3}  {_state(disk):<13} {disk['role']:<7} {sizes}  {place:<{width}}"
        print(f"{line}  {printable(_drive_text(disk))}".rstrip())
    for disk in disks:
        for warning in disk["warnings"]:
            print(printable(f"disk {disk['id']}: {warning}"))


@app.command()
def sleep(disk: Id, url: UrlOption = DEFAULT_URL, as_json: JsonOption = False) -> None:
    """Spin it down, if everything stays readable without it."""
    _act(url, disk, "sleep", as_json)


@app.command()
def wake(disk: Id, url: UrlOption = DEFAULT_URL, as_json: JsonOption = False) -> None:
    """Start it, and keep it spinning for an hour."""
    _act(url, disk, "wake", as_json)


@app.command()
def fail(
    disk: Id, yes: YesOption = False, url: UrlOption = DEFAULT_URL, as_json: JsonOption = False
) -> None:
    """Take it out of service, until it is restored or replaced."""
    with Client(url) as client:
        name = _named(client, disk)
        confirm_steady(lambda: f"At present {margin_text(client.status())}. Fail {name}?", yes)
        _show(client.json("POST", f"/v1/disks/{disk}/fail"), as_json)
        say(f"now {margin_text(client.status())}")


@app.command()
def restore(
    disk: Id, wait: WaitOption = True, url: UrlOption = DEFAULT_URL, as_json: JsonOption = False
) -> None:
    """Bring a failed or read-only disk back, and rebuild what it missed."""
    with Client(url) as client:
        report = client.json("POST", f"/v1/disks/{disk}/restore")
        # It may be one of several that must come back before anything can be rebuilt.
        if may_have_lost(status := client.status()):
            _show(report, as_json)
            tell_troubles(status)
        else:
            _see_through(client, report, wait, as_json)


@app.command()
def replace(
    disk: Id,
    spare: Annotated[
        bool | None,
        typer.Option(
            "--spare/--in-place",
            help="Use a spare folder, or erase its own.",
            show_default="a spare, if one is free",
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Even if that loses what only this disk holds.")
    ] = False,
    yes: YesOption = False,
    wait: WaitOption = True,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Swap it for a spare folder, by copying if it works; or erase it and rebuild it."""
    with Client(url) as client:
        if not yes:
            # Whoever is asked must get just that, and never the daemon's own choice.
            spare = client.status()["free_spares"] > 0 if spare is None else spare
            _confirm_replacing(_named(client, disk), spare, force)
        params = {"force": force} | ({} if spare is None else {"spare": spare})
        report = client.json("POST", f"/v1/disks/{disk}/replace", params=params)
        _see_through(client, report, wait, as_json)


@app.command()
def drain(
    disk: Id,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    wait: WaitOption = True,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Move everything off it, so that the array has its full margin without it."""
    with Client(url) as client:
        path = f"/v1/disks/{disk}/drain"
        begin(client, path, None, dry_run=dry_run, yes=yes, wait=wait, as_json=as_json)


@app.command()
def keep(disk: Id, url: UrlOption = DEFAULT_URL, as_json: JsonOption = False) -> None:
    """Call off its drain, or its copy to a spare."""
    _act(url, disk, "keep", as_json)


def _act(url: str, disk: int, verb: str, as_json: bool) -> None:
    with Client(url) as client:
        _show(client.json("POST", f"/v1/disks/{disk}/{verb}"), as_json)


def _named(client: Client, disk: int) -> str:
    disks = client.disks()
    if not 0 <= disk < len(disks):
        raise ColdspinError(f"there is no disk {disk}: ids are 0 to {len(disks) - 1}")
    return f"disk {disk}" + (f" in {folder}" if (folder := disks[disk]["folder"]) else "")


def _confirm_replacing(name: str, spare: bool, force: bool) -> None:
    what = f"Put a spare in the place of {name}" if spare else f"Erase {name} and rebuild it"
    confirm(what + (", even if that loses data?" if force else "?"), spare and not force)


def _see_through(client: Client, disk: dict[str, Any], wait: bool, as_json: bool) -> None:
    if not wait:
        _show(disk, as_json)
        return
    status = follow(client, "reshape" if disk["copying_to"] else "rebuild")
    after = [each for each in client.disks() if each["id"] == disk["id"]]
    require_reached([disk], after)
    _show(after[0] if after else disk, as_json)
    say(f"now {margin_text(status)}")
    require_no_loss(status)


def _show(disk: dict[str, Any], as_json: bool) -> None:
    copying = f"; it is being copied to {disk['copying_to']}" if disk["copying_to"] else ""
    state = "has failed" if disk["state"] == "failed" else f"is {_state(disk)}"
    text = f"disk {disk['id']} in {disk['folder']} {state}: {disk['reason']}{copying}"
    rebuilding = "; it is being rebuilt" if disk["rebuild"] else ""
    print(json.dumps(disk) if as_json else printable(text + rebuilding), flush=True)


def _drive_text(disk: dict[str, Any]) -> str:
    facts = [disk["device"], disk["serial"] and f"serial {disk['serial']}"]
    if smart := disk["smart"]:
        facts.append(f"SMART {smart['health']}")
        for field, unit in (("temperature_celsius", "C"), ("start_stop_count", "starts")):
            facts.append(smart[field] is not None and f"{smart[field]} {unit}")
        facts.append(smart["bad_sectors"] and f"{smart['bad_sectors']} bad sectors")
    return ", ".join(filter(None, facts))


def _state(disk: dict[str, Any]) -> str:
    is_read_only = not disk["writable"] and disk["state"] not in ("failed", "drained")
    return "read-only" if is_read_only else str(disk["state"]).replace("_", " ")
