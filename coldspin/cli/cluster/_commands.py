"""The commands for many shelves."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coldspin import ColdspinError
from coldspin._log import log_to_stderr
from coldspin.cli.client import JsonOption
from coldspin.cli.cluster._demo import demo
from coldspin.cli.cluster._text import health_lines, loss_warning, proposal_lines
from coldspin.cli.config import read_config
from coldspin.cli.console import DryRunOption, YesOption, confirm
from coldspin.cli.start import ConfigOption

if TYPE_CHECKING:
    from coldspin.service import Settings

app = typer.Typer(
    help="Many shelves under OpenStack Swift. Needs the extra `cluster`.", no_args_is_help=True
)

FolderOption = Annotated[
    Path,
    typer.Option(envvar="COLDSPIN_CLUSTER", help="The cluster's rings, settings and secrets."),
]
DataOption = Annotated[Path | None, typer.Option(help="The shelf's folder, as for `serve`.")]
StateOption = Annotated[
    Path | None,
    typer.Option(
        help="Swift's stubs and databases, on the system disk.", show_default="DATA/swift"
    ),
]

_FOLDER = Path("cluster")


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The list of machines.")] = Path("cluster.toml"),
    folder: FolderOption = _FOLDER,
    healed: Annotated[
        bool,
        typer.Option("--healed", help="The last move has ended, so the next need not wait a day."),
    ] = False,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
) -> None:
    """Write Swift's rings and configuration. Run it again after each change of the file."""
    from coldspin.cluster import CREDENTIALS, plan_of, propose

    if not file.exists():
        raise ColdspinError(
            f"there is no {file}. Write one such as:\n\n[machines]\n"
            'ash = "10.0.0.1"\nbirch = "10.0.0.2"\ncedar = "10.0.0.3"'
        )
    proposal = propose(plan_of(read_config(file), str(file)), folder, moves_again=healed)
    print(*proposal_lines(proposal), sep="\n", flush=True)
    if warning := loss_warning(proposal):
        print(warning, file=sys.stderr)
    if dry_run:
        return
    if warning:
        confirm("Go on?", yes)
    if proposal.write():
        print(f"Wrote {folder}, with the keys in {folder / CREDENTIALS}.")
        print("Copy it to every machine. A new one then needs `coldspin cluster node NAME`.")
    else:
        print(f"{folder} is up to date.")


@app.command()
def node(
    name: Annotated[str, typer.Argument(help="This machine, as the cluster's file names it.")],
    folder: FolderOption = _FOLDER,
    config: ConfigOption = None,
    data: DataOption = None,
    state: StateOption = None,
) -> None:
    """Run this machine's shelf and its part of Swift. The shelf's settings are those of `serve`."""
    from coldspin.cluster import Cluster, Node, require_swift, shelf_settings
    from coldspin.service import notify

    require_swift()
    settings = _settings(config, data=data, **shelf_settings(Cluster.load(folder), name))
    if settings.tls_cert:
        raise ColdspinError("Swift reaches its shelf over plain HTTP: unset tls_cert and tls_key")
    log_to_stderr()
    flags = [f"--data={settings.data}", *([f"--config={config}"] if config else [])]
    Node(folder, name, state or settings.data / "swift").run(flags, lambda: notify("READY=1"))


@app.command()
def status(folder: FolderOption = _FOLDER, as_json: JsonOption = False) -> None:
    """Show health and energy, for each shelf and in total. Wakes no disk."""
    from coldspin.cluster import Cluster, cluster_health

    health = cluster_health(Cluster.load(folder))
    print(json.dumps(health) if as_json else "\n".join(health_lines(health)))


@app.command()
def sweep(
    grace: Annotated[
        float | None,
        typer.Option(
            min=0, help="Seconds that a block must have been dead.", show_default="sweep_seconds"
        ),
    ] = None,
    config: ConfigOption = None,
    data: DataOption = None,
    state: StateOption = None,
    as_json: JsonOption = False,
) -> None:
    """Return the space of what Swift dropped now, even if that wakes disks. On a running node."""
    from coldspin.cluster import keeper_in

    found = keeper_in(state or _settings(config, data=data).data / "swift").sweep(grace)
    text = f"swept {found.swept} of {found.blocks} blocks; {found.dead} more are within their grace"
    print(json.dumps(asdict(found)) if as_json else text)


@app.command()
def rebuild(
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="First read every disk, and have Swift replace the blocks that are lost.",
        ),
    ] = False,
    config: ConfigOption = None,
    data: DataOption = None,
    state: StateOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rebuild this machine's stubs from its shelf. It deletes no block. On a running node."""
    from coldspin.cluster import keeper_in

    keeper = keeper_in(state or _settings(config, data=data).data / "swift")
    if check:
        keeper.mark_lost_blocks()
    found = keeper.rebuild()
    text = (
        f"{found.blocks} blocks: restored {found.without_stub} stubs, and dropped "
        f"{found.without_block} whose blocks are gone or lost"
    )
    print(json.dumps(asdict(found)) if as_json else text)


app.command()(demo)


def _settings(config: Path | None, **flags: object) -> "Settings":
    from coldspin.service import load_settings

    return load_settings({"allow_no_token": True, **flags}, read_config(config) if config else {})
