"""Lets a format be chosen from lines that are then read again, also from a pipe."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice

from coldspin.replay.traces._lines import Line

_SAMPLE_LINES = 200


class Lookahead:
    """Iterates once over all lines. `sample` holds the first, and `peek` goes on from there."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._unread = iter(lines)
        self.sample = list(islice(self._unread, _SAMPLE_LINES))
        self._peeked = tempfile.TemporaryFile("w+", encoding="utf-8", newline="\n")  # noqa: SIM115

    def peek(self) -> Iterator[Line]:
        """The lines that nobody has seen yet. They wait in a file, so that memory stays flat."""
        for number, line in self._unread:
            self._peeked.write(f"{number} {line}\n")
            yield number, line

    def __iter__(self) -> Iterator[Line]:
        yield from self.sample
        self._peeked.seek(0)
        for stored in self._peeked:
            number, _, line = stored[:-1].partition(" ")
            yield int(number), line
        yield from self._unread

    def close(self) -> None:
        self._peeked.close()
