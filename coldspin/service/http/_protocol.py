"""uvicorn's HTTP protocol, with the checks of a request's head that it lacks."""

import asyncio
from collections.abc import Sized
from typing import ClassVar, cast

from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from coldspin.service.http._transport import DirectTransport, end_tls_once_sent

_MAX_HEAD_BYTES = 64 << 10


def limited_protocol(timeout_seconds: float) -> type[HttpToolsProtocol]:
    return type("Protocol", (_LimitedProtocol,), {"timeout_seconds": timeout_seconds})


class _PipelineFlow(FlowControl):
    """Nothing more is read while requests wait, or one client could queue them without end."""

    def __init__(self, transport: asyncio.Transport, waiting: Sized) -> None:
        super().__init__(transport)
        self._waiting = waiting

    def resume_reading(self) -> None:
        if not self._waiting:
            super().resume_reading()


class _LimitedProtocol(HttpToolsProtocol):
    timeout_seconds: ClassVar[float]
    _head_bytes: int | None = None
    _was_active = False
    _running: RequestResponseCycle | None = None
    _refusal: str | None = None
    _watchdog: asyncio.TimerHandle

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        if not transport.get_extra_info("sslcontext"):
            transport = cast(asyncio.Transport, DirectTransport(transport))
        super().connection_made(transport)
        self.flow = _PipelineFlow(transport, self.pipeline)
        self._watchdog = self.loop.call_later(self.timeout_seconds, self._close_if_idle)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watchdog.cancel()
        # uvicorn tells only the last request that it parsed.
        if self._running and not self._running.response_complete:
            self._running.disconnected = True
            self._running.message_event.set()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        super().shutdown()
        if self.scheme == "https":
            end_tls_once_sent(self.transport)

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        super().data_received(data)
        if self._head_bytes and self._head_bytes > _MAX_HEAD_BYTES:
            self.send_400_response(f"The request's head is over {_MAX_HEAD_BYTES} bytes.")

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._was_active = True
        self._refusal = self._why_body_is_unreadable()
        if self._refusal:
            # This stops the parser, and uvicorn answers 400.
            raise ValueError(self._refusal)
        super().on_headers_complete()
        if not self.pipeline:
            self._running = self.cycle

    def on_body(self, body: bytes) -> None:
        # uvicorn adds each piece to a bytearray and hands on a copy. A lone piece that it adds to
        # empty bytes is not copied at all.
        if not self.cycle.body:
            self.cycle.body = b""  # type: ignore[assignment]
        elif not isinstance(self.cycle.body, bytearray):
            self.cycle.body = bytearray(self.cycle.body)
        super().on_body(body)

    def on_response_complete(self) -> None:
        if self.pipeline:
            self._running = self.pipeline[-1][0]
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        super().send_400_response(self._refusal or msg)

    def _why_body_is_unreadable(self) -> str | None:
        """The parser would hand on an empty or still encoded body as if it were the one sent."""
        codings = [value.lower() for name, value in self.headers if name == b"transfer-encoding"]
        if codings and [coding.strip() for coding in codings] != [b"chunked"]:
            return "The only supported Transfer-Encoding is chunked."
        if self.parser.should_upgrade() and (
            codings or dict(self.headers).get(b"content-length", b"").strip(b"0 \t")
        ):
            return "A request with a body cannot ask for an Upgrade. Use plain HTTP/1.1."
        return None

    def _close_if_idle(self) -> None:
        """Dribbling out a head, or a body that was refused, does not keep a connection open."""
        is_active = self.cycle is not None and not self.cycle.response_complete
        if is_active or self._was_active:
            self._was_active = is_active
            self._watchdog = self.loop.call_later(self.timeout_seconds, self._close_if_idle)
        else:
            self.transport.close()
