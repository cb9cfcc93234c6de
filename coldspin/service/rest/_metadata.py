"""A block's metadata on the wire: a JSON object of strings, in a header or after the body."""

import json
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Mapping

from starlette.requests import Request

from coldspin.service.http import HttpError

HEADER = "coldspin-metadata"
# Of its form in the header, so that every block's answer stays readable to common clients.
MAX_BYTES = 15 << 10

_FOLLOWS = "follows"
# Room for spaces and needless escapes.
_MAX_LINE_BYTES = 4 * MAX_BYTES


def header_text(metadata: Mapping[str, str]) -> str:
    return json.dumps(metadata, separators=(",", ":"))


def checked(metadata: dict[str, str]) -> dict[str, str]:
    if (size := len(header_text(metadata))) > MAX_BYTES:
        raise HttpError(400, f"the metadata has {size} bytes as JSON; the limit is {MAX_BYTES}")
    return metadata


class Sent:
    """The metadata of a PUT. If it follows the body, it is known once `bytes_of` has ended."""

    def __init__(self, request: Request) -> None:
        values = request.headers.getlist(HEADER)
        if len(values) > 1:
            raise HttpError(400, "Coldspin-Metadata is given twice")
        self.follows = values == [_FOLLOWS]
        self.metadata: dict[str, str] = {}
        if values and not self.follows:
            self.metadata = _parse(values[0].encode("latin-1"), "Coldspin-Metadata")

    def least_bytes(self, body_bytes: int) -> int:
        """What the block has at least, in a body of that size."""
        return max(0, body_bytes - self.follows * _MAX_LINE_BYTES)

    def bytes_of(self, body: AsyncIterable[bytes]) -> AsyncIterable[bytes]:
        return self._before_last_line(body) if self.follows else body

    async def _before_last_line(self, body: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        held: deque[bytes] = deque()
        held_bytes = 0
        async for chunk in body:
            held.append(chunk)
            held_bytes += len(chunk)
            while held_bytes - len(held[0]) >= _MAX_LINE_BYTES:
                held_bytes -= len(held[0])
                yield held.popleft()
        end = b"".join(held).removesuffix(b"\n")
        cut = end.rfind(b"\n", -_MAX_LINE_BYTES)
        if cut < 0:
            raise HttpError(
                400,
                "the body must end with a line feed and the metadata, "
                f"as one line of at most {MAX_BYTES} bytes",
            )
        self.metadata = _parse(end[cut + 1 :], "the body's last line")
        if cut:
            yield end[:cut]


def _parse(text: bytes, where: str) -> dict[str, str]:
    try:
        metadata = json.loads(text.decode())
    except (ValueError, RecursionError) as error:
        raise HttpError(400, f"{where} is not JSON in UTF-8: {error}") from None
    if not isinstance(metadata, dict) or not all(isinstance(v, str) for v in metadata.values()):
        raise HttpError(400, f'{where} must be an object of strings, such as {{"colour": "red"}}')
    return checked(metadata)
