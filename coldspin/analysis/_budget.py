import math
import time
from collections.abc import Callable

from coldspin.analysis._errors import AnalysisError, SearchLimitError


class Budget:
    """A time limit, counted from now, and a listener for progress. Searches may share one.

    A budget only ever stops a search: it never changes the result of one that finishes.
    """

    def __init__(
        self, seconds: float = math.inf, progress: Callable[[str], None] | None = None
    ) -> None:
        if not seconds > 0:
            raise AnalysisError(f"the time limit must be above 0 seconds, not {seconds}")
        self._seconds = seconds
        self._deadline = time.monotonic() + seconds
        self._progress = progress

    def report(self, state: str, at_least: int | None = None) -> None:
        """Tell the listener where the search stands, and stop it if the time is up."""
        if self._progress:
            self._progress(state)
        if time.monotonic() > self._deadline:
            message = f"stopped at the time limit of {self._seconds:g} s: {state}"
            raise SearchLimitError(message, at_least)


def or_default(budget: Budget | None, seconds: float = 60) -> Budget:
    return Budget(seconds) if budget is None else budget
