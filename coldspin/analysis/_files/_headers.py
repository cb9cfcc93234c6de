"""The shape, and the numbers of rows and columns, that may stand around a plain matrix."""

import re

from coldspin.analysis._files._text import Row, as_number

# Names over the columns with none over the first, as R and pandas write them.
_NAMES_AFTER_A_CORNER = re.compile(r'(?:"")?[,;\t]|"[^"]*+"[ \t]"')
_NAME = re.compile(r'"[^"]++"|[^",;\t]++')


def without_headers(rows: list[Row], lines: list[str]) -> list[Row]:
    """Drop a first line that gives the shape, and the numbering of a data frame."""
    first, *rest = rows
    if not rest or (width := len(rest[0].cells)) <= 2:
        return rows
    if sorted(first.cells) == sorted([str(len(rest)), str(width)]):
        return rest
    numbering = [str(column) for column in range(width)]
    if first.cells == ["", *numbering[:-1]]:
        return _without_first_column(rest)
    if first.cells == numbering[:-1] and _counts([row.cells[0] for row in rest]):
        return _without_first_column(rest)
    above = lines[first.line - 2] if first.line > 1 else ""
    if (
        _counts([row.cells[0] for row in rows])
        and _NAMES_AFTER_A_CORNER.match(above)
        and sum(bool(name.strip()) for name in _NAME.findall(above.removeprefix('""'))) == width - 1
    ):
        return _without_first_column(rows)
    is_binary = all(as_number(cell) in (0, 1) for row in rest for cell in row.cells)
    return rest if first.cells == numbering and is_binary else rows


def doubts(rows: list[Row], lines: list[str]) -> tuple[str, ...]:
    """What was read as part of the matrix, and might not be."""
    notes = []
    if len(rows) > 1 and len(rows[0].cells) > 2 and _counts(rows[0].cells):
        notes.append(f"line {rows[0].line} is read as a row; delete it if it numbers the columns")
    if len(rows) > 2 and _counts([row.cells[0] for row in rows]):
        notes.append("the first column is read as entries; delete it if it numbers the rows")
    after_gaps = [row.line for row in rows[1:] if row.line > 1 and not lines[row.line - 2].strip()]
    if 0 < len(after_gaps) < len(rows) - 1:
        notes.append(
            f"the rows from line {after_gaps[0]} on are read as part of the same matrix; "
            "delete them if they are another"
        )
    return tuple(notes)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [Row(row.line, row.cells[1:]) for row in rows]
