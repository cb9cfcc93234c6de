"""Runs coldspin so that I/O fails on a stopped SAS stand-in, and wakes a SATA one.

The quirks `stuck_mount` and `stuck_files` make a folder hang, or only what lies in it.
With `gone`, the folder's path no longer leads to the drive.
"""

import errno
import os
import sys
import time
from pathlib import Path

from coldspin.cli._main import main

SHELF = Path(os.environ["SHELF"])
MOUNTS = f"{SHELF}/mnt/"
IS_SAS = '"tran": "sas"' in (SHELF / "devices.json").read_text()
EVENTS = {"open", "os.scandir", "os.mkdir", "os.remove", "os.rename"}


def hang_if(name, quirk):
    if (path := SHELF / "dev" / f"{name}.{quirk}").exists():
        with open(SHELF / "dev" / f"{name}.log", "a") as log:
            log.write(f"{quirk}\n")
        while path.exists():
            time.sleep(0.02)


def lstat(path, *, lstat=os.lstat, **options):
    """It raises no audit event."""
    if str(path).startswith(MOUNTS):
        hang_if(str(path).removeprefix(MOUNTS).partition("/")[0], "stuck_mount")
    return lstat(path, **options)


def on_event(event, arguments):
    if event not in EVENTS or not (path := str(arguments[0])).startswith(MOUNTS):
        return
    name, slash, _ = path.removeprefix(MOUNTS).partition("/")
    # The root of a mount is in memory, so only what lies in it takes I/O.
    device = SHELF / "dev" / name
    if device.with_name(f"{name}.gone").exists():
        return
    hang_if(name, "stuck_files" if slash or event != "open" else "stuck_mount")
    if (slash or event != "open") and device.read_text() == "standby\n":
        with open(f"{device}.log", "a") as log:
            log.write(f"I/O: {event} {path}\n")
        if IS_SAS:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        device.write_text("active/idle\n")


os.lstat = lstat
sys.addaudithook(on_event)
main()
