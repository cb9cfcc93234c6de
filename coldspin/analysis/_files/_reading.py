"""Tells a file's form from its content, and hands it to that form's parser."""

import gzip
import io
import re
import zlib
from contextlib import suppress
from pathlib import Path

from coldspin._files import decode_text, read_limited
from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files import _npy
from coldspin.analysis._files._alist import looks_like_alist, parse_alist
from coldspin.analysis._files._lookalikes import check_octave_comments
from coldspin.analysis._files._matrix_market import BANNER, parse_matrix_market
from coldspin.analysis._files._plain import parse_plain
from coldspin.analysis._files._statement import with_galois_order, with_statement
from coldspin.analysis._files._text import split_rows, with_decimal_points, without_comments
from coldspin.analysis._files._written import Written
from coldspin.codecs import Code
from coldspin.codecs._internal import MAX_FILE_BYTES, parse_code

_JSON_OBJECT = re.compile(r"\A\s*+(\{|/\*.*?\*/\s*+\{)|\{\s*+[\"']\w++[\"']\s*+:", re.DOTALL)
_UNREAD = {
    b"PK\x03\x04": "is a zip archive, an .npz or a spreadsheet; save H alone, as .npy or CSV",
    b"MATLAB 5.0": "is a MATLAB file; save H with writematrix",
    b"MATLAB 7.3": "is a MATLAB file; save H with writematrix",
}


def read_file(path: Path) -> Code | Written:
    raw = _unzipped(read_limited(path, MAX_FILE_BYTES, AnalysisError, name=""))
    if raw.startswith(_npy.MAGIC):
        return _npy.parse_npy(raw)
    for magic, cause in _UNREAD.items():
        if raw.startswith(magic):
            raise AnalysisError(cause)
    text = decode_text(raw)
    if "\0" in text:
        raise AnalysisError("is not a text file")
    # JSON keeps Unicode's own line ends, since they may be part of a name.
    lines = text.replace("\x85", "\n").replace("\u2028", "\n").replace("\u2029", "\n")
    if banner := BANNER.search(lines):
        return with_statement(parse_matrix_market(lines, banner), lines)
    bare = without_comments(lines)
    if "{" in bare and _JSON_OBJECT.search(bare):
        return parse_code(text, str(path))
    check_octave_comments(lines)
    return with_statement(_parse_rows(bare, path.suffix.lower() == ".alist"), lines)


def _parse_rows(text: str, is_named_alist: bool) -> Written:
    text = with_decimal_points(text)
    if not (rows := split_rows(text)):
        raise AnalysisError("holds no rows of numbers")
    if is_named_alist or looks_like_alist(rows):
        return parse_alist(rows)
    # The alist of a very small matrix has no telling shape, but no other file adds up as one does,
    # unless all its weights are 0.
    with suppress(AnalysisError):
        if (small := parse_alist(rows)).entries.max() > 0 or small.field_bits:
            return small
    return with_galois_order(parse_plain(rows, text), text)


def _unzipped(raw: bytes) -> bytes:
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise AnalysisError(f"is damaged or cut short: {error}") from None
    if len(content) > MAX_FILE_BYTES:
        raise AnalysisError(f"unpacks to over the limit of {MAX_FILE_BYTES >> 20} MiB")
    return content
