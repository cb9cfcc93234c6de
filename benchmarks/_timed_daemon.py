"""The command line, with a store that logs each long hold of its catalog's lock."""

import os
import re
import sys
import threading
import time
import traceback
from functools import partial
from typing import NamedTuple

from coldspin.cli._main import main
from coldspin.disk_sim.runtime._threads import Lock, SystemThreads
from coldspin.service.storage import _data_folder
from coldspin.store import Environment
from coldspin.store.catalog import Catalog

COMMAND = [sys.executable, "-m", "benchmarks._timed_daemon"]
SHORTEST_LOGGED_SECONDS = 0.001

_WRAPPERS = {"release", "__exit__", "index", "turn", "_changing", "_holder"}


class Hold(NamedTuple):
    seconds: float
    # Far less than `seconds` means that the holder waited: for a core, the interpreter or a file.
    processor_seconds: float
    holder: str


def holds_in(log: str) -> list[Hold]:
    found = re.findall(r"^held (\S+) (\S+) (\S+)\n", log, re.MULTILINE)
    return [Hold(float(seconds), float(processor), holder) for seconds, processor, holder in found]


class _TimedLock:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._depth = 0

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        if not self._lock.acquire(blocking, timeout):
            return False
        self._depth += 1
        if self._depth == 1:
            self._since = time.perf_counter(), time.thread_time()
        return True

    def release(self) -> None:
        self._depth -= 1
        seconds = 0 if self._depth else time.perf_counter() - self._since[0]
        processor_seconds = time.thread_time() - self._since[1]
        self._lock.release()
        if seconds >= SHORTEST_LOGGED_SECONDS:
            os.write(2, f"held {seconds} {processor_seconds} {_holder()}\n".encode())

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        self.release()


class _TimingThreads(SystemThreads):
    def lock(self) -> Lock:
        """Other locks put work in order, and are meant to be held while a disk is waited for."""
        is_catalogs = isinstance(sys._getframe(1).f_locals.get("self"), Catalog)
        return _TimedLock() if is_catalogs else super().lock()


def _holder() -> str:
    codes = (frame.f_code for frame, _ in traceback.walk_stack(sys._getframe()))
    return next(code.co_qualname for code in codes if code.co_name not in _WRAPPERS)


if __name__ == "__main__":
    _data_folder.Environment = partial(Environment, threads=_TimingThreads())
    main()
