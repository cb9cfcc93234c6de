"""The coldspin command. Each subcommand imports what it needs when it runs, to start fast."""

import os
import sys
from typing import Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli import blocks, cluster, look, maintain, plan, start
from coldspin.cli._help import use_plain_help
from coldspin.cli.console import printable

app = typer.Typer(
    help="A storage daemon that spins disks down and decodes their data from an erasure code.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for title, commands in {
    "Start": (start.demo, start.init, start.doctor, start.serve),
    "Blocks": (blocks.put, blocks.get, blocks.ls, blocks.meta, blocks.rm),
    "Look": (look.status, look.events, look.energy, maintain.watch),
    "Maintain": (
        maintain.flush,
        maintain.scrub,
        maintain.check,
        maintain.reshape,
        maintain.accept_loss,
    ),
    "Plan": (plan.simulate,),
}.items():
    for command in commands:
        app.command(rich_help_panel=title)(command)
app.add_typer(maintain.disk_commands, name="disk", rich_help_panel="Maintain")
app.add_typer(cluster.cluster_commands, name="cluster", rich_help_panel="Start")
app.add_typer(plan.code_commands, name="code", rich_help_panel="Plan")
use_plain_help(app)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"coldspin {version('coldspin')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # numpy's BLAS would start a thread for each core, and nothing here multiplies floats.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="coldspin")
    except ColdspinError as error:
        _exit_with(str(error))
    except OSError as error:
        _exit_with(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _exit_with(error: str) -> None:
    sys.exit("error: " + "\n".join(map(printable, error.split("\n"))))
