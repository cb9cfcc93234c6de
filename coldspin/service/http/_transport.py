"""What uvloop's transports lack: cheap sends over plain TCP, and a prompt end of TLS."""

import asyncio
import os
import socket
from contextlib import suppress
from typing import Any

from coldspin.disk_sim import Bytes

_HEAD_START = b"HTTP/1.1 2"
_POLL_SECONDS = 0.05


def end_tls_once_sent(transport: asyncio.Transport) -> None:
    """Once closed, TLS waits for the peer to close too, which an idle client never does.

    Ending our own reading ends that wait. Unlike an abort, it drops no byte that is still unsent.
    """
    if (connection := transport.get_extra_info("socket")) is None:
        return
    if transport.is_closing() and not transport.get_write_buffer_size():
        with suppress(OSError), connection.dup() as copy:
            copy.shutdown(socket.SHUT_RD)
    else:
        asyncio.get_running_loop().call_later(_POLL_SECONDS, end_tls_once_sent, transport)


class DirectTransport:
    """Sends over plain TCP with fewer calls, and lets other threads run meanwhile.

    uvloop holds the interpreter's lock while the kernel copies, which stalls the readers.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._socket: int = transport.get_extra_info("socket").fileno()
        self._call_soon = asyncio.get_running_loop().call_soon
        self._head = b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: Bytes) -> None:
        if not self._head and isinstance(data, bytes) and data.startswith(_HEAD_START):
            # The body usually follows at once, and one packet wakes the client once.
            self._head = data
            self._call_soon(self._send)
        else:
            self._send(data)

    def close(self) -> None:
        self._send()
        self._transport.close()

    def _send(self, data: Bytes = b"") -> None:
        head, self._head, sent, transport = self._head, b"", 0, self._transport
        # Once it is closing, the socket's number may belong to something else.
        if not (head or data) or transport.is_closing():
            return
        if not transport.get_write_buffer_size():
            # The transport meets the same error, and deals with it.
            with suppress(OSError):
                sent = os.writev(self._socket, (head, data))
        if sent < len(head):
            transport.write(head[sent:])
        if sent < len(head) + len(data):
            transport.write(memoryview(data)[max(0, sent - len(head)) :])
