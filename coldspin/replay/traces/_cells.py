"""Cuts lines into cells, and tells requests from the titles, comments and totals around them."""

import csv
import re
from collections.abc import Callable, Iterator

from coldspin.replay.traces._dates import has_month_name
from coldspin.replay.traces._values import find_op

_SEPARATORS = ("\t", ",", ";", "|", " ")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)\s*[,;|\t]")
_TOTAL = re.compile(
    r"[\s\d.,;|\"]*+(?:grand |sub-?)?"
    r"(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|mean|count)\b[^/]*"
    r"|(?:\"?\"?\s*+[,;|\t]){2,}+[\d\s.,\"]++[\s,;|\"]*+",
    re.IGNORECASE,
)

Splitter = Callable[[str], list[str]]


def _splitter(separator: str) -> Splitter:
    def split(line: str) -> list[str]:
        if '"' in line:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return line.split() if separator == " " else line.split(separator)

    return split


def readings(line: str) -> Iterator[tuple[Splitter, list[str]]]:
    """Each way to cut a line into three or more cells."""
    for split in map(_splitter, _SEPARATORS):
        cells = [cell.strip() for cell in split(line)]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) >= 3:
            yield split, cells


def is_comment(line: str) -> bool:
    # A spreadsheet's error value is a damaged request, not a remark.
    return line.startswith(("#", "```")) and not _SPREADSHEET_ERROR.match(line)


def is_data(line: str) -> bool:
    """Whether a line is a request, if perhaps a damaged one, rather than a title."""
    return not is_comment(line) and any(
        sum(re.fullmatch(r"[-+\d.,eE]+", cell) is not None for cell in cells) >= len(cells) / 2
        or (is_time(cells[0]) and any(find_op(cell) is not None for cell in cells[1:]))
        for _, cells in readings(line)
    )


def is_total(line: str) -> bool:
    """Whether a line is a spreadsheet's sum: so labelled, or a lone number after empty cells."""
    words = re.findall(r"[a-zA-Z]{3,}", line)
    return _TOTAL.fullmatch(line) is not None and all(find_op(word) is None for word in words)


def is_time(cell: str) -> bool:
    return cell[:1].isdigit() or (":" in cell and has_month_name(cell))
