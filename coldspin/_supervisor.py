"""Child processes that are started again when they end, and never outlive their parent."""

import ctypes
import logging
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn, Self

log = logging.getLogger("coldspin")

_PR_SET_PDEATHSIG, _PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL = 1, 47, 4
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_TICK_SECONDS = 0.1
_RESTART_SECONDS = 5
# A child is failing after this many short runs in a row, until one lasts.
_FAILING_RUNS, _SHORT_RUN_SECONDS = 3, 300
# A shelf lets a drive's command end first.
_STOP_SECONDS = 240

_prctl = ctypes.CDLL(None).prctl


def die_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)


def drop_capabilities() -> None:
    """For the programs that this process goes on to run. Only the shelf commands drives."""
    _prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0)


@dataclass
class _Child:
    run: Callable[[], None]
    pid: int
    started: float
    status: int | None = None
    short_runs: int = 0

    def is_young(self) -> bool:
        return time.monotonic() - self.started < _SHORT_RUN_SECONDS

    def has_ended(self) -> bool:
        if self.status is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            self.status = os.waitstatus_to_exitcode(status) if pid else None
        return self.status is not None


class Supervisor:
    """For a process with one thread. At the end, the children stop in reverse order."""

    def __init__(self) -> None:
        self._children: dict[str, _Child] = {}
        self._is_stopping = False

    def __enter__(self) -> Self:
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: setattr(self, "_is_stopping", True))
        return self

    def __exit__(self, *_: object) -> None:
        for name in reversed(list(self._children)):
            self.stop(name)

    def start(self, name: str, run: Callable[[], None]) -> None:
        parent = os.getpid()
        # A stop that came before the child has its own handlers would be lost.
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        if not (pid := os.fork()):
            _become(run, parent)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        self._children[name] = _Child(run, pid, time.monotonic())

    def stop(self, name: str) -> None:
        child, deadline = self._children.pop(name), time.monotonic() + _STOP_SECONDS
        if not child.has_ended():
            os.kill(child.pid, signal.SIGTERM)
        while not child.has_ended():
            if time.monotonic() > deadline:
                os.kill(child.pid, signal.SIGKILL)
            time.sleep(0.01)

    def has_ended(self, name: str) -> bool:
        return self._children[name].has_ended()

    def complete(self, name: str, run: Callable[[], None]) -> bool:
        """Run it to its end. False if it failed, or if it is time to stop."""
        self.start(name, run)
        while not self.has_ended(name):
            if not self.pause():
                return False
        return self._children.pop(name).status == 0

    def pause(self) -> bool:
        """False if it is time to stop."""
        time.sleep(_TICK_SECONDS)
        return not self._is_stopping

    def watch(self) -> bool:
        """Pause, and start again what has ended."""
        if not self.pause():
            return False
        for name, child in list(self._children.items()):
            if child.has_ended() and time.monotonic() - child.started > _RESTART_SECONDS:
                log.error("%s ended with status %s, and is started again", name, child.status)
                self.start(name, child.run)
                self._children[name].short_runs = child.short_runs + 1 if child.is_young() else 0
        return True

    def failing(self) -> list[str]:
        return [
            name
            for name, child in self._children.items()
            if child.short_runs >= _FAILING_RUNS and child.is_young()
        ]


def _become(run: Callable[[], None], parent: int) -> NoReturn:
    status = 1
    try:
        # Apart from the terminal, so that Ctrl-C reaches the parent alone, which keeps the order.
        os.setsid()
        die_with_parent()
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        if os.getppid() == parent:
            run()
            status = 0
    except SystemExit as error:
        status = int(bool(error.code))
        if isinstance(error.code, str):
            log.error("%s", error.code)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(Exception):
            sys.stdout.flush()
        os._exit(status)
