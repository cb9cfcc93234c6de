"""`coldspin serve`: the flags of the daemon."""

from pathlib import Path
from typing import Annotated, Any

import typer

from coldspin._log import log_to_stderr

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", envvar="COLDSPIN_CONFIG", help="A TOML file of settings."),
]


def _option(
    panel: str, help_text: str, default: str | bool = False, value: str | None = None
) -> Any:
    return typer.Option(help=help_text, rich_help_panel=panel, show_default=default, metavar=value)


def serve(
    context: typer.Context,
    config: ConfigOption = None,
    data: Annotated[
        Path | None, _option("Array", "The folder for the disks and the index.")
    ] = None,
    code: Annotated[
        str | None, _option("Array", "A new array's code: a name or a file.", "ldpc-36-27")
    ] = None,
    layout: Annotated[
        str | None, _option("Array", "A new array's layout: spread or packed.", "spread")
    ] = None,
    disk_size: Annotated[
        str | None, _option("Array", "What each disk may hold.", "4GiB; a real one's free space")
    ] = None,
    disk_sizes: Annotated[
        str | None, _option("Array", "The same for each disk in turn, with commas.")
    ] = None,
    spare_folders: Annotated[
        str | None, _option("Array", "Empty folders to add or swap in, with commas.")
    ] = None,
    cache_size: Annotated[
        str | None, _option("Array", "A read cache beside the index; 0 for none.", "0")
    ] = None,
    scrub_days: Annotated[
        float | None, _option("Array", "Days between scrubs; 0 for none.", "30")
    ] = None,
    disk_timeout: Annotated[
        float | None, _option("Array", "Real seconds before a silent disk is bypassed.", "20")
    ] = None,
    policy: Annotated[
        str | None, _option("Power", "coded, deep, timer or always-on.", "coded")
    ] = None,
    reserve: Annotated[
        int | None, _option("Power", "Failures that the spinning disks bear with no wake.", "0")
    ] = None,
    idle_seconds: Annotated[
        float | None, _option("Power", "The quiet spell of timer and deep.", "600")
    ] = None,
    drive: Annotated[str | None, _option("Power", "The drive profile.", "es2")] = None,
    time_scale: Annotated[
        float | None, _option("Power", "Simulated seconds in a real second.", "1")
    ] = None,
    never_sleep: Annotated[
        str | None,
        _option("Power", "Disks that always spin: numbers or folders, with commas.", value="DISKS"),
    ] = None,
    spin_up_limit_watts: Annotated[
        float | None, _option("Power", "What the disks that spin up together may draw.", "900")
    ] = None,
    price_per_kwh: Annotated[
        float | None, _option("Power", "What a kWh costs, for the history.", "0.25")
    ] = None,
    currency: Annotated[str | None, _option("Power", "That price's symbol or code.", "$")] = None,
    host: Annotated[
        str | None, _option("Network", "The address to listen on.", "127.0.0.1")
    ] = None,
    port: Annotated[int | None, _option("Network", "The REST port; 0 for any.", "8080")] = None,
    s3_port: Annotated[int | None, _option("Network", "Serve S3 on this port too.")] = None,
    s3_domain: Annotated[
        str | None, _option("Network", "The S3 endpoint's host names, with commas.")
    ] = None,
    buckets_over_rest: Annotated[
        str | None,
        _option(
            "Network",
            "What the REST port may do with S3 objects: read, list or off.",
            "read with a token; else list on loopback",
            "ACCESS",
        ),
    ] = None,
    tls_cert: Annotated[Path | None, _option("Network", "A PEM certificate.")] = None,
    tls_key: Annotated[Path | None, _option("Network", "The certificate's key.")] = None,
    allow_no_token: Annotated[
        bool | None,
        typer.Option(
            "--allow-no-token",
            help="Listen beyond loopback with no COLDSPIN_TOKEN.",
            rich_help_panel="Network",
        ),
    ] = None,
    allowed_hosts: Annotated[
        str | None, _option("Network", "Further host names of this daemon, with commas.")
    ] = None,
    fault_injection: Annotated[
        bool | None, _option("Network", "Let requests fail disks.", "on")
    ] = None,
    max_requests: Annotated[
        int | None, _option("Network", "Data requests in flight, at most.", "256")
    ] = None,
    client_timeout: Annotated[
        float | None, _option("Network", "Real seconds that a client may stall.", "60")
    ] = None,
    access_log: Annotated[
        Path | None, _option("Network", "Log requests to this file, for `simulate`.")
    ] = None,
) -> None:
    """Run the daemon. Each setting is also a COLDSPIN_* variable and a key in the file."""
    from coldspin.cli.config import read_config
    from coldspin.service import load_settings
    from coldspin.service import serve as serve_daemon

    flags = {name: value for name, value in context.params.items() if name != "config"}
    first = read_config(config) if config else {}
    settings = load_settings(flags, first)
    log_to_stderr()

    # A pipe can be read only once.
    serve_daemon(
        settings,
        lambda: load_settings(flags, read_config(config) if config and config.is_file() else first),
    )
