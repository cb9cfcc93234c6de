"""The place where a disk sits: a folder, reached only through workers that may be given up."""

import threading
from collections.abc import Callable
from typing import TypeVar

from coldspin.disk_sim.files._lane import Job, Lane
from coldspin.disk_sim.files._volume import Volume
from coldspin.disk_sim.runtime import Threads

T = TypeVar("T")


class Bay:
    """Changes happen in order. Reads have a lane of their own, so none waits behind a sync."""

    def __init__(
        self,
        volume: Volume,
        threads: Threads,
        limit_seconds: float,
        on_hang: Callable[[str], None] | None = None,
    ) -> None:
        self.name = volume.name
        self.volume = volume
        self._threads = threads
        self._limit_seconds = limit_seconds
        self._on_hang = on_hang or self.give_up
        self._lock = threading.Lock()
        self._given_up: list[Lane] = []
        self._reads, self._changes = self._new_lane(), self._new_lane()

    @property
    def is_stuck(self) -> bool:
        """Whether a call that was given up has still not returned."""
        return any(lane.is_calling for lane in self._given_up)

    @property
    def may_still_change(self) -> bool:
        """Whether such a call is one that creates, renames or removes a file."""
        return any(lane.is_changing for lane in self._given_up)

    def read(self, action: Callable[[Volume], T], *, urgent: bool = True) -> Job[T]:
        return self._reads.submit(action, urgent=urgent)

    def change(self, action: Callable[[Volume], T], *, urgent: bool = True) -> Job[T]:
        return self._changes.submit(action, urgent=urgent)

    def give_up(self, reason: str) -> None:
        """Every job that has not ended fails now. Later ones get new workers."""
        with self._lock:
            old = [self._reads, self._changes]
            for lane in old:
                lane.give_up(reason)
            self._given_up = [lane for lane in self._given_up if lane.is_calling] + old
            self._reads, self._changes = self._new_lane(), self._new_lane()

    def close(self, reason: str = "the store is closed") -> None:
        """No job is done after this."""
        with self._lock:
            for lane in (self._reads, self._changes):
                lane.give_up(reason)

    def _new_lane(self) -> Lane:
        return Lane(self.volume, self._threads, self._limit_seconds, self._hang)

    def _hang(self) -> None:
        self._on_hang(f"{self.name} has not answered for {self._limit_seconds:g} s")
