"""Parses a trace's lines, and passes over a bounded number of damaged ones."""

import csv
from collections.abc import Iterable, Iterator

from coldspin.replay.traces._cells import is_comment, is_total
from coldspin.replay.traces._lines import BINARY_DATA, Line, TraceError
from coldspin.replay.traces._rows import Format, Row

# One damaged line may be skipped in this many.
_LINES_FOR_EACH_SKIP = 100
# Damage comes in bursts, so up to this many lines are judged only at the end of the file.
_BURST_LINES = 100
_NAMED_LINES = 3


def parse_lines(found: Format, lines: Iterable[Line]) -> Iterator[tuple[int, Row]]:
    """Each request with its line number. What was left out is added to the format's notes."""
    requests, damaged, totals = 0, _LeftOut(), _LeftOut()
    for number, line in lines:
        is_binary = "\0" in line
        if number < found.first_line and not is_binary:
            continue
        try:
            if is_binary:
                raise ValueError(BINARY_DATA)
            row = found.parse(line) if found.has_directives or not is_comment(line) else None
        except TraceError as error:
            raise TraceError(f"line {number}: {error}") from None
        except (ValueError, csv.Error) as error:
            # There cannot be more sums than there is to add up.
            if totals.count < requests and is_total(line):
                totals.add(f"line {number}")
            else:
                damaged.add(f"line {number}: {error}")
                if damaged.count > _BURST_LINES:
                    _check_share(damaged, requests)
        else:
            if row is not None:
                requests += 1
                yield number, row
    _check_share(damaged, requests)
    if damaged.count:
        count = f"{damaged.count:,} of {damaged.count + requests:,} lines"
        found.notes.add(f"skipped {count} as damaged: {damaged}")
    if totals.count:
        found.notes.add(f"a row of totals is no request, and is left out: {totals}")


class _LeftOut:
    """Counts lines, and names the first few."""

    def __init__(self) -> None:
        self.count = 0
        self.named: list[str] = []

    def add(self, description: str) -> None:
        self.count += 1
        if self.count <= _NAMED_LINES:
            self.named.append(description)

    def __str__(self) -> str:
        others = self.count - len(self.named)
        return "; ".join(self.named) + f"; and {others:,} more" * bool(others)


def _check_share(damaged: _LeftOut, requests: int) -> None:
    lines = damaged.count + requests
    if damaged.count * _LINES_FOR_EACH_SKIP > lines:
        raise TraceError(
            f"{damaged.named[0]} (damaged lines: {damaged.count:,} of {lines:,} read; "
            f"at most 1 in {_LINES_FOR_EACH_SKIP} is skipped)"
        )
