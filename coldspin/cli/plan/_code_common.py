"""Options and output that the `coldspin code` commands share."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from coldspin.analysis._internal import Source

_SECONDS_BETWEEN_LINES = 2

SOURCE_HELP = (
    "A code's name; a code file, alist, Matrix Market, .npy or plain matrix; or "
    "qc:9:1,2,4/1,2,5, complete:9, bipartite:8, gallager:36,3,12 or example-1."
)
SourceArgument = Annotated[str, typer.Argument(metavar="CODE", help=SOURCE_HELP)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
TimeLimit = Annotated[float, typer.Option(help="Seconds that each search may take.")]
Delta = Annotated[float, typer.Option(min=0, max=1, help="The chance that a disk is erased.")]
Samples = Annotated[int, typer.Option(min=1, help="Samples, where counting would take too long.")]
FileFieldBits = Annotated[
    int | None, typer.Option(min=1, max=8, help="m of GF(2^m), for a matrix that states no field.")
]
Polynomial = Annotated[
    int | None,
    typer.Option(
        parser=lambda text: int(text, 0),
        metavar="INTEGER",
        help="That field's polynomial, such as 0x11d.",
    ),
]


class Labels(StrEnum):
    POLYNOMIAL = "polynomial"
    POWER = "power"


FileLabels = Annotated[
    Labels | None,
    typer.Option(
        case_sensitive=False,
        help="A file's labels: integers in the polynomial basis, or powers of alpha.",
    ),
]


def load(
    argument: str, field_bits: int | None, polynomial: int | None, labels: Labels | None
) -> "Source":
    from coldspin.analysis._internal import resolve

    source = resolve(argument, field_bits, polynomial, labels.value if labels else None)
    for note in source.notes:
        typer.echo(f"note: {note}", err=True)
    return source


def load_without_options(argument: str) -> "Source":
    """For the commands that lack the options which a note may name."""
    source = load(argument, None, None, None)
    if source.has_choices:
        typer.echo(
            f"note: to read {argument} otherwise, make a code file of it with "
            "`coldspin code show --json`, which takes those options",
            err=True,
        )
    return source


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A listener for a `Budget`: a status line on a terminal, else a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("working") as status:
            yield lambda state: status.update(Text(state))
        return
    last = time.monotonic()

    def log(state: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            typer.echo(state, err=True)

    yield log


def print_json(content: Any) -> None:
    typer.echo(json.dumps(content, indent=2))


def code_file_text(content: dict[str, Any]) -> str:
    """JSON with one row of H on each line."""
    rows = ",\n".join(f"    {json.dumps(row, separators=(',', ':'))}" for row in content["H"])
    fields = [f"  {json.dumps(key)}: {json.dumps(content[key])}" for key in content if key != "H"]
    return "{\n" + ",\n".join([*fields, f'  "H": [\n{rows}\n  ]']) + "\n}\n"
