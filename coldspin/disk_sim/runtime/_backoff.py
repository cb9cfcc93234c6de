"""Delays between tries, which double up to a limit."""

import math


class Backoff:
    """When to try something again: soon at first, and half as often after each setback."""

    def __init__(self, first_seconds: float, longest_seconds: float) -> None:
        self.due_at = -math.inf
        self._first_seconds = first_seconds
        self._longest_seconds = longest_seconds
        self._seconds = first_seconds

    def set_back(self, now: float) -> None:
        # A setback that comes long after the last one is a new matter.
        if now - self.due_at > self._longest_seconds:
            self._seconds = self._first_seconds
        self.due_at = now + self._seconds
        self._seconds = min(2 * self._seconds, self._longest_seconds)

    def reset(self) -> None:
        self.due_at = -math.inf

    def is_due(self, now: float) -> bool:
        return now >= self.due_at
