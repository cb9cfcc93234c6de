"""A plain matrix: one row on each line, or in each pair of brackets."""

import re
from collections import Counter

import numpy as np

from coldspin.analysis._files._headers import doubts, without_headers
from coldspin.analysis._files._lists import check_for_lists
from coldspin.analysis._files._lookalikes import check_one_matrix, check_spelling
from coldspin.analysis._files._text import Row, split_rows
from coldspin.analysis._files._written import ABSENT, MAX_LABEL, Written
from coldspin.analysis._matrix import MAX_SIDE, check_shape

_POLYNOMIAL = re.compile(
    r"poly(?:nomial)?[\"']?[ \t]*+[:=][ \t]*+(0x[\da-f]{1,9}|[1-9]\d{0,8})\b", re.I
)
_END_OF_ROW = re.compile(r";|\\\\|\)[ ,]*+\(")
_TRANSPOSED = re.compile(r"\](?:\.?'|\)?\.T)[\s;]*+\Z")


def parse_plain(rows: list[Row], text: str) -> Written:
    """`text` is the whole file, for what the rows leave out."""
    check_one_matrix(text)
    rows = _rows_within(rows[0], text) if len(rows) == 1 else rows
    rows = [
        Row(row.line, list(row.cells[0])) if len(row.cells) == 1 and _is_bits(row.cells[0]) else row
        for row in rows
    ]
    lines = text.split("\n", rows[-1].line)
    rows = without_headers(rows, lines)
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    check_shape(len(rows), width)
    matrix, sign_of_powers = [], None
    for row in rows:
        numbers = row.numbers(ABSENT)
        if len(numbers) != width:
            raise row.error(f"this row has {len(numbers)} entries, but others have {width}")
        if max(numbers) > MAX_LABEL:
            raise row.error(f"entry {max(numbers)} is outside GF(256), the largest field")
        if ABSENT in numbers and not sign_of_powers:
            at = numbers.index(ABSENT)
            sign_of_powers = f"line {row.line}: entry {at + 1} is {row.cells[at]!r}"
        matrix.append(numbers)
    doubts_of_lists = check_for_lists(rows[0], matrix)
    check_spelling(rows, lines)
    mention = _POLYNOMIAL.search(text)
    entries = np.array(matrix, dtype=np.int16)
    is_transposed = _TRANSPOSED.search(text) and "'[" not in text
    return Written(
        entries.T if is_transposed else entries,
        sign_of_powers=sign_of_powers,
        mentioned_polynomial=int(mention[1], 0) if mention else None,
        notes=doubts(rows, lines) + doubts_of_lists,
    )


def _rows_within(only: Row, text: str) -> list[Row]:
    """One line may hold all the rows, as tuples or with MATLAB's or LaTeX's ends of rows."""
    line = text.split("\n", only.line)[only.line - 1]
    rows = split_rows(_END_OF_ROW.sub("\n", line, count=MAX_SIDE))
    if len(rows) < 2 or any(len(row.cells) < 2 for row in rows):
        return [only]
    return [Row(only.line, row.cells) for row in rows]


def _is_bits(cell: str) -> bool:
    return re.fullmatch(r"[01]{2,}", cell) is not None
