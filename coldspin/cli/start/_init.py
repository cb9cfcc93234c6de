"""`coldspin init`: look at the folders, and write a configuration that suits them."""

import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli.client import JsonOption
from coldspin.cli.config import DEFAULT_CONFIG
from coldspin.cli.console import confirm, printable
from coldspin.cli.start._doctor import print_findings


def init(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FOLDER]...", help="One for each mounted disk; none to simulate."),
    ] = None,
    config: Annotated[
        Path, typer.Option(envvar="COLDSPIN_CONFIG", help="The file to write.")
    ] = DEFAULT_CONFIG,
    data: Annotated[
        Path | None, typer.Option(help="The folder for the index.", show_default="./data")
    ] = None,
    code: Annotated[str | None, typer.Option(help="In place of the one proposed.")] = None,
    layout: Annotated[
        str | None, typer.Option(help="packed or spread.", show_default="packed")
    ] = None,
    policy: Annotated[str, typer.Option(help="coded, deep, timer or always-on.")] = "coded",
    drive: Annotated[str, typer.Option(help="The drive profile.")] = "es2",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Propose, and write nothing.")] = False,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Set an existing file aside without asking.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Look at the disks, propose a code and a layout, and write the configuration.

    That file is all that it writes. It sends no command to a drive.
    """
    from coldspin.cli.config import config_text, write_config
    from coldspin.cli.start._doctor_checks import examine
    from coldspin.cli.start._init_survey import plan_setup

    choices = {"code": code, "layout": layout, "policy": policy, "drive": drive}
    setup = plan_setup(folders or [], data or Path("data"), choices)
    findings = examine(setup.settings, asks_drives=False)
    kept = None
    if not dry_run:
        if config.is_file():
            confirm(printable(f"{config} exists. Set it aside, and write a new one?"), yes)
        remarks = {disk.folder: disk.description() for disk in setup.disks}
        try:
            kept = write_config(config, config_text(setup.summary(), setup.values, remarks))
        except OSError as error:
            raise ColdspinError(f"{config} cannot be written: {error.strerror}") from None
    if as_json:
        report = {
            "config": None if dry_run else str(config),
            "settings": {name: value for name, value in setup.values.items() if name != "token"},
            "disks": [asdict(disk) for disk in setup.disks],
            "expected": setup.expected and asdict(setup.expected),
            "findings": [finding._asdict() for finding in findings],
        }
        print(json.dumps(report))
        return
    lines = [f"{disk.folder}: {disk.description()}" for disk in setup.disks]
    print("\n".join(map(printable, [*lines, *[""] * bool(lines), *setup.summary(), ""])))
    print_findings(findings)
    if kept:
        print(printable(f"The earlier file is now {kept}."))
    if not dry_run:
        print("\n" * bool(findings) + printable(f"Wrote {config}, with a new token. Next:"))
        print(printable(f"  export COLDSPIN_CONFIG={shlex.quote(str(config.absolute()))}"))
        print("  coldspin doctor\n  coldspin serve")
