"""Background work that went wrong: it is logged, shown in the status, and tried again."""

import logging
from collections.abc import Callable

from coldspin import ColdspinError
from coldspin.disk_sim import Backoff
from coldspin.store._finding import Finding
from coldspin.store.members import Array

log = logging.getLogger("coldspin")

RETRY_STEP = "Remove that cause; the work then goes on by itself."

_BUG_STEP = "This is a fault in coldspin. Report it, with the traceback from the log."
_FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 600.0
# A bug stays in the status for this long, even if the work succeeds the next time.
_SHOWN_SECONDS = 24 * 3600


class Setbacks:
    def __init__(self, array: Array) -> None:
        self.count = 0
        self._array = array
        self._retries: dict[str, Backoff] = {}
        self._obstacles: dict[str, Finding] = {}
        # When each kind of work last met an unexpected error, and which.
        self.bugs: dict[str, tuple[float, Finding]] = {}

    def attempt(self, work: str, step: Callable[[], bool | None]) -> bool:
        """Take a step, unless the work is pausing after a setback. Returns what the step does."""
        retry = self._retries.get(work)
        if retry and not retry.is_due(self._array.clock.now()):
            return False
        try:
            is_busy = step()
        except Exception as error:
            self._obstacles[work] = self.note(work, error)
            retry = retry or Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)
            retry.set_back(self._array.clock.now())
            self._retries[work] = retry
            return False
        self._obstacles.pop(work, None)
        return bool(is_busy)

    def note(self, work: str, error: Exception) -> Finding:
        self.count += 1
        if isinstance(error, ColdspinError | OSError):
            finding = Finding(f"{work} stopped, and will be tried again: {error}", RETRY_STEP)
            log.warning("%s", finding.what)
        else:
            text = f"{work} hit an unexpected error, and goes on; see the log: {error!r}"
            finding = Finding(text, _BUG_STEP)
            log.error("%s hit an unexpected error", work, exc_info=error)
            self.bugs[work] = self._array.threads.now(), finding
        self._array.power.note("stopped", finding.what)
        return finding

    def obstacle(self, work: str) -> str | None:
        """What its last step ended in, unless that succeeded."""
        finding = self._obstacles.get(work)
        return finding.what if finding else None

    def retry_now(self) -> None:
        for retry in list(self._retries.values()):
            retry.reset()

    def findings(self) -> list[Finding]:
        since = self._array.threads.now() - _SHOWN_SECONDS
        recent = [finding for when, finding in list(self.bugs.values()) if when > since]
        return list(dict.fromkeys([*self._obstacles.values(), *recent]))
