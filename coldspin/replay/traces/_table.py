"""A table whose columns are known: turns its rows into requests."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from http import HTTPStatus

from coldspin.replay.traces._cells import Splitter, is_comment
from coldspin.replay.traces._clock import Cells, Clock, NumberedCells, table_clock
from coldspin.replay.traces._columns import Columns, plain_name, roles_named
from coldspin.replay.traces._lines import Line, TraceError
from coldspin.replay.traces._rows import Format, Hints, Row
from coldspin.replay.traces._sizes import size_parser
from coldspin.replay.traces._values import Op, find_op, key_number, mostly, parse_op

_ACCESS_LOG_HEADER = {"time", "op", "key", "offset", "size", "blocksize"}
# With two of nginx's own.
_STATUSES = {str(status.value) for status in HTTPStatus} | {"444", "499"}
_COMMON_STATUSES = {"200", "201", "206", "304", "404"}
_FAILURE = re.compile(r"[1345]\d\d")
_LIKE_AN_OP = re.compile(r"(is)?(read|write)|kind|mode|direction|verb|event|command|access(type)?")


def table(
    columns: Columns,
    split: Splitter,
    sample: Sequence[Line],
    later: Iterable[Line],
    hints: Hints,
    name: str | None = None,
) -> Format:
    """`sample` holds the first lines below the header, and `later` the rest."""
    if not sample:
        raise TraceError("it has a header but no requests")
    notes: set[str] = set()
    rows = list(_whole_rows(sample, columns, split))
    clock = table_clock(columns, rows, _whole_rows(later, columns, split), hints, notes)
    is_log = _ACCESS_LOG_HEADER.issubset(map(plain_name, columns.names))
    if name is None:
        name = "coldspin access log" if is_log else "table"
        name += f" with 0 as {hints.zero_is}" * bool(hints.zero_is)
    return Format(
        name,
        clock.unit,
        _parser(columns, split, [cells for _, cells in rows], clock, hints, notes),
        sample[0][0],
        is_unit_assumed=clock.is_unit_assumed and not is_log,
        starts_at_zero=is_log,
        notes=notes,
    )


def _whole_rows(
    lines: Iterable[Line], columns: Columns, split: Splitter
) -> Iterator[NumberedCells]:
    """The rows that can tell how the table is written: no cut line, total or second header."""
    needed = columns.needed
    for number, line in lines:
        cells = [] if is_comment(line) else split(line)
        if len(cells) >= needed and re.search(r"\d", cells[columns.time]):
            yield number, cells


def _parser(
    columns: Columns,
    split: Splitter,
    sample: Sequence[Cells],
    clock: Clock,
    hints: Hints,
    notes: set[str],
) -> Callable[[str], Row | None]:
    needed, header_roles = columns.needed, 3 + (columns.op is not None)
    op_of = _op_parser(columns, sample, hints.zero_is, notes)
    size_of = size_parser("size", columns.size_unit, _column(sample, columns.size), notes)
    offset_of = size_parser("offset", columns.offset_unit, _column(sample, columns.offset), notes)

    def request(cells: Cells) -> Row:
        op = op_of(cells)
        name = "".join([cells[index].strip().casefold() + "/" for index in columns.volume])
        if columns.key is not None:
            name += cells[columns.key].strip()
        # Only reads and writes need a size, and only a volume needs an offset.
        offset = size = 0
        if columns.offset is not None and (columns.key is None or cells[columns.offset].strip()):
            offset = offset_of(cells[columns.offset])
        if op in (Op.READ, Op.WRITE) or cells[columns.size].strip(" -"):
            size = size_of(cells[columns.size])
        whole = columns.key is not None and offset == 0
        return Row(clock.nanoseconds(cells), op, key_number(name), offset, size, whole)

    def parse(line: str) -> Row | None:
        cells = split(line)
        if len(cells) < needed or any(map(str.strip, cells[columns.count :])):
            open_quote = "; a quoted cell must end on its line" * (line.count('"') % 2)
            raise ValueError(f"{len(cells)} cells where {columns.count} are expected{open_quote}")
        try:
            return request(cells)
        except ValueError:
            if roles_named(cells) >= header_roles:
                return None  # the header again, where files were joined
            raise

    return parse


def _op_parser(
    columns: Columns, sample: Sequence[Cells], zero_is: str | None, notes: set[str]
) -> Callable[[Cells], Op]:
    if columns.op is None:
        _check_no_op_is_missed(columns, sample)
        notes.add("no column holds the operation, so all rows are taken as reads")
    status = next((at for at in columns.statuses if _holds_statuses(_column(sample, at))), None)

    def op_of(cells: Cells) -> Op:
        op = Op.READ if columns.op is None else parse_op(cells[columns.op], zero_is)
        if status is not None and status < len(cells) and _FAILURE.fullmatch(_code(cells[status])):
            notes.add(f"a row whose {columns.names[status]!r} is not 2xx touches no disk")
            return Op.LOOK
        return op

    return op_of


def _check_no_op_is_missed(columns: Columns, sample: Sequence[Cells]) -> None:
    for at, name in enumerate(columns.names):
        words = [re.split(r"[\s_]", cell.strip())[0] for cell in _column(sample, at)]
        is_op = [not word[:1].isdigit() and find_op(word) is not None for word in words]
        if at not in columns.used and (
            _LIKE_AN_OP.fullmatch(plain_name(name)) or 2 * sum(is_op) >= len(is_op) > 0
        ):
            raise TraceError(
                f"no column is called op, but {name!r:.40} may hold the operations; "
                "name the columns with --columns"
            )


def _holds_statuses(cells: Sequence[str]) -> bool:
    codes = [_code(cell) for cell in cells if re.search(r"\d", cell)]
    return mostly(code in _STATUSES for code in codes) and not _COMMON_STATUSES.isdisjoint(codes)


def _code(cell: str) -> str:
    return cell.strip().removesuffix(".0")


def _column(sample: Sequence[Cells], at: int | None) -> list[str]:
    return [cells[at] for cells in sample if at is not None and at < len(cells)]
