"""Showing sizes, times and users' text in a terminal."""

import sys
import time
from collections.abc import Iterable, Sequence

import typer


def printable(text: str) -> str:
    """Control characters are escaped, so that a key cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    """Standard output is kept for what a program would read."""
    print(printable(text), file=sys.stderr, flush=True)


def rows_text(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<8} {printable(text)}" for label, text in rows)


def print_table(header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    """Columns padded to fit. Nothing is wrapped or cut, and no text is taken for markup."""
    lines = [
        [printable(str(cell)) for cell in row] for row in ([header, *rows] if header else rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for index, line in enumerate(lines):
        text = "  ".join(map(str.ljust, line, widths)).rstrip()
        typer.secho(text, bold=bool(header) and index == 0)


def time_text(unix_time: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(unix_time))


def size_text(size: int) -> str:
    for power, unit in ((40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")):
        if size >> power:
            return f"{size / (1 << power):.1f} {unit}"
    return f"{size} B"


def duration_text(seconds: float) -> str:
    for length, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def energy_text(watt_hours: float) -> str:
    return f"{watt_hours / 1000:,.2f} kWh" if abs(watt_hours) >= 1000 else f"{watt_hours:z.1f} Wh"
