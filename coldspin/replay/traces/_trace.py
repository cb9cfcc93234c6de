"""A trace, parsed once and spooled to a temporary file, so that memory stays flat."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from coldspin.replay.traces._formats import find_format
from coldspin.replay.traces._lines import TraceError, read_lines
from coldspin.replay.traces._lookahead import Lookahead
from coldspin.replay.traces._rows import Hints, Row
from coldspin.replay.traces._skipping import parse_lines
from coldspin.replay.traces._values import Op

# Rows may be this far out of time order.
REORDER_ROWS = 65_536
MAX_REQUEST_BYTES = 1 << 40
MAX_SPAN_DAYS = 3650
# A longer span, in a file that does not state its unit, is more likely a finer unit.
_MAX_ASSUMED_SPAN_DAYS = 45
_DAY_NS = 86_400 * 10**9

# Requests with the same time sort by the other fields, so their order in the file is immaterial.
_FIELDS = [("time", "i8"), ("op", "u1"), ("key", "u8"), ("offset", "u8"), ("size", "u8")]
_RECORD = np.dtype([*_FIELDS, ("whole", "?"), ("line", "u8")])

Request = tuple[float, int, int, int, int, bool]


@dataclass(frozen=True)
class TraceSummary:
    name: str
    format: str
    time_unit: str
    synthetic: bool
    requests: int
    reads: int
    writes: int
    read_bytes: int
    written_bytes: int
    span_seconds: float
    # What the reader assumed or left out.
    notes: tuple[str, ...] = ()


class Trace:
    """Iterates, any number of times, over (seconds, op, key, offset, size, whole) in time order."""

    def __init__(
        self,
        rows: Iterable[tuple[int, Row]],
        name: str,
        format_name: str,
        time_unit: str = "s",
        *,
        synthetic: bool = False,
        starts_at_zero: bool = False,
        is_unit_assumed: bool = False,
        notes: Iterable[str] = (),
    ) -> None:
        """`notes` is read after the last row."""
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._first_ns = self._last_ns = self._first_key = 0
        self._counts = [0] * len(Op)
        self._bytes = [0] * len(Op)
        try:
            self._write_in_order(_records(rows, starts_at_zero, is_unit_assumed))
        except BaseException:
            self.close()
            raise
        self._origin_ns = min(0, self._first_ns) if starts_at_zero else self._first_ns
        self.end_seconds = (self._last_ns - self._origin_ns) / 1e9
        self.summary = TraceSummary(
            name=name,
            format=format_name,
            time_unit=time_unit,
            synthetic=synthetic,
            requests=sum(self._counts),
            reads=self._counts[Op.READ],
            writes=self._counts[Op.WRITE],
            read_bytes=self._bytes[Op.READ],
            written_bytes=self._bytes[Op.WRITE],
            span_seconds=(self._last_ns - self._first_ns) / 1e9,
            notes=tuple(sorted(notes)),
        )

    def __iter__(self) -> Iterator[Request]:
        position = 0
        while True:
            self._spool.seek(position)
            data = self._spool.read(REORDER_ROWS * _RECORD.itemsize)
            if not data:
                return
            position += len(data)
            records = np.frombuffer(data, _RECORD)
            seconds = (records["time"] - self._origin_ns) / 1e9
            others = (records[name].tolist() for name in ("op", "key", "offset", "size", "whole"))
            yield from zip(seconds.tolist(), *others, strict=True)

    def close(self) -> None:
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write_in_order(self, records: Iterator[tuple[Any, ...]]) -> None:
        waiting = np.empty(0, _RECORD)
        while batch := list(islice(records, REORDER_ROWS)):
            waiting = np.concatenate((waiting, np.array(batch, _RECORD)))
            waiting = waiting[np.lexsort([waiting[name] for name, _ in reversed(_FIELDS)])]
            self._write(waiting[:-REORDER_ROWS])
            waiting = waiting[-REORDER_ROWS:]
        self._write(waiting)
        if not sum(self._counts):
            raise TraceError("it holds no requests")

    def _write(self, records: NDArray[Any]) -> None:
        if not len(records):
            return
        if not sum(self._counts):
            self._first_ns, self._first_key = int(records["time"][0]), int(records["key"][0])
        elif records["time"][0] < self._last_ns:
            raise TraceError(
                f"line {records['line'][0]}: its time is over {REORDER_ROWS:,} rows out of order; "
                "sort the file by time"
            )
        self._last_ns = int(records["time"][-1])
        for op in Op:
            sizes = records["size"][records["op"] == op]
            self._counts[op] += len(sizes)
            self._bytes[op] += int(sizes.sum())
        # With the first key made 0, a volume lies in the same place whatever its format calls it.
        records["key"] ^= np.uint64(self._first_key)
        self._spool.write(records.tobytes())


def _records(
    rows: Iterable[tuple[int, Row]], starts_at_zero: bool, is_unit_assumed: bool
) -> Iterator[tuple[Any, ...]]:
    """Rows within the limits, with times counted from the first so that they fit 64 bits."""
    max_days = _MAX_ASSUMED_SPAN_DAYS if is_unit_assumed else MAX_SPAN_DAYS
    base_ns = 0 if starts_at_zero else None
    for line, (time_ns, op, key, offset, size, whole) in rows:
        if base_ns is None:
            base_ns = time_ns
        if abs(time_ns - base_ns) > max_days * _DAY_NS:
            advice = "give the unit with --time-unit" if is_unit_assumed else "check --time-unit"
            read_as = "read as seconds, " * is_unit_assumed
            raise TraceError(
                f"line {line}: {read_as}its time is over {max_days} days from the start; {advice}"
            )
        if size > MAX_REQUEST_BYTES or offset >> 63:
            raise TraceError(f"line {line}: the size is over 1 TiB, or the offset over 8 EiB")
        yield time_ns - base_ns, op, key, offset, size, whole, line


def open_trace(
    path: Path,
    columns: Sequence[str] | None = None,
    time_unit: str | None = None,
    zero_is: str | None = None,
    date_order: str | None = None,
) -> Trace:
    """Read a trace file. Raises TraceError with the file, the line and the cause."""
    name = "standard input" if str(path) == "-" else path.name
    try:
        hints = Hints(columns, time_unit, zero_is, date_order)
        with closing(Lookahead(read_lines(path))) as lines:
            found = find_format(lines, hints)
            return Trace(
                parse_lines(found, lines),
                name,
                found.name,
                found.time_unit,
                starts_at_zero=found.starts_at_zero,
                is_unit_assumed=found.is_unit_assumed,
                notes=found.notes,
            )
    except TraceError as error:
        raise TraceError(f"{name if str(path) == '-' else path}: {error}") from None
