"""Turns a text file of numbers into rows, however it was saved."""

import json
import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from coldspin._files import read_limited
from coldspin.analysis._errors import AnalysisError

MAX_FILE_BYTES = 16 << 20

# A spreadsheet's #REF! or #N/A is a damaged entry, not a comment.
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|%|//|```).*")
_WRAPPING = re.compile(r"^\s*\w+\s*=(?=.*[\[\d]|\s*$)|[\w.]*array\(|,?\s*dtype=[\w.]+|[()\"']|\\\\")
_SEPARATOR = re.compile(r"[ \xa0]*[,;&|][ \xa0]*|\s+")
_INTEGER = re.compile(r"\+?[0-9]{1,9}")
_DECIMAL = re.compile(r"\+?[0-9]{1,9}(\.[0-9]*)?([eE][+-]?[0-9]{1,2})?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def numbers(self) -> list[int]:
        numbers = []
        for index, cell in enumerate(self.cells, 1):
            if (number := as_number(cell)) is None:
                found = f"is {cell[:20]!r}" if cell else "is empty"
                raise self.error(f"entry {index} {found}, not a whole number from 0 up")
            numbers.append(number)
        return numbers

    def error(self, cause: str) -> AnalysisError:
        return AnalysisError(f"line {self.line}: {cause}")


def as_number(cell: str) -> int | None:
    if _INTEGER.fullmatch(cell):
        return int(cell)
    if _DECIMAL.fullmatch(cell) and float(cell).is_integer():
        return int(float(cell))
    return None


def read_text(path: Path) -> str:
    raw = read_limited(path, MAX_FILE_BYTES, AnalysisError, name="")
    # Only ASCII carries meaning here, so a title or comment in a legacy code page may be garbled.
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    if "\0" in text:
        raise AnalysisError("is not a text file")
    return text.rstrip("\x1a")


def split_rows(text: str) -> list[Row]:
    """The rows that hold anything. In nested brackets a row ends at `]`, not at the line's end."""
    lines = [_WRAPPING.sub("", _COMMENT.sub("", line)) for line in re.split(r"\r\n|\r|\n", text)]
    titles = len(list(takewhile(_is_title, lines)))
    text = "\n" * titles + "\n".join(lines[titles:])
    if re.search(r"\[\s*\[", text):
        pieces = re.finditer(r"(?<=\[)[^\[\]]+", text)
    elif re.search(r"\[\s*[0-9]", text):
        pieces = re.finditer(r"[^\[\];\n]+", text)
    else:
        pieces = re.finditer(r".+", text)
    rows, line, counted = [], 1, 0
    for piece in pieces:
        start = piece.end() - len(piece[0].lstrip())
        line, counted = line + text.count("\n", counted, start), start
        if content := piece[0].strip().lstrip("| ").rstrip(",;&| \t\xa0"):
            rows.append(Row(line, _SEPARATOR.split(re.sub(r"\s+", " ", content))))
    return rows


def _is_title(line: str) -> bool:
    """Words may stand above the numbers, but a row of numbers with a slip in it is no title."""
    cells = re.findall(r"[\w.+]+", line)
    if not cells:
        return "[" not in line
    if cells[0][0].isdigit() or re.fullmatch(r".?[01]{4,}", line.strip()):
        return False
    numbers = sum(as_number(cell) is not None for cell in cells)
    return numbers < 3 or 2 * numbers <= len(cells)
