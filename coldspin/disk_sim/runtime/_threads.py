"""Threads, locks and real time. The store is handed these, so a simulation can choose who runs."""

import queue
import threading
import time
from collections.abc import Callable
from typing import Protocol


class Lock(Protocol):
    """Re-entrant."""

    def acquire(self, blocking: bool = ..., timeout: float = ...) -> bool: ...

    def release(self) -> None: ...

    def __enter__(self) -> object: ...

    def __exit__(self, kind: object, error: object, traceback: object, /) -> None: ...


class Bell(Protocol):
    """Each ring lets one wait end, now or later."""

    def ring(self) -> None: ...

    def wait(self, seconds: float | None = None) -> bool:
        """False if the time ran out."""


class Threads(Protocol):
    def start(self, name: str, work: Callable[[], None]) -> None:
        """The thread does not keep the process from ending."""

    def lock(self) -> Lock: ...

    def bell(self) -> Bell: ...

    def now(self) -> float:
        """Real seconds, whatever the time scale."""

    def sleep(self, seconds: float) -> None: ...


class _QueueBell:
    __slots__ = ("_rings",)

    def __init__(self) -> None:
        self._rings: queue.SimpleQueue[None] = queue.SimpleQueue()

    def ring(self) -> None:
        self._rings.put(None)

    def wait(self, seconds: float | None = None) -> bool:
        try:
            self._rings.get(timeout=seconds)
        except queue.Empty:
            return False
        return True


class SystemThreads:
    def start(self, name: str, work: Callable[[], None]) -> None:
        threading.Thread(target=work, name=name, daemon=True).start()

    def lock(self) -> Lock:
        return threading.RLock()  # type: ignore[return-value]

    def bell(self) -> Bell:
        return _QueueBell()

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
