"""Running the system's tools: with no shell, and under a time limit."""

import errno
import os
import subprocess
import threading
import time
from collections.abc import Container, Sequence
from typing import NamedTuple

from coldspin import ColdspinError
from coldspin.disk_sim.files import NO_RESOURCES

# For a question. A command that moves a drive's motor gets longer.
ANSWER_SECONDS = 30.0
_SHORTAGE_PAUSE_SECONDS = 0.1


class DriverError(ColdspinError):
    """A power driver is set up wrongly, or one of its commands failed or timed out."""


class NoAnswerError(DriverError):
    """A command did not end in time."""


class RefusedError(DriverError):
    """A command was turned down on its way to the drive, or by it."""


class Answer(NamedTuple):
    status: int
    output: str
    complaint: str


def run(
    command: Sequence[str], seconds: float = ANSWER_SECONDS, expected: Container[int] = (0,)
) -> Answer:
    """Raises DriverError unless it ends in time with an expected status."""
    shown = " ".join(command)
    try:
        process = _begin(command, seconds)
    except OSError as error:
        raise DriverError(f"`{shown}` could not run: {error.strerror}") from None
    try:
        output, complaint = process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        process.kill()
        # A process that waits for a drive may outlast even that signal.
        threading.Thread(target=process.communicate, daemon=True).start()
        raise NoAnswerError(f"`{shown}` took over {seconds:g} s") from None
    if process.returncode not in expected:
        cause = " ".join((complaint or output).split())[:200]
        raise DriverError(f"`{shown}` exited with {process.returncode}: {cause}")
    return Answer(process.returncode, output, complaint)


def _begin(command: Sequence[str], seconds: float) -> "subprocess.Popen[str]":
    """A shortage in this process says nothing of the drive, and is waited out."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
                env=os.environ | {"LC_ALL": "C.UTF-8"},
                # Ctrl-C is for the daemon, which lets a command that has begun end.
                start_new_session=True,
            )
        except OSError as error:
            if error.errno not in (*NO_RESOURCES, errno.EAGAIN) or time.monotonic() > deadline:
                raise
        time.sleep(_SHORTAGE_PAUSE_SECONDS)
