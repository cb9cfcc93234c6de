"""Starting the command as a process of its own.

Most of a start goes on imports. So under pytest it is forked from a server that has made them,
unless the command or its environment needs a fresh interpreter.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
from multiprocessing.connection import wait

_READ_AT_THE_START = ("LD_", "PYTHON", "COLDSPIN_KERNEL")

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["coldspin.cli._main", "coldspin.service.rest", "coldspin.service.s3", "httpx", "httpcore"]
)
# To start one process polls the others, and an exit status can be read only once.
_POLLING = threading.Lock()


def launch(command, env, output, errors):
    """With no input. `output` and `errors` are files with names, opened to append."""
    needs_interpreter = any(
        name.startswith(_READ_AT_THE_START) and value != os.environ.get(name)
        for name, value in env.items()
    )
    if needs_interpreter or command[0] != sys.executable or "PYTEST_VERSION" not in os.environ:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors}
        return subprocess.Popen(command, env=env, **streams)
    return _Fork(command[1:], env, os.getcwd(), output.name, errors.name)


class _Fork:
    """As much of `Popen` as the tests use."""

    def __init__(self, *arguments):
        self._process = _FORKS.Process(target=_run, args=arguments, daemon=True)
        with _POLLING:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _POLLING:
            return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        if self.poll() is None and not wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired("coldspin", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, env, folder, *outputs):
    # The collector would touch, and so copy, each page of the server.
    gc.freeze()
    os.environ.clear()
    os.environ.update(env)
    os.chdir(folder)
    for number, path in enumerate(outputs, 1):
        with open(path, "ab") as file:
            os.dup2(file.fileno(), number)
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(sys.argv[0], run_name="__main__")
    else:
        sys.argv = arguments
        runpy.run_path(sys.argv[0], run_name="__main__")
