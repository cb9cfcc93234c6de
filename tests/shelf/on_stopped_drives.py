"""Runs coldspin so that I/O fails on a stopped SAS stand-in, and wakes a SATA one."""

import errno
import os
import sys
from pathlib import Path

from coldspin.cli._main import main

SHELF = Path(os.environ["SHELF"])
MOUNTS = f"{SHELF}/mnt/"
IS_SAS = '"tran": "sas"' in (SHELF / "devices.json").read_text()
EVENTS = {"open", "os.scandir", "os.mkdir", "os.remove", "os.rename"}


def on_event(event, arguments):
    if event not in EVENTS or not (path := str(arguments[0])).startswith(MOUNTS):
        return
    name, slash, _ = path.removeprefix(MOUNTS).partition("/")
    # The root of a mount is in memory, so only what lies in it takes I/O.
    device = SHELF / "dev" / name
    if (slash or event != "open") and device.read_text() == "standby\n":
        with open(f"{device}.log", "a") as log:
            log.write(f"I/O: {event} {path}\n")
        if IS_SAS:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        device.write_text("active/idle\n")


sys.addaudithook(on_event)
main()
