"""Bodies in and out, such that a slow or vanished client holds nothing for long."""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import nullcontext

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from coldspin import ColdspinError
from coldspin.service.http._errors import HttpError
from coldspin.service.http._request_meter import count_as
from coldspin.service.storage import Download

log = logging.getLogger("coldspin")

# A client must take this much within each timeout.
_SEND_BYTES = 1 << 20


async def body_chunks(request: Request, timeout_seconds: float) -> AsyncIterator[bytes]:
    while True:
        try:
            async with asyncio.timeout(timeout_seconds):
                message = await request.receive()
        except TimeoutError:
            detail = f"no byte of the body came for {timeout_seconds:g} s"
            raise HttpError(408, detail, {"Connection": "close"}) from None
        if message["type"] == "http.disconnect":
            raise HttpError(400, "the client went away before the body ended")
        if chunk := message.get("body"):
            yield chunk
        if not message.get("more_body"):
            return


def declared_length(request: Request) -> int:
    """0 if there is none. The HTTP parser has refused one that is not a number."""
    return int(request.headers.get("content-length", 0))


async def whole_body(request: Request, limit_bytes: int, timeout_seconds: float) -> bytes:
    too_long = HttpError(413, f"the body may have at most {limit_bytes} bytes")
    if declared_length(request) > limit_bytes:
        raise too_long
    body = bytearray()
    async for chunk in body_chunks(request, timeout_seconds):
        body += chunk
        if len(body) > limit_bytes:
            raise too_long
    return bytes(body)


class DownloadResponse(Response):
    """If the rest cannot be read, the connection is cut short of its Content-Length."""

    def __init__(
        self, download: Download, status: int, headers: Mapping[str, str], timeout_seconds: float
    ) -> None:
        super().__init__(None, status, {**headers, "Content-Length": str(download.length)})
        self._download = download
        self._timeout_seconds = timeout_seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        head = {
            "type": "http.response.start",
            "status": self.status_code,
            "headers": self.raw_headers,
        }
        try:
            await send(head)
            if self._download.is_in_hand and self._download.length <= _SEND_BYTES:
                await self._send_at_once(send)
            else:
                await self._stream(receive, send)
        except TimeoutError:
            log.warning("a download was cut off: the client stopped reading")
        except ColdspinError as error:
            log.error("a download was cut off: %s", error)
            count_as(scope, 500)
        finally:
            self._download.close()

    async def _send_at_once(self, send: Send) -> None:
        *others, last = await self._download.read()
        # A send waits only for what went before it, so a lone one needs no timer.
        async with asyncio.timeout(self._timeout_seconds) if others else nullcontext():
            for body in others:
                await send({"type": "http.response.body", "body": body, "more_body": True})
            await send({"type": "http.response.body", "body": last})

    async def _stream(self, receive: Receive, send: Send) -> None:
        # The server drops what is sent to a client that has gone, so someone must watch for it.
        gone = asyncio.ensure_future(_until_disconnect(receive))
        try:
            while not gone.done() and (buffers := await self._download.read()):
                for buffer in buffers:
                    for start in range(0, len(buffer), _SEND_BYTES):
                        body = buffer[start : start + _SEND_BYTES]
                        async with asyncio.timeout(self._timeout_seconds):
                            await send(
                                {"type": "http.response.body", "body": body, "more_body": True}
                            )
            await send({"type": "http.response.body"})
        finally:
            gone.cancel()


async def _until_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
