"""A trace file as a stream of text lines, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from coldspin import ColdspinError

MAX_LINE_CHARACTERS = 65_536
BINARY_DATA = "this is binary data, not a text trace"

Line = tuple[int, str]

_DAMAGED = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
# UTF-32's marks begin like UTF-16's, so they come first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TraceError(ColdspinError):
    """A trace cannot be read, or could be read in more than one way."""


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


# Only keys can hold such bytes, and any reading that keeps keys apart gives the same replay.
codecs.register_error("coldspin-cp1252", _as_windows_text)


def read_lines(path: Path) -> Iterator[Line]:
    """Yield each line that is not blank, with its number. The path `-` is standard input."""
    with ExitStack() as stack:
        try:
            raw = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        except OSError as error:
            raise TraceError(f"cannot open it: {error.strerror}") from None
        number = 0
        try:
            text = _decoded(_decompressed(raw, stack))
            while line := text.readline(MAX_LINE_CHARACTERS + 1):
                number += 1
                if len(line) > MAX_LINE_CHARACTERS:
                    raise TraceError(f"line {number}: over {MAX_LINE_CHARACTERS:,} characters long")
                line = line.strip(" \r\n\ufeff\x1a\xa0")
                if line.strip(' \t,;|"'):
                    yield number, line
        except _DAMAGED as error:
            raise TraceError(f"damaged or cut short after line {number}: {error}") from None


def _decompressed(raw: IO[bytes], stack: ExitStack) -> "io.BufferedReader[Any]":
    source: Any = raw
    stream = io.BufferedReader(source)
    magic = stream.peek(8)
    if magic.startswith(b"\x1f\x8b"):
        source = gzip.GzipFile(fileobj=stream)
    elif magic.startswith(b"BZh"):
        source = bz2.BZ2File(stream)
    elif magic.startswith(b"\xfd7zXZ"):
        source = lzma.LZMAFile(stream)  # noqa: SIM115
    elif magic.startswith(b"PK\x03\x04"):
        source = _only_member(stack.enter_context(zipfile.ZipFile(stream)))
    elif magic.startswith(b"\x28\xb5\x2f\xfd"):
        raise TraceError("zstd is not read; pipe it in: zstd -dc FILE | coldspin simulate -")
    else:
        return stream
    return io.BufferedReader(source)


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise TraceError("this is a spreadsheet or document; save it as CSV")
    files = [name for name in names if not name.endswith("/")]
    if len(files) != 1:
        raise TraceError(f"the zip archive holds {len(files)} files; unpack the one you want")
    try:
        return archive.open(files[0])
    except (RuntimeError, NotImplementedError) as error:
        raise TraceError(f"cannot unpack it: {error}") from None


def _decoded(stream: "io.BufferedReader[Any]") -> io.TextIOWrapper:
    head = stream.peek(512)[:512]
    if head[257:262] == b"ustar":
        raise TraceError("this is a tar archive; unpack the file you want")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) * 3 > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return io.TextIOWrapper(stream, encoding, errors="coldspin-cp1252")
