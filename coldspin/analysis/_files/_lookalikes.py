"""Refuses rows of numbers whose spelling shows that they are no plain matrix."""

import re
from itertools import islice

from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files._lists import POSITIONS
from coldspin.analysis._files._text import Row

_NAMED_MATRIX = re.compile(r"=(?:\s*+[\w.]*+\(?\s*+\[[\s\[]*+|(?<!==)[^\S\n]*+\n\s*+)-?\d")
_END_OF_NESTED = re.compile(r"\][\s,]*+\]")
_END_OF_MATLABS = re.compile(r";\s*+-?\d[^\[\];]*+[;\s]*+\]")
# As in a title's "entries in [0, 256)".
_HALF_OPEN = re.compile(r"\[\d++, ?\w++\)")
_OCTAVE_TYPE = re.compile(r"# type: (sparse )?(?:\w++ )?matrix")
_SEVERAL = "holds more than one matrix; keep only H"
# As scipy prints a sparse matrix: a position in parentheses, then its value.
_PRINTED_POSITION = re.compile(r"\s*+\(\d++, \d++\)\s++\d")


def check_octave_comments(text: str) -> None:
    """Octave's `save` tells only in comments what its rows of numbers are."""
    matrices = list(islice(_OCTAVE_TYPE.finditer(text), 2))
    if len(matrices) > 1:
        raise AnalysisError(_SEVERAL)
    if matrices and matrices[0][1]:
        raise AnalysisError("is a sparse matrix of Octave's; save full(H)")


def check_one_matrix(text: str) -> None:
    end = _END_OF_NESTED.search(text) or _END_OF_MATLABS.search(text)
    names = list(islice(_NAMED_MATRIX.finditer(text), 2))
    if len(names) > 1 or (end and text.rfind("[") >= end.end()):
        raise AnalysisError(_SEVERAL)


def check_spelling(rows: list[Row], lines: list[str]) -> None:
    """For rows of numbers that are all of one width."""
    if all(_PRINTED_POSITION.match(lines[row.line - 1]) for row in rows):
        raise rows[0].error(POSITIONS)
    text = _HALF_OPEN.sub("", "".join(lines))
    if text.count("[") > text.count("]"):
        raise rows[-1].error("the file ends here, before the closing bracket")
    _check_bit_groups(rows)
    _check_tabs(rows, lines)


def _check_bit_groups(rows: list[Row]) -> None:
    if any("".join(row.cells).strip("01") for row in rows):
        return
    for row in rows:
        for cell in row.cells:
            if cell[0] == "0" and int(cell) > 1:
                raise row.error(
                    f"{cell!r} may be several entries, or one in binary; "
                    "separate all entries, and write them in decimal"
                )


def _check_tabs(rows: list[Row], lines: list[str]) -> None:
    """Blank cells for zeros leave rows of one width if the checks are of one weight."""
    if len({lines[row.line - 1].count("\t") for row in rows}) > 1:
        return
    filled = [[bool(cell.strip()) for cell in lines[row.line - 1].split("\t")] for row in rows]
    if (
        all(sum(cells) == len(rows[0].cells) for cells in filled)
        and len(set(map(tuple, filled))) > 1
    ):
        raise rows[0].error(f"entry {filled[0].index(False) + 1} is empty; write 0 for zero")
