"""A table's times: which columns hold them, in what unit, and in what order a date is written."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

from coldspin.replay.traces._columns import Columns, plain_name
from coldspin.replay.traces._dates import day_and_month, is_time_of_day
from coldspin.replay.traces._lines import TraceError
from coldspin.replay.traces._rows import Hints
from coldspin.replay.traces._values import (
    NANOSECONDS,
    are_packed_dates,
    are_spreadsheet_dates,
    is_ambiguous_time,
    mostly,
    parse_count,
    parse_time,
    unit_by_size,
)

_PACKED_DAY = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")
_PACKED_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:[.,]\d+)?)")
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?$")

Cells = Sequence[str]
NumberedCells = tuple[int, Cells]


@dataclass(frozen=True)
class Clock:
    nanoseconds: Callable[[Cells], int]
    unit: str
    is_unit_assumed: bool


def table_clock(
    columns: Columns,
    sample: Sequence[NumberedCells],
    later: Iterable[NumberedCells],
    hints: Hints,
    notes: set[str],
) -> Clock:
    """`later` are the rows after the sample. They are read only to find the order of a date."""
    stated_unit = hints.time_unit or columns.time_unit
    text_of = _time_text(columns, [cells for _, cells in sample], stated_unit, notes)
    times = [(number, text_of(cells).strip()) for number, cells in sample]
    texts = [text for _, text in times]
    _check_commas(times)
    # By the majority, since the first row may be damaged.
    epoch_unit = next((unit for unit, _ in Counter(map(unit_by_size, texts)).most_common(1)), None)
    unit = stated_unit or epoch_unit
    if unit is None:
        _check_numbers_are_no_dates(times, columns.names[columns.time])
    order = hints.date_order
    if order is None and _most_are(day_and_month, texts):
        order = _date_order(chain(times, ((n, text_of(cells)) for n, cells in later)), notes)
    unit_ns = NANOSECONDS[unit or "s"]

    def nanoseconds(cells: Cells) -> int:
        return parse_time(text_of(cells), unit_ns, order)

    is_count = not _most_are(lambda text: ":" in text, texts)
    if columns.date is not None and is_count and epoch_unit is None:
        count = _count_beside_date(nanoseconds, columns, columns.date, notes)
        return Clock(count, unit or "s", unit is None)
    return Clock(nanoseconds, unit or "s", unit is None and is_count)


def _most_are(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    return 2 * sum(bool(test(text)) for text in texts) > len(texts)


def _time_text(
    columns: Columns, sample: Sequence[Cells], stated_unit: str | None, notes: set[str]
) -> Callable[[Cells], str]:
    """Joins the date to the time, if that is a time of day."""
    date, time = columns.date, columns.time
    times = [cells[time].strip() for cells in sample]
    # The seconds of a day have five digits at most.
    is_packed = (
        stated_unit is None
        and date is not None
        and any(len(_cell(cells, date)) >= len("YYYYMMDD") for cells in sample)
        and any(re.fullmatch(r"\d{6}([.,]\d+)?", text) for text in times)
        and mostly(_packed_clock(text) for text in times if text[:1].isdigit())
    )
    if date is None or not (is_packed or _most_are(is_time_of_day, times)):
        return lambda cells: cells[time]
    if is_packed:
        notes.add(
            f"the column {columns.names[time]!r} is read as the time of day, HHMMSS, on the date "
            f"in {columns.names[date]!r}; if it is a count, pass --time-unit"
        )

    def joined(cells: Cells) -> str:
        day, clock = _plain_date(_cell(cells, date)), cells[time].strip()
        if is_packed and (parts := _packed_clock(clock)):
            clock = ":".join(parts.groups())
        if not day or not is_time_of_day(clock):
            return f"{day} and {clock}"  # no time, so the row is named as damaged
        return f"{day} {clock}"

    return joined


@lru_cache(maxsize=16)
def _plain_date(text: str) -> str:
    """A spreadsheet may add midnight to a date, or write 20260304 as it does any number."""
    with suppress(ValueError):
        if packed := _PACKED_DAY.fullmatch(str(parse_count(text, "date"))):
            return "-".join(packed.groups())
    return _MIDNIGHT.sub("", text)


def _cell(cells: Cells, at: int) -> str:
    """A row may end before a column that is not always needed."""
    return cells[at].strip() if at < len(cells) else ""


def _packed_clock(text: str) -> re.Match[str] | None:
    """A spreadsheet drops the leading zeros."""
    digits = len(re.split("[.,]", text)[0])
    return _PACKED_CLOCK.fullmatch("0" * (6 - digits) + text) if digits else None


def _count_beside_date(
    nanoseconds: Callable[[Cells], int], columns: Columns, date: int, notes: set[str]
) -> Callable[[Cells], int]:
    """A count needs no date, unless it starts again each day. Then two dates share some counts."""
    date_name, time_name = columns.names[date], columns.names[columns.time]
    notes.add(f"the column {date_name!r} is not used, since {time_name!r} is read as a count")
    day: str | None = None
    earlier = current = (0, 0)

    def checked(cells: Cells) -> int:
        nonlocal day, earlier, current
        time_ns = nanoseconds(cells)
        if _cell(cells, date) != day:
            earlier = current if day is not None else (time_ns, time_ns)
            day, current = _cell(cells, date), (time_ns, time_ns)
        current = min(current[0], time_ns), max(current[1], time_ns)
        if earlier[0] < earlier[1] and earlier[0] < current[1] and current[0] < earlier[1]:
            raise TraceError(
                f"the count in {time_name!r} starts again when {date_name!r} changes; write it as "
                "a time of day like 09:30:00, or leave the date out with --columns"
            )
        return time_ns

    return checked


def _date_order(times: Iterable[tuple[int, str]], notes: set[str]) -> str:
    """The first number over 12 shows which is the day. Within one day it does not matter."""
    days: set[str] = set()
    unclear = None
    for number, text in times:
        if parts := day_and_month(text):
            if min(parts) <= 12 < max(parts) <= 31:
                order = "day-first" if parts[0] > 12 else "month-first"
                notes.add(f"dates are read {order}, as line {number} shows")
                return order
            if parts[0] != parts[1]:
                unclear = unclear or f"line {number}: the date in {text.strip()!r:.40}"
        if len(days) < 2 and ":" in text:
            days.add(re.split(r"[\sT]", text.strip())[0])
    if unclear and len(days) > 1:
        raise TraceError(
            f"{unclear} may have the day or the month first, and no other date shows which; "
            "pass --date-order day-first or --date-order month-first"
        )
    return "day-first"


def _check_numbers_are_no_dates(times: Sequence[tuple[int, str]], column: str) -> None:
    texts = [text for _, text in times]
    if are_spreadsheet_dates(texts):
        cause = "a spreadsheet's day number; save times as dates"
    elif are_packed_dates(texts):
        cause = "a date with no separators; write it like 2024-01-31T09:30:00"
    elif plain_name(column) == "date" and mostly(map(_PACKED_DAY.fullmatch, texts)):
        cause = 'a date with no time of day; name the column of the clock "time"'
    else:
        return
    raise TraceError(
        f"line {times[0][0]}: the time {texts[0]!r} looks like {cause}, "
        "or pass --time-unit if it is a number"
    )


def _check_commas(times: Sequence[tuple[int, str]]) -> None:
    """Refuse times like 1,250 unless another, like 0,5, shows that the comma is a decimal mark."""
    unclear = [(number, text) for number, text in times if is_ambiguous_time(text)]
    decimals = [text for _, text in times if re.fullmatch(r"\d+,\d+", text)]
    if unclear and len(decimals) == len(unclear):
        number, text = unclear[0]
        raise TraceError(
            f"line {number}: the comma in the time {text!r} may mark decimals or thousands; "
            "write times with a decimal point and no grouping"
        )
