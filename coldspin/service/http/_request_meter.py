"""Counting and timing the requests that move data."""

import asyncio
import logging
import time
from functools import cache

from prometheus_client import Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger("coldspin")

_LATE_STATUS = "late_status"
_METHODS = frozenset({"GET", "HEAD", "PUT", "POST", "DELETE"})
_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


def count_as(scope: Scope, status: int) -> None:
    """For a request whose outcome is known only after its answer's head has gone."""
    scope[_LATE_STATUS] = status


class RequestMeter:
    def __init__(self) -> None:
        self.in_flight = 0
        self.latency = Histogram(
            "coldspin_request_seconds",
            "Real time from a request's head to the end of its response.",
            ["api", "method", "status"],
            registry=None,
            buckets=_BUCKETS,
        )
        self._series = cache(self.latency.labels)
        # So that rates over these exist before the first request.
        for method in ("GET", "PUT"):
            self._series("rest", method, 200)

    def observe(self, api: str, method: str, status: int, started: float) -> None:
        series = self._series(api, method if method in _METHODS else "other", status)
        series.observe(time.perf_counter() - started)

    async def measure(
        self, api: str, app: ASGIApp, scope: Scope, receive: Receive, send: Send
    ) -> None:
        started, status = time.perf_counter(), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        self.in_flight += 1
        try:
            await app(scope, receive, note_status)
        except asyncio.CancelledError:
            # The request's task ends here anyway, and the server would log a traceback.
            log.warning("a request was cut off: the daemon is stopping")
            count_as(scope, 503)
        except Exception:
            count_as(scope, 500)
            raise
        finally:
            self.in_flight -= 1
            self.observe(api, scope["method"], scope.get(_LATE_STATUS, status), started)
