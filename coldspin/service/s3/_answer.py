"""Sending a request's answer, and white space before it if the client would give up waiting."""

import asyncio

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from coldspin.service.http import count_as
from coldspin.service.s3 import _xml

# Clients bear 30 to 60 s of silence.
_SILENCE_SECONDS = 10.0


class Answer:
    """As in S3, an answer that is kept alive begins as a 200, and its XML may then be an error."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._scope, self._receive, self._send = scope, receive, send
        self._id_header = (b"x-amz-request-id", scope["request_id"].encode())
        self._keeping_alive: asyncio.Task[None] | None = None
        self._has_head = self._has_declaration = False

    def keep_alive(self) -> None:
        """For an operation that answers in XML, once the request's body has been read."""
        # HTTP/1.0 has no chunks.
        if self._scope["http_version"] != "1.0":
            self._keeping_alive = asyncio.create_task(self._fill_silence())

    def stop_keeping_alive(self) -> None:
        if self._keeping_alive:
            self._keeping_alive.cancel()

    async def send(self, response: Response) -> None:
        if self._has_head:
            count_as(self._scope, response.status_code)
            await self._send_text(bytes(response.body).removeprefix(_xml.DECLARATION), is_last=True)
        else:
            response.raw_headers.append(self._id_header)
            await response(self._scope, self._receive, self._send)

    async def _fill_silence(self) -> None:
        await asyncio.sleep(_SILENCE_SECONDS)
        headers = [(b"content-type", _xml.MEDIA_TYPE.encode()), self._id_header]
        await self._send({"type": "http.response.start", "status": 200, "headers": headers})
        self._has_head = True
        while True:
            await self._send_text(b" ", is_last=False)
            await asyncio.sleep(_SILENCE_SECONDS)

    async def _send_text(self, text: bytes, *, is_last: bool) -> None:
        # Not even white space may come before the declaration.
        body = text if self._has_declaration else _xml.DECLARATION + text
        await self._send({"type": "http.response.body", "body": body, "more_body": not is_last})
        self._has_declaration = True
