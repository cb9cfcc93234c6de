import asyncio
import os
import socket

import pytest

from coldspin.service.http._transport import DirectTransport

HEAD = b"HTTP/1.1 200 OK\r\n\r\n"


@pytest.mark.parametrize(
    "writes",
    [
        [HEAD],
        [HEAD, b""],
        [HEAD, HEAD, HEAD + b"a body that looks like a head"],
        [HEAD, memoryview(os.urandom(3 << 20)), HEAD, b"behind a full socket"],
    ],
    ids=["no body", "empty body", "heads", "more than the socket takes"],
)
@pytest.mark.parametrize("closes", [False, True])
async def test_what_is_written_arrives_whole_and_in_order(writes, closes):
    ours, theirs = socket.socketpair()
    plain, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, sock=ours)
    reader, other_end = await asyncio.open_connection(sock=theirs)
    transport, expected = DirectTransport(plain), b"".join(writes)
    for data in writes:
        transport.write(data)
    if closes:
        transport.close()
    assert await reader.readexactly(len(expected)) == expected
    transport.close()
    assert await reader.read() == b""
    other_end.close()
