"""`coldspin code search`: design a code and write its code file."""

import os
import shlex
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli.console import print_table
from coldspin.cli.plan._code_common import (
    SOURCE_HELP,
    AsJson,
    Seed,
    TimeLimit,
    code_file_text,
    progress,
)

if TYPE_CHECKING:
    from coldspin.codecs import Code


class Goal(StrEnum):
    REPAIR = "repair"
    SLEEP = "sleep"
    RELIABILITY = "reliability"


def search(
    base: Annotated[str | None, typer.Argument(help=f"The base to label. {SOURCE_HELP}")] = None,
    disks: Annotated[int | None, typer.Option(help="Design a base for this many disks.")] = None,
    goal: Annotated[
        Goal | None,
        typer.Option(
            "--for",
            case_sensitive=False,
            help="With --disks: the fewest reads for a repair, the fewest helpers for a sleeper, "
            "or nearly Reed-Solomon's reliability.",
        ),
    ] = None,
    groups: Annotated[
        int | None, typer.Option(help="With --for sleep: local groups, for cheaper repairs too.")
    ] = None,
    parity: Annotated[
        int | None, typer.Option(help="Parity disks. By default about a quarter.")
    ] = None,
    column_weight: Annotated[
        int | None, typer.Option(help="Checks that each disk is in. By default 3, or 2 if few.")
    ] = None,
    field_bits: Annotated[
        int, typer.Option(min=2, max=8, help="m of GF(2^m). The store needs 8.")
    ] = 8,
    smallest_field: Annotated[
        bool, typer.Option("--smallest-field", help="Go down from there until a field fails.")
    ] = False,
    distance: Annotated[
        int | None,
        typer.Option(
            help="The distance to reach. By default the ultimate one; with --for, up to 6."
        ),
    ] = None,
    polish: Annotated[
        int, typer.Option(min=0, help="Moves spent on lowering the uncorrectable patterns.")
    ] = 200,
    seed: Seed = 0,
    name: Annotated[str | None, typer.Option(help="The code's name.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the code file here, not to standard output.")
    ] = None,
    time_limit: TimeLimit = 300,
    as_json: AsJson = False,
) -> None:
    """Label a base matrix, or design a whole code for a shelf with --disks."""
    from coldspin.analysis import Budget, design_code, search_base, search_labels
    from coldspin.analysis._internal import checked_parity, default_distance, resolve

    if (base is None) == (disks is None):
        raise ColdspinError("give either a base to label or --disks")
    if base is not None and (parity, column_weight) != (None, None):
        raise ColdspinError("--parity and --column-weight go with --disks, not with a base")
    if goal is not None and (base, column_weight) != (None, None):
        raise ColdspinError("--for designs its own base: give --disks, and no --column-weight")
    if groups is not None and goal is not Goal.SLEEP:
        raise ColdspinError("--groups goes with --for sleep")
    if out is not None:
        _check_writable(out)
    with progress() as listener:
        budget = partial(Budget, time_limit, listener)
        make: Callable[..., Code]
        if disks is None:
            make = partial(search_labels, resolve(base or "").checks)
        elif goal is None:
            matrix = search_base(
                disks, parity=parity, column_weight=column_weight, seed=seed, budget=budget()
            )
            parity, column_weight = len(matrix), int(matrix[:, 0].sum())
            name = name or f"shelf-{disks}-{disks - parity}"
            make = partial(search_labels, matrix)
        else:
            parity = checked_parity(disks, parity)
            distance = default_distance(parity) if distance is None else distance
            name = name or f"shelf-{disks}-{disks - parity}-{goal}"
            make = partial(design_code, disks, goal.value, parity=parity, groups=groups)

        def label(bits: int, moves: int) -> "Code":
            return make(
                field_bits=bits,
                distance=distance,
                polish=moves,
                seed=seed,
                name=name,
                budget=budget(),
            )

        code = label(_smallest_bits(label, field_bits) if smallest_field else field_bits, polish)
    command = _command(
        base,
        disks=disks,
        **{"for": goal},
        groups=groups,
        parity=parity,
        column_weight=column_weight,
        field_bits=code.field_bits,
        distance=distance,
        polish=polish,
        seed=seed,
        name=name,
    )
    text = code_file_text(code.to_dict() | {"command": command})
    if out is not None:
        _write(out, text)
    if out is None or as_json:
        typer.echo(text, nl=False)
    else:
        _summarise(code, out, goal)


def _smallest_bits(label: "Callable[[int, int], Code]", bits: int) -> int:
    from coldspin.analysis import SearchLimitError

    while bits > 2:
        try:
            label(bits - 1, 0)
        except SearchLimitError as error:
            typer.echo(f"no labels found over GF({1 << bits - 1}): {error}", err=True)
            break
        bits -= 1
    return bits


def _command(base: str | None, **options: object) -> str:
    """Defaults are spelled out, so that the command still makes this code if they change."""
    words = ["coldspin", "code", "search", *([base] if base else [])]
    for option, value in options.items():
        if value is not None:
            words += [f"--{option.replace('_', '-')}", str(value)]
    return shlex.join(words)


def _check_writable(path: Path) -> None:
    if os.path.isdir(path):
        raise ColdspinError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):
        raise ColdspinError(f"cannot write {path}: {path.parent} is not a writable folder")


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        typer.echo(text, nl=False)
        raise ColdspinError(
            f"cannot write {path}: {error.strerror}; the code went to standard output"
        ) from None


def _summarise(code: "Code", out: Path, goal: Goal | None) -> None:
    from coldspin.analysis import Budget, repair_reads
    from coldspin.analysis._internal import describe_helpers, find_sleep_set

    parity, failures = code.n - code.k, (code.minimum_distance or 1) - 1
    lines = [
        ["code", f"{code.name}: {code.k} data + {parity} parity over GF({1 << code.field_bits})"],
        ["failures survived", f"any {failures} (Reed-Solomon: any {parity})"],
    ]
    if failures:
        reads = repair_reads(code).value
        lines.append(["disks read for a repair", f"{reads:.3g} (Reed-Solomon: {code.k})"])
    if goal is Goal.SLEEP:
        helpers = describe_helpers(find_sleep_set(code, failures + 1, 0, Budget()))
        lines.append([f"helpers with {parity} asleep", f"{helpers} (Reed-Solomon: {code.k})"])
    if code.field_bits == 8:
        lines.append(
            ["to use it", shlex.join(["coldspin", "serve", "--data", "DIR", "--code", str(out)])]
        )
    print_table(None, [*lines, ["written to", str(out)]])
