"""Progress in bytes: bars on a terminal, and otherwise a line now and then."""

import sys
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from coldspin.cli.console._text import duration_text, say, size_text

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LINE_SECONDS = 10


class Reading(NamedTuple):
    done: int
    # 0 while it is not known.
    total: int
    per_second: float | None

    @classmethod
    def of(cls, task: Mapping[str, Any]) -> "Reading":
        return cls(task["done_bytes"], task["total_bytes"], task["bytes_per_second"])

    @classmethod
    def since(cls, began: float, done: int, total: int) -> "Reading":
        seconds = time.monotonic() - began
        return cls(done, total, done / seconds if seconds >= 1 else None)

    def __str__(self) -> str:
        if not (self.done or self.total):
            return "starting"
        text = size_text(self.done) + (f" of {size_text(self.total)}" if self.total else "")
        if self.per_second:
            text += f", {size_text(int(self.per_second))}/s"
            if self.total > self.done:
                text += f", {duration_text((self.total - self.done) / self.per_second)} left"
        return text


class Meter:
    def __init__(self, *, has_lines: bool = True, has_bars: bool = True) -> None:
        self._has_lines = has_lines
        self._bars = _bars() if has_bars and sys.stderr.isatty() else None
        self._tasks: dict[str, TaskID] = {}
        self._line_due: dict[str, float] = {}

    def __enter__(self) -> Self:
        if self._bars is not None:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars is not None:
            self._bars.stop()

    def show(self, readings: Mapping[str, Reading]) -> None:
        if self._bars is not None:
            self._draw(self._bars, readings)
        elif self._has_lines:
            for label, reading in readings.items():
                if reading.total and time.monotonic() >= self._line_due.get(label, 0):
                    say(f"{label}: {reading}")
                    self._line_due[label] = time.monotonic() + _LINE_SECONDS

    def _draw(self, bars: "Progress", readings: Mapping[str, Reading]) -> None:
        for label in self._tasks.keys() - readings.keys():
            bars.remove_task(self._tasks.pop(label))
        for label, reading in readings.items():
            if label not in self._tasks:
                self._tasks[label] = bars.add_task(label, total=None, text=str(reading))
            done, total = reading.done, reading.total or None
            bars.update(self._tasks[label], completed=done, total=total, text=str(reading))


def _bars() -> "Progress | None":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True, soft_wrap=True)
    if not console.is_interactive:
        return None
    return Progress(
        TextColumn("{task.description}"),
        BarColumn(24),
        TextColumn("{task.fields[text]}"),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
