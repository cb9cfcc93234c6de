"""Turns a text file of numbers into rows, however it was saved."""

import re
from bisect import bisect
from itertools import accumulate, takewhile
from typing import NamedTuple

from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._matrix import MAX_SIDE

# Room for an alist with each weight on a line of its own, and for its longest list.
_MAX_ROWS = 5 * MAX_SIDE
_MAX_CELLS = 2 * MAX_SIDE
# More comments or signs than that are junk, which is refused sooner if it is left in.
_MAX_ENTRIES = MAX_SIDE**2
_MAX_TITLE_LINES = 10_000
_MAX_TITLE_CHARACTERS = 10_000
_MAX_CHARACTERS_OF_TITLES = 200_000

# A spreadsheet's #REF! or #N/A is a damaged entry, not a comment.
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|%|//|```).*")
_ASSIGNMENT = re.compile(r"^[^\S\n]*+\w++[^\S\n]*+=(?=.*[\[\d]|[^\S\n]*+$)", re.MULTILINE)
_ARRAY_CALL = re.compile(r"(?<![\w.])[\w.]*array\(|dtype=[\w.]+")
# A spreadsheet may write -1 as (1). Alone on a line, that is a row of one entry.
_IN_PARENTHESES = re.compile(r"\((?<!\w\()(?!(?<=^\()1\)$)1(?:\.0+)?\)", re.MULTILINE)
_PLAIN_SIGNS = str.maketrans("\N{MINUS SIGN}", "-", "()\"'")
_SEPARATOR = re.compile(r" ?[,;&|] ?| ")
_SYMBOL = re.compile(r"[\w.?*-]|[\da-f]{2}|\w\^\d+|nan|n/?a|none|null|inf", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r',0++(?:"?[;\t ]++"?|",")-?\d++,0')
_OTHER_COMMA = re.compile(r',(?!(?<=\d,)0++(?:[;\s"]|\Z)|(?<=",)")')
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_DECIMAL = re.compile(r"[+-]?[0-9]{1,9}(\.[0-9]*)?([eE][+-]?[0-9]{1,2})?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def numbers(self, lowest: int = 0) -> list[int]:
        numbers = []
        for index, cell in enumerate(self.cells, 1):
            if (number := as_number(cell)) is None or number < lowest:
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
    # The power of the zero element.
    return -1 if cell.lower() == "-inf" else None


def without_comments(text: str) -> str:
    return _COMMENT.sub("", text, _MAX_ENTRIES)


def with_decimal_points(text: str) -> str:
    """For a table in which every comma is a decimal mark, as in 1,0;0,0."""
    if "[" in text or not _DECIMAL_COMMAS.search(text) or _OTHER_COMMA.search(text):
        return text
    return text.replace('","', '" "').replace(",", ".")


def split_rows(text: str) -> list[Row]:
    """The rows that hold anything. In nested brackets a row ends at `]`, not at the line's end."""
    text = _ASSIGNMENT.sub("", text, _MAX_TITLE_LINES) if "=" in text else text
    text = _ARRAY_CALL.sub("", text) if "array(" in text or "dtype=" in text else text
    text = _IN_PARENTHESES.sub("-1", text, _MAX_ENTRIES)
    lines = text.translate(_PLAIN_SIGNS).replace("\\\\", "").split("\n", _MAX_TITLE_LINES)
    titles = _count_titles(lines)
    text = "\n" * titles + "\n".join(lines[titles:])
    # Each search passes over what holds only separators, which is too slow to do in the loop.
    if re.search(r"\[\s*\[", text):
        pieces = re.finditer(r"\[(?=[\s,;&|]*+[^\[\]])([^\[\]]+)", text)
    elif re.search(r"\[\s*-?[0-9]", text):
        pieces = re.finditer(r"(?<![^\[\];\n])(?=(?:[^\S\n]|[,&|])*+[^\[\];\n])([^\[\];\n]+)", text)
    else:
        pieces = re.finditer(r"(?m)^(?=(?:[^\S\n]|[,;&|])*+.)(.+)", text)
    rows: list[Row] = []
    line, counted = 1, 0
    for piece in pieces:
        start = piece.end() - len(piece[1].lstrip())
        line, counted = line + text.count("\n", counted, start), start
        if content := piece[1].strip().lstrip("| ").rstrip(",;&| \t\xa0"):
            rows.append(Row(line, _cells(content)))
            if len(rows) > _MAX_ROWS or len(rows[-1].cells) > _MAX_CELLS:
                raise rows[-1].error(f"the matrix is too large; the limit is {MAX_SIDE} a side")
    return rows


def _cells(content: str) -> list[str]:
    """One cell more than the limit is enough to refuse a row."""
    words = content.split(maxsplit=3 * _MAX_CELLS)
    if any(mark in content for mark in ",;&|"):
        return _SEPARATOR.split(" ".join(words), _MAX_CELLS)
    return words


def _count_titles(lines: list[str]) -> int:
    lengths = accumulate(min(len(line), _MAX_TITLE_CHARACTERS) for line in lines)
    near_the_top = bisect(list(lengths), _MAX_CHARACTERS_OF_TITLES)
    titles = list(takewhile(_is_title, lines[:near_the_top]))
    width = len(_cells(lines[len(titles)].strip())) if len(titles) < len(lines) else 0
    return next((at for at, line in enumerate(titles) if _is_row(line, width)), len(titles))


def _is_row(line: str, width: int) -> bool:
    """As wide as the matrix, and of symbols or missing values beside numbers."""
    cells = _cells(line[:_MAX_TITLE_CHARACTERS].strip())
    symbols = [cell for cell in cells if as_number(cell) is None]
    return len(symbols) < len(cells) == width and all(map(_SYMBOL.fullmatch, symbols))


def _is_title(line: str) -> bool:
    """Words may stand above the numbers, but a row of numbers with a slip in it is no title."""
    cells = re.findall(r"[\w.+]+", line[:_MAX_TITLE_CHARACTERS])
    if not cells:
        return "[" not in line
    if re.match(r"\W*?-inf\b", line[:_MAX_TITLE_CHARACTERS], re.IGNORECASE):
        return False
    if cells[0][0].isdigit() or re.fullmatch(r".?[01]{4,}", line.strip()):
        return False
    numbers = sum(as_number(cell) is not None for cell in cells)
    return numbers < 3 or 2 * numbers <= len(cells)
