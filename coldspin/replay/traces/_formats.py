"""Recognises a trace's format from its first lines, and turns its lines into requests."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from coldspin.replay.traces._blkparse import blkparse
from coldspin.replay.traces._columns import (
    Columns,
    columns_from,
    plain_name,
    roles_named,
)
from coldspin.replay.traces._dates import has_month_name
from coldspin.replay.traces._lines import TraceError
from coldspin.replay.traces._rows import Format, Line, Row
from coldspin.replay.traces._values import (
    DIGIT_OPS,
    NANOSECONDS,
    Op,
    are_packed_dates,
    are_spreadsheet_dates,
    find_op,
    is_ambiguous_time,
    is_digit_op,
    key_number,
    parse_count,
    parse_op,
    parse_time,
    unit_by_size,
)
from coldspin.replay.traces._web_log import web_log

_SAMPLE_LINES = 200
_SEPARATORS = ("\t", ",", ";", "|", " ")
_ACCESS_LOG_HEADER = {"time", "op", "key", "offset", "size", "blocksize"}
_MSR_COLUMNS = ("time_100ns", "host", "disk", "op", "offset", "size", "response")
_MSR_SHORT_COLUMNS = ("time_100ns", "op", "offset", "size")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)\s*[,;|\t]")

Splitter = Callable[[str], list[str]]


@dataclass(frozen=True)
class Hints:
    """What a user says about a trace that the trace leaves open."""

    columns: Sequence[str] | None = None
    time_unit: str | None = None
    zero_is: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None and self.time_unit not in NANOSECONDS:
            raise TraceError(f"unknown time unit {self.time_unit!r}: use {', '.join(NANOSECONDS)}")
        if self.zero_is is not None and self.zero_is not in DIGIT_OPS:
            raise TraceError(f"--zero-is takes read or write, not {self.zero_is!r}")


def read_rows(lines: Iterable[Line], hints: Hints) -> tuple[Format, Iterator[tuple[int, Row]]]:
    """The format, and each request with its line number."""
    lines = iter(lines)
    sample = list(islice(lines, _SAMPLE_LINES))
    if not sample:
        raise TraceError("it is empty")
    found = _named_table(sample, hints.columns, hints) if hints.columns else _detect(sample, hints)
    return found, _parse_all(found, chain(sample, lines))


def _parse_all(found: Format, lines: Iterable[Line]) -> Iterator[tuple[int, Row]]:
    for number, line in lines:
        if number >= found.first_line and not _is_comment(line):
            try:
                row = found.parse(line)
            except (ValueError, csv.Error) as error:
                raise TraceError(f"line {number}: {error}") from None
            if row is not None:
                yield number, row


def _is_comment(line: str) -> bool:
    # A spreadsheet's error value is a damaged request, not a remark.
    return line.startswith(("#", "```")) and not _SPREADSHEET_ERROR.match(line)


def _splitter(separator: str) -> Splitter:
    def split(line: str) -> list[str]:
        if '"' in line:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return line.split() if separator == " " else line.split(separator)

    return split


def _readings(line: str) -> Iterator[tuple[Splitter, list[str]]]:
    """Each way to cut a line into three or more cells."""
    for split in map(_splitter, _SEPARATORS):
        cells = [cell.strip() for cell in split(line)]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) >= 3:
            yield split, cells


def _is_data(line: str) -> bool:
    """Whether a line is a request, if perhaps a damaged one, rather than a title."""
    return not _is_comment(line) and any(
        sum(re.fullmatch(r"[-+\d.,eE]+", cell) is not None for cell in cells) >= len(cells) / 2
        or (_is_time(cells[0]) and any(find_op(cell) is not None for cell in cells[1:]))
        for _, cells in _readings(line)
    )


def _is_time(cell: str) -> bool:
    return cell[:1].isdigit() or (":" in cell and has_month_name(cell))


def _detect(sample: Sequence[Line], hints: Hints) -> Format:
    if found := blkparse(sample) or web_log(sample):
        return found
    near_miss = None
    for index, (number, line) in enumerate(sample):
        if _is_data(line):
            if found := _headerless(number, line, hints):
                return found
            raise TraceError(
                near_miss
                or f"line {number}: there is no header, and {line!r:.80} fits no known format; "
                "name the columns, as in --columns time,op,offset,size --time-unit ms"
            )
        for split, names in _readings(line.lstrip("# ")):
            try:
                columns = columns_from(names)
            except ValueError as error:
                if roles_named(names) >= 2:
                    near_miss = f"line {number}: {error}; name the columns with --columns"
            else:
                return _headed_table(names, columns, split, sample[index + 1 :], hints)
    raise TraceError(near_miss or f"line {sample[0][0]}: found neither a header nor a request")


def _headerless(number: int, line: str, hints: Hints) -> Format | None:
    for split, cells in _readings(line):
        if cells[1].upper().startswith("REST."):
            return _object_store(split, number, hints.time_unit or "ms")
        # Four bare columns could be in any order, unless their clock marks them as MSR's.
        is_short = len(cells) == len(_MSR_SHORT_COLUMNS) and unit_by_size(cells[0]) == "100ns"
        columns = columns_from(_MSR_SHORT_COLUMNS if is_short else _MSR_COLUMNS)
        if len(cells) == columns.count and (
            unit_by_size(cells[0]) == "100ns" or cells[columns.op].lower() in ("read", "write")
        ):
            unit = hints.time_unit or "100ns"
            parse = _table_parser(columns, split, unit, hints.zero_is)
            return Format("MSR Cambridge", unit, parse, number)
    return None


def _named_table(sample: Sequence[Line], names: Sequence[str], hints: Hints) -> Format:
    try:
        columns = columns_from(names)
    except ValueError as error:
        raise TraceError(f"--columns: {error}") from None
    for index, (number, line) in enumerate(sample):
        is_data = _is_data(line)
        for split, cells in () if _is_comment(line) else _readings(line):
            if len(cells) >= len(names) and (
                _is_op(cells[columns.op]) and (is_data or _is_time(cells[columns.time]))
            ):
                wide = replace(columns, count=len(cells))
                above = (at for at in range(index) if _is_damaged(sample[at][1], wide, split))
                return _headed_table(names, wide, split, sample[next(above, index) :], hints)
        if is_data:
            raise TraceError(f"line {number}: {line!r:.80} does not fit {','.join(names)}")
    raise TraceError(f"line {sample[0][0]}: found no request that fits {','.join(names)}")


def _is_op(cell: str) -> bool:
    return find_op(cell) is not None or is_digit_op(cell)


def _is_damaged(line: str, columns: Columns, split: Splitter) -> bool:
    """Whether a line is a request with one bad cell, rather than a title."""
    if _is_comment(line) or len(cells := [cell.strip() for cell in split(line)]) != columns.count:
        return False
    is_op = _is_op(cells[columns.op])
    return cells[columns.size].isdigit() and (is_op or _is_time(cells[columns.time]))


def _headed_table(
    names: Sequence[str],
    columns: Columns,
    split: Splitter,
    body: Sequence[Line],
    hints: Hints,
) -> Format:
    if not body:
        raise TraceError("it has a header but no requests")
    rows = [(number, split(line)) for number, line in body if not _is_comment(line)]
    times = [(number, cells[columns.time]) for number, cells in rows if len(cells) > columns.time]
    _check_commas(times)
    is_log = _ACCESS_LOG_HEADER.issubset(map(plain_name, names))
    first_time = times[0][1] if times else ""
    unit = hints.time_unit or columns.time_unit or unit_by_size(first_time)
    if unit is None and are_spreadsheet_dates([text for _, text in times]):
        raise TraceError(
            f"line {times[0][0]}: the time {first_time!r} looks like a spreadsheet's day number; "
            "save times as dates, or pass --time-unit s if they are seconds"
        )
    if unit is None and are_packed_dates([text for _, text in times]):
        raise TraceError(
            f"line {times[0][0]}: the time {first_time!r} looks like a date with no separators; "
            "write it like 2024-01-31T09:30:00, or pass --time-unit if it is a number"
        )
    name = "coldspin access log" if is_log else "table"
    return Format(
        f"{name} with 0 as {hints.zero_is}" if hints.zero_is else name,
        unit or "s",
        _table_parser(columns, split, unit or "s", hints.zero_is),
        body[0][0],
        is_unit_assumed=unit is None and not is_log and ":" not in first_time,
        starts_at_zero=is_log,
    )


def _check_commas(times: Sequence[tuple[int, str]]) -> None:
    """Refuse times like 1,250 unless another, like 0,5, shows that the comma is a decimal mark."""
    unclear = [(number, text) for number, text in times if is_ambiguous_time(text)]
    decimals = [text for _, text in times if re.fullmatch(r"\s*\d+,\d+\s*", text)]
    if unclear and len(decimals) == len(unclear):
        number, text = unclear[0]
        raise TraceError(
            f"line {number}: the comma in the time {text!r} may mark decimals or thousands; "
            "write times with a decimal point and no grouping"
        )


def _table_parser(
    columns: Columns, split: Splitter, unit: str, zero_is: str | None
) -> Callable[[str], Row | None]:
    unit_ns = NANOSECONDS[unit]
    used = (columns.time, columns.op, columns.size, columns.offset, columns.key, *columns.volume)
    needed = 1 + max(index for index in used if index is not None)

    def parse(line: str) -> Row | None:
        cells = split(line)
        if len(cells) < needed or any(map(str.strip, cells[columns.count :])):
            open_quote = "; a quoted cell must end on its line" * (line.count('"') % 2)
            raise ValueError(f"{len(cells)} cells where {columns.count} are expected{open_quote}")
        op = find_op(cells[columns.op])
        if op is None and roles_named(cells) >= 4:
            return None  # the header again, where files were joined
        op = parse_op(cells[columns.op], zero_is) if op is None else op
        name = "".join([cells[index].strip().casefold() + "/" for index in columns.volume])
        if columns.key is not None:
            name += cells[columns.key].strip()
        # Only reads and writes need a size, and only a volume needs an offset.
        offset = size = 0
        if columns.offset is not None and (columns.key is None or cells[columns.offset].strip()):
            offset = parse_count(cells[columns.offset], "offset") * columns.offset_unit_bytes
        if op in (Op.READ, Op.WRITE) or cells[columns.size].strip(" -"):
            size = parse_count(cells[columns.size], "size") * columns.size_unit_bytes
        whole = columns.key is not None and offset == 0
        time_ns = parse_time(cells[columns.time], unit_ns)
        return Row(time_ns, op, key_number(name), offset, size, whole)

    return parse


def _object_store(split: Splitter, first_line: int, unit: str) -> Format:
    def parse(line: str) -> Row:
        cells = [cell for cell in map(str.strip, split(line)) if cell]
        if len(cells) not in (3, 4, 6):
            raise ValueError("expected time, operation, key, size and perhaps a byte range")
        op = parse_op(cells[1])
        if len(cells) == 3 and op in (Op.READ, Op.WRITE):
            raise ValueError("the size is missing")
        offset, size = 0, parse_count(cells[3], "size") if len(cells) > 3 else 0
        if len(cells) == 6:
            offset, last = parse_count(cells[4], "range start"), parse_count(cells[5], "range end")
            size = last - offset + 1
            if size < 0:
                raise ValueError(f"the range {offset} to {last} ends before it starts")
        time_ns = parse_time(cells[0], NANOSECONDS[unit])
        return Row(time_ns, op, key_number(cells[2]), offset, size, whole=len(cells) < 6)

    return Format("IBM object store", unit, parse, first_line)
