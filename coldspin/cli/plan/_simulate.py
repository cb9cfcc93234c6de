"""`coldspin simulate`: what each policy would save on a trace."""

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli.config import read_config

if TYPE_CHECKING:
    from coldspin.disk_sim import DriveProfile
    from coldspin.replay import Study


def simulate(
    trace: Annotated[
        Path | None,
        typer.Argument(help="A trace, plain or compressed, or - for standard input."),
    ] = None,
    policy: Annotated[
        str, typer.Option(help="Policies to compare.")
    ] = "coded,deep,timer,always-on",
    code: Annotated[str, typer.Option(help="Codes or code files to compare.")] = "ldpc-36-27",
    layout: Annotated[str, typer.Option(help="Layouts to compare: spread, packed.")] = "spread",
    drive: Annotated[str, typer.Option(help="Drive profiles to compare.")] = "es2",
    fill: Annotated[str, typer.Option(help="Shares of the capacity in use, 0 to 1.")] = "0.3",
    load: Annotated[str, typer.Option(help="Multiples of the request rate to compare.")] = "1",
    reserve: Annotated[int, typer.Option(help="Failures to bear with no wake.")] = 0,
    idle_seconds: Annotated[float, typer.Option(help="The wait of timer and deep.")] = 600,
    disk_size: Annotated[str, typer.Option(help="The size of each disk.")] = "3TB",
    cache_size: Annotated[str, typer.Option(help="Read caches to compare; 0 for none.")] = "0",
    price: Annotated[float, typer.Option(help="The price of a kWh, in any currency.")] = 0.25,
    columns: Annotated[
        str | None, typer.Option(help="For a table with no header, as time,op,offset,size.")
    ] = None,
    time_unit: Annotated[str | None, typer.Option(help="s, ms, us, ns or 100ns.")] = None,
    zero_is: Annotated[
        str | None,
        typer.Option(metavar="OP", help="For operations written as 0 and 1: read or write."),
    ] = None,
    date_order: Annotated[
        str | None,
        typer.Option(metavar="ORDER", help="For dates like 01/02/2026: day-first or month-first."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(envvar="COLDSPIN_CONFIG", help="A TOML file to take drive profiles from."),
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Replay a trace, or a synthetic workload, and compare what each policy saves.

    Options that compare take several values, separated by commas.
    """
    from rich.console import Console
    from rich.progress import Progress

    from coldspin.codecs import get_code
    from coldspin.disk_sim import get_drive
    from coldspin.policy import PolicySettings
    from coldspin.replay import (
        fill_sweep,
        open_trace,
        rivals,
        run_study,
        scenarios,
        synthetic_trace,
    )

    if not (math.isfinite(price) and price >= 0):
        raise ColdspinError(f"--price must be 0 or more, not {price}")
    if trace is None and (columns or time_unit or zero_is or date_order):
        raise ColdspinError(
            "--columns, --time-unit, --zero-is and --date-order describe a trace file, "
            "and none is given"
        )
    custom_drives = _configured_drives(config) if config else {}
    chosen = scenarios(
        [
            PolicySettings(name, reserve, idle_seconds)
            for name in _values("--policy", policy.lower())
        ],
        [get_code(name) for name in _values("--code", code)],
        _values("--layout", layout.lower()),
        {name: get_drive(name, custom_drives) for name in _values("--drive", drive)},
        [_share(text) for text in _values("--fill", fill)],
        _byte_count("--disk-size", disk_size),
        list(dict.fromkeys(_multiple(text) for text in _values("--load", load))),
        list({_byte_count("--cache-size", s): s for s in _values("--cache-size", cache_size)}),
    )
    if report:
        _check_report_path(report, inputs=[path for path in (trace, config) if path])
    sweep, others = (fill_sweep(chosen), rivals(chosen)) if report else ([], [])
    names = [name.strip() for name in columns.split(",")] if columns else None
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Reading", total=None)
        hints = (names, time_unit, zero_is, date_order)
        with open_trace(trace, *hints) if trace else synthetic_trace() as requests:
            for note in requests.summary.notes:
                errors.out(f"note: {note}", highlight=False)
            total = requests.summary.requests * (len(chosen) + len(sweep) + len(others))
            progress.update(task, description="Replaying", total=total)
            study = run_study(
                requests, chosen, sweep, others, price, lambda n: progress.advance(task, n)
            )
    # First, since a pipe that closes early ends the command.
    if report:
        _write_report(study, report)
    if as_json:
        print(json.dumps(study.to_json(), indent=2))
    else:
        _print_tables(study)


def _values(option: str, text: str) -> list[str]:
    values = list(dict.fromkeys(value.strip() for value in text.split(",") if value.strip()))
    if not values:
        raise ColdspinError(f"{option} needs at least one value")
    return values


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ColdspinError(
            f"--fill takes numbers from 0 to 1, such as 0.3, not {text!r}"
        ) from None


def _multiple(text: str) -> float:
    try:
        return float(text.removesuffix("x"))
    except ValueError:
        raise ColdspinError(f"--load takes numbers, such as 1,2,5, not {text!r}") from None


def _byte_count(option: str, text: str) -> int:
    from pydantic import ByteSize, TypeAdapter

    try:
        return int(TypeAdapter(ByteSize).validate_python(text))
    except (ValueError, OverflowError):
        raise ColdspinError(f"{option} takes a size such as 4TB or 8GiB, not {text!r}") from None


def _configured_drives(path: Path) -> "dict[str, DriveProfile]":
    from pydantic import TypeAdapter, ValidationError

    from coldspin.disk_sim import DriveProfile

    tables = read_config(path).get("drives", {})
    try:
        return TypeAdapter(dict[str, DriveProfile]).validate_python(tables)
    except ValidationError as error:
        problems = (
            f"{'.'.join(map(str, ('drives', *each['loc'])))}: {each['msg']}"
            for each in error.errors()
        )
        raise ColdspinError(f"{path}: {'; '.join(problems)}") from None


def _check_report_path(report: Path, inputs: list[Path]) -> None:
    """Refuse now what would otherwise fail after a long replay."""
    if report.is_dir():
        raise ColdspinError(f"cannot write the report to {report}: it is a folder")
    if not os.access(report if report.exists() else report.parent, os.W_OK):
        raise ColdspinError(
            f"cannot write the report to {report}: no such folder, or no permission"
        )
    if report.exists() and any(path.exists() and report.samefile(path) for path in inputs):
        raise ColdspinError(f"the report would overwrite the input {report}")


def _write_report(study: "Study", report: Path) -> None:
    from coldspin.replay import html_report

    try:
        report.write_text(html_report(study), encoding="utf-8", errors="replace")
    except OSError as error:
        raise ColdspinError(f"cannot write the report to {report}: {error.strerror}") from None
    typer.echo(f"Report written to {report}", err=True)


def _print_tables(study: "Study") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from coldspin.replay import describe, tables

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(*describe(study), sep="\n")
    for each in tables(study):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, heading in enumerate(each.headings):
            table.add_column(heading, justify="right" if index else "left", overflow="fold")
        for row in each.rows:
            table.add_row(*row)
        console.print(f"\n{each.title}", style="bold")
        console.print(table)
