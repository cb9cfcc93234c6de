"""The wall clock, for deleting by. After a start or a jump it may be wrong by years."""

import math
import time
from collections.abc import Callable

_JUMP_SECONDS = 60
_DOUBT_SECONDS = 6 * 3600


class CheckedClock:
    def __init__(
        self, wall: Callable[[], float] = time.time, monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self._wall = wall
        self._monotonic = monotonic
        # The wall clock's lead over the monotonic one, and when that is believed. They are set
        # as one, so a race between threads can only lose a confirmation.
        self._belief = (wall() - monotonic(), monotonic() + _DOUBT_SECONDS)

    def now(self) -> float | None:
        """None while it is in doubt."""
        wall, monotonic = self._wall(), self._monotonic()
        lead, believed_from = self._belief
        if abs(wall - monotonic - lead) > _JUMP_SECONDS:
            self._belief = (wall - monotonic, monotonic + _DOUBT_SECONDS)
            return None
        return wall if monotonic >= believed_from else None

    def confirm(self, reading: float) -> bool:
        """A client's clock has just agreed with this reading of ours. True if that ends a doubt."""
        was_in_doubt = self.now() is None
        self._belief = (reading - self._monotonic(), -math.inf)
        return was_in_doubt
