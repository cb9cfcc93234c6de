"""`coldspin demo`: a daemon of its own, or a running one, and the story played on it."""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from coldspin import ColdspinError

_PORT = 8080
_TIME_SCALE = 120
_CLEARING_SECONDS = 30


def demo(
    url: Annotated[
        str | None,
        typer.Option(help="Drive this daemon instead of starting one. Its disks will be failed."),
    ] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Go on until interrupted.")] = False,
    code: Annotated[
        str, typer.Option(help="The code of the daemon that is started.")
    ] = "ldpc-36-27",
    layout: Annotated[str, typer.Option(help="Its layout: spread or packed.")] = "spread",
    pace: Annotated[float, typer.Option(min=0, help="Stretches the pauses; 0 for none.")] = 1,
    name: Annotated[
        str | None,
        typer.Option(help="Begin by clearing up after a demo of this name that was cut off."),
    ] = None,
) -> None:
    """Watch disks sleep, be decoded, fail and be rebuilt, with every byte verified."""
    from coldspin.cli.client import Client
    from coldspin.cli.start._demo_story import Story

    _stop_on_signals()
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        time_scale = _TIME_SCALE / min(1, max(pace, 0.1))
        url = url or stack.enter_context(_own_daemon(code, layout, time_scale))
        story = Story(stack.enter_context(Client(url)), pace, name)
        story.tell()
        while loop:
            story.tell()


def _stop_on_signals() -> None:
    """Further ones must not cut the clearing up short, unless it hangs."""
    deaf_until = 0.0

    def stop(*_: object) -> None:
        nonlocal deaf_until
        if time.monotonic() >= deaf_until:
            deaf_until = time.monotonic() + _CLEARING_SECONDS
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    # A shell's background job ignores the one, and nohup the other.
    for number in (signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)


@contextmanager
def _own_daemon(code: str, layout: str, time_scale: float) -> Iterator[str]:
    # The user's own settings could point at real disks. Only the token carries over.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("COLDSPIN_") or name in ("COLDSPIN_TOKEN", "COLDSPIN_KERNEL")
    }
    with tempfile.TemporaryDirectory(prefix="coldspin-demo-") as folder:
        log = Path(folder, "log")
        flags = {"data": Path(folder, "data"), "port": _free_port(), "code": code, "layout": layout}
        command = [sys.executable, "-m", "coldspin", "serve", "--disk-size=16MiB"]
        command += [f"--time-scale={time_scale}", *(f"--{k}={v}" for k, v in flags.items())]
        with (
            log.open("w") as output,
            subprocess.Popen(command, stderr=output, env=environment) as daemon,
        ):
            try:
                while not (address := re.search(r"dashboard on (\S+)\n", log.read_text())):
                    if daemon.poll() is not None:
                        raise ColdspinError(log.read_text().strip().removeprefix("error: "))
                    time.sleep(0.05)
                yield address[1]
            finally:
                daemon.terminate()


def _free_port() -> int:
    """The usual one if it is free; otherwise 0, for any."""
    with suppress(OSError), socket.create_server(("127.0.0.1", _PORT)):
        return _PORT
    return 0
