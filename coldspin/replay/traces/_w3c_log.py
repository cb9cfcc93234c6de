"""The W3C extended log of IIS and of content networks, whose `#Fields:` line names the columns."""

import re
from collections.abc import Sequence

from coldspin.replay.traces._cells import is_comment, readings
from coldspin.replay.traces._dates import parse_date
from coldspin.replay.traces._lines import Line, TraceError
from coldspin.replay.traces._rows import Format, Row
from coldspin.replay.traces._web_log import http_request

_FIELDS = re.compile(r'"?#\s*Fields:(.*\bcs-uri.*)', re.IGNORECASE)
_NEEDED = ("date", "time", "cs-uri", "sc-bytes")
_OTHER_NAMES = {"cs-uri-stem": "cs-uri", "bytes": "sc-bytes"}
_HOSTS = ("cs-host", "cs(host)", "s-sitename")
_DEFAULTS = {
    "cs-method": ("GET", "the log has no cs-method, so every request is taken as a GET"),
    "sc-status": ("200", "the log has no sc-status, so every request is taken as answered"),
}


def w3c_log(sample: Sequence[Line]) -> Format | None:
    first = next((number for number, line in sample if _FIELDS.match(line)), None)
    if first is None:
        return None
    names: list[str] = []
    notes: set[str] = set()
    defaults = {name: value for name, (value, _) in _DEFAULTS.items()}

    def parse(line: str) -> Row | None:
        # A server that restarts names its fields again, and they may have changed.
        if fields := _FIELDS.match(line):
            names[:] = _field_names(fields[1])
            notes.update(note for name, (_, note) in _DEFAULTS.items() if name not in names)
        if fields or is_comment(line.removeprefix('"')):
            return None
        entry = defaults | dict(zip(names, _cells(line, len(names)), strict=True))
        return http_request(
            parse_date(f"{entry['date']} {entry['time']}"),
            entry["cs-method"],
            next((entry[name] for name in _HOSTS if name in entry), ""),
            entry["cs-uri"],
            entry["sc-status"],
            entry["sc-bytes"],
            received=entry.get("cs-bytes", "-"),
        )

    return Format("W3C extended log", "s", parse, first, has_directives=True, notes=notes)


def _field_names(text: str) -> list[str]:
    names = [_OTHER_NAMES.get(name, name) for name in re.findall(r'[^\s,;|"]+', text.lower())]
    if missing := [name for name in _NEEDED if name not in names]:
        raise TraceError(f"the fields lack {', '.join(missing)}; have the server log them")
    return names


def _cells(line: str, count: int) -> list[str]:
    words = line.split()
    if len(words) == count and '"' not in line:
        return words
    for _, cells in readings(line):
        if len(cells) == count:
            return cells
    raise ValueError(f"{len(words)} cells where #Fields names {count}")
