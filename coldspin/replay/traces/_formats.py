"""Recognises a trace's format from its first lines."""

from collections.abc import Sequence
from dataclasses import replace

from coldspin.replay.traces._blkparse import blkparse
from coldspin.replay.traces._cells import Splitter, is_comment, is_data, is_time, readings
from coldspin.replay.traces._columns import Columns, columns_from, roles_named
from coldspin.replay.traces._lines import BINARY_DATA, Line, TraceError
from coldspin.replay.traces._lookahead import Lookahead
from coldspin.replay.traces._object_store import object_store
from coldspin.replay.traces._rows import Format, Hints
from coldspin.replay.traces._table import table
from coldspin.replay.traces._values import find_op, is_digit_op, unit_by_size
from coldspin.replay.traces._w3c_log import w3c_log
from coldspin.replay.traces._web_log import web_log

_MSR_COLUMNS = ("time_100ns", "host", "disk", "op", "offset", "size", "response")
_MSR_SHORT_COLUMNS = ("time_100ns", "op", "offset", "size")


def find_format(lines: Lookahead, hints: Hints) -> Format:
    if not lines.sample:
        raise TraceError("it is empty")
    try:
        return _named_table(lines, hints.columns, hints) if hints.columns else _detect(lines, hints)
    except TraceError:
        for number, line in lines.sample:
            if "\0" in line:
                advice = "blkparse turns blktrace's output into text"
                raise TraceError(f"line {number}: {BINARY_DATA} ({advice})") from None
        raise


def _detect(lines: Lookahead, hints: Hints) -> Format:
    sample = lines.sample
    if found := blkparse(sample) or web_log(sample) or w3c_log(sample):
        return found
    near_miss = None
    for index, (number, line) in enumerate(sample):
        if is_data(line):
            if found := _headerless(sample[index:], hints):
                return found
            raise TraceError(
                near_miss
                or f"line {number}: there is no header, and {line!r:.80} fits no known format; "
                "name the columns, as in --columns time,op,offset,size --time-unit ms"
            )
        for split, names in readings(line.lstrip("# ")):
            try:
                columns = columns_from(names)
            except ValueError as error:
                if roles_named(names) >= 2:
                    near_miss = f"line {number}: {error}; name the columns with --columns"
            else:
                body = sample[index + 1 :]
                if columns.op is not None or not _starts_with_header(body):
                    return table(columns, split, body, lines.peek(), hints)
    raise TraceError(near_miss or f"line {sample[0][0]}: found neither a header nor a request")


def _starts_with_header(lines: Sequence[Line]) -> bool:
    """Whether a line names all four roles before any request. Three names above it are a title."""
    for _, line in lines:
        if any(roles_named(names) >= 4 for _, names in readings(line)):
            return True
        if not is_comment(line) and any(is_time(cell) for _, row in readings(line) for cell in row):
            break
    return False


def _headerless(body: Sequence[Line], hints: Hints) -> Format | None:
    """The first line that fits decides, since those above it may be damaged."""
    for split, cells in (each for _, line in body if is_data(line) for each in readings(line)):
        if cells[1].upper().startswith("REST."):
            return object_store(split, body[0][0], hints.time_unit or "ms")
        # Four bare columns could be in any order, unless their clock marks them as MSR's.
        has_clock = unit_by_size(cells[0]) == "100ns"
        names = _MSR_SHORT_COLUMNS if has_clock and len(cells) == 4 else _MSR_COLUMNS
        if len(cells) == len(names) and (
            has_clock or cells[names.index("op")].lower() in ("read", "write")
        ):
            return table(columns_from(names), split, body, (), hints, "MSR Cambridge")
    return None


def _named_table(lines: Lookahead, names: Sequence[str], hints: Hints) -> Format:
    try:
        columns = columns_from(names)
    except ValueError as error:
        raise TraceError(f"--columns: {error}") from None
    sample = lines.sample
    for index, (_, line) in enumerate(sample):
        for split, cells in () if is_comment(line) else readings(line):
            if len(cells) >= len(names) and _fits(line, cells, columns):
                wide = replace(columns, count=len(cells))
                above = (at for at in range(index) if _is_damaged(sample[at][1], wide, split))
                return table(wide, split, sample[next(above, index) :], lines.peek(), hints)
    for number, line in sample:
        if is_data(line):
            raise TraceError(f"line {number}: {line!r:.80} does not fit {','.join(names)}")
    raise TraceError(f"line {sample[0][0]}: found no request that fits {','.join(names)}")


def _fits(line: str, cells: Sequence[str], columns: Columns) -> bool:
    if columns.op is None:
        return is_time(cells[columns.time]) and cells[columns.size][:1].isdigit()
    return _has_op(cells, columns) and (is_data(line) or is_time(cells[columns.time]))


def _has_op(cells: Sequence[str], columns: Columns) -> bool:
    cell = "" if columns.op is None else cells[columns.op]
    return find_op(cell) is not None or is_digit_op(cell)


def _is_damaged(line: str, columns: Columns, split: Splitter) -> bool:
    """Whether a line above the first request that fits is a request too, rather than a title."""
    if is_data(line):
        return True
    if is_comment(line) or len(cells := [cell.strip() for cell in split(line)]) != columns.count:
        return False
    is_op = _has_op(cells, columns)
    return cells[columns.size].isdigit() and (is_op or is_time(cells[columns.time]))
