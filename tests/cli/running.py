"""Three ways to run the command: as a process, on a terminal, and quickly in this process."""

import os
import pty
import select
import subprocess
import time
from contextlib import suppress

from typer.testing import CliRunner

from coldspin.cli._main import app
from tests.daemon import COMMAND, PATIENCE_SECONDS, clean_environment


def said(result, status=0):
    text = (result.stdout + result.stderr).decode()
    assert result.returncode == status, text
    return text


def invoke(daemon, *arguments, answer=None):
    """Errors are raised, not printed."""
    arguments = [*map(str, arguments), "--url", daemon.url]
    result = CliRunner().invoke(app, arguments, input=answer, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


class Running:
    """A command that is read while it runs, through pipes or a pseudo-terminal."""

    def __init__(self, daemon, *arguments, on_terminal=False):
        self.text = ""
        self._ours, theirs = pty.openpty() if on_terminal else os.pipe()
        env = {"COLDSPIN_URL": daemon.url, "TERM": "xterm", "COLUMNS": 100}
        self.process = subprocess.Popen(
            # With a controlling terminal, typing Ctrl-C sends the signal.
            ["setsid", "--ctty"] * on_terminal + [*COMMAND, *map(str, arguments)],
            stdin=theirs if on_terminal else subprocess.PIPE,
            stdout=theirs,
            stderr=theirs,
            env=clean_environment(env),
        )
        os.close(theirs)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()
        os.close(self._ours)

    def type(self, text):
        os.write(self._ours, text.encode())

    def expect(self, text):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while text not in self.text:
            assert self._read(deadline), f"{text!r} is not in {self.text!r}"

    def finish(self, status):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._read(deadline):
            pass
        assert self.process.wait(1 + deadline - time.monotonic()) == status, self.text
        return self.text

    def _read(self, deadline):
        data = b""
        if (left := deadline - time.monotonic()) > 0 and select.select([self._ours], [], [], left)[
            0
        ]:
            # A terminal whose other end is closed gives an error.
            with suppress(OSError):
                data = os.read(self._ours, 1 << 16)
        self.text += data.decode(errors="replace")
        return bool(data)
