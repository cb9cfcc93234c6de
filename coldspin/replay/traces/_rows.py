"""What every format takes and gives: the user's hints, and a request for each line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coldspin.replay.traces._dates import DATE_ORDERS
from coldspin.replay.traces._lines import TraceError
from coldspin.replay.traces._values import DIGIT_OPS, NANOSECONDS, Op


@dataclass(frozen=True)
class Hints:
    """What a user says about a trace that the trace leaves open."""

    columns: Sequence[str] | None = None
    time_unit: str | None = None
    zero_is: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None and self.time_unit not in NANOSECONDS:
            raise TraceError(f"unknown time unit {self.time_unit!r}: use {', '.join(NANOSECONDS)}")
        if self.zero_is is not None and self.zero_is not in DIGIT_OPS:
            raise TraceError(f"--zero-is takes read or write, not {self.zero_is!r}")
        if self.date_order is not None and self.date_order not in DATE_ORDERS:
            orders = " or ".join(DATE_ORDERS)
            raise TraceError(f"--date-order takes {orders}, not {self.date_order!r}")


class Row(NamedTuple):
    time_ns: int
    op: Op
    key: int
    offset: int
    size: int
    whole: bool  # a write or delete replaces all that the key held


@dataclass(frozen=True)
class Format:
    """`parse` raises ValueError for a damaged line, which may be skipped. It raises TraceError for
    a line that puts the whole file in doubt.
    """

    name: str
    time_unit: str
    parse: Callable[[str], Row | None]
    first_line: int
    is_unit_assumed: bool = False
    # A daemon's clock starts at 0 with all disks spinning, and so does its replay.
    starts_at_zero: bool = False
    # Whether `parse` wants the comments too.
    has_directives: bool = False
    # What was assumed or left out. It grows as lines are parsed.
    notes: set[str] = field(default_factory=set)
