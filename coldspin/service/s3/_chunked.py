"""Taking the aws-chunked framing off a body, fed in pieces of any size."""

import hashlib
import re

from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._signature_v4 import Signer

_HEADER = re.compile(r"([0-9a-fA-F]{1,16})(?:;chunk-signature=(\w{64}))?")
_MAX_LINE_BYTES = 1024
_MAX_TRAILERS = 8
_TRAILER_SIGNATURE = "x-amz-trailer-signature"


class ChunkDecoder:
    """Data comes out before its signature is checked, so nothing counts until `finish` returns."""

    def __init__(self, signer: Signer | None) -> None:
        self._signer = signer
        self._on_line = self._start_chunk
        self._line = b""
        self._left = 0
        self._signature = ""
        self._hash = hashlib.sha256()
        self._trailers: dict[str, str] | None = None

    def feed(self, data: bytes | bytearray) -> bytes:
        pieces, at = [], 0
        while at < len(data):
            if self._left:
                pieces.append(memoryview(data)[at : at + self._left])
                at, self._left = at + len(pieces[-1]), self._left - len(pieces[-1])
                if self._signer:
                    self._hash.update(pieces[-1])
                continue
            end = data.find(b"\n", at) + 1 or len(data)
            self._line, at = self._line + data[at:end], end
            if len(self._line) > _MAX_LINE_BYTES:
                raise _malformed("a line is too long")
            if self._line.endswith(b"\n"):
                line, self._line = self._line.decode("latin-1").rstrip("\r\n"), b""
                self._on_line(line)
        return b"".join(pieces)

    def finish(self) -> dict[str, str]:
        """The trailers."""
        if self._trailers is None or self._line:
            raise S3Error("IncompleteBody", "the aws-chunked body ends before its last chunk")
        signature = self._trailers.pop(_TRAILER_SIGNATURE, "")
        if self._signer and self._trailers:
            text = "".join(f"{name}:{value}\n" for name, value in self._trailers.items())
            self._signer.check_trailer(signature, hashlib.sha256(text.encode()).hexdigest())
        return self._trailers

    def _start_chunk(self, line: str) -> None:
        header = _HEADER.fullmatch(line)
        if header is None:
            raise _malformed(f"{line!r:.40} is not a chunk's header")
        self._left, self._signature = int(header[1], 16), header[2] or ""
        self._hash = hashlib.sha256()
        self._on_line = self._end_chunk
        if not self._left:
            self._end_chunk("")
            self._trailers, self._on_line = {}, self._add_trailer

    def _end_chunk(self, line: str) -> None:
        if line:
            raise _malformed("a chunk is longer than its header says")
        if self._signer:
            self._signer.check_chunk(self._signature, self._hash.hexdigest())
        self._on_line = self._start_chunk

    def _add_trailer(self, line: str) -> None:
        name, colon, value = line.partition(":")
        if line and (not colon or self._trailers is None or len(self._trailers) >= _MAX_TRAILERS):
            raise _malformed(f"{line!r:.40} follows the last chunk")
        if line and self._trailers is not None:
            self._trailers[name.strip().lower()] = value.strip()


def _malformed(cause: str) -> S3Error:
    return S3Error("InvalidRequest", f"the aws-chunked body is malformed: {cause}")
