"""The common and combined logs of Apache and nginx."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

from coldspin.replay.traces._dates import parse_date
from coldspin.replay.traces._rows import Format, Line, Row
from coldspin.replay.traces._values import Op, key_number, parse_count

_ENTRY = re.compile(
    r'(?>.*?\[(?P<time>\d[^\[\]]{14,40})\]\s+")(?P<request>(?:[^\\]|\\.)*?)"'
    r"\s+(?P<status>\d{3})\s+(?P<size>[^\s\"]+)"
)
_PART_OF_ENTRY = re.compile(r'\[\d+/\w+/\d|\sHTTP/\d[.\d]*"')
# A log of all virtual hosts starts with one's name, then three more fields. An address with no
# port there is a proxy's.
_VIRTUAL_HOST = re.compile(r"(?![\d.]+\s)([\w.-]+)(?::\d+)?\s+(?!-)(?:\S+\s+){3}\[")
# Envoy's log starts with the time, and has flags where the size would be.
_ENVOY_SIZES = re.compile(r'(?:\s\S+){0,3}?(?:\s\d+){3}\s[\d-]+\s"')
_OPS = {"GET": Op.READ, "PUT": Op.WRITE, "DELETE": Op.DELETE}
_PARTIAL_CONTENT = "206"


def web_log(sample: Sequence[Line]) -> Format | None:
    if not any(_ENTRY.match(line) for _, line in sample):
        return None
    # A damaged first entry is no title.
    first = next(n for n, line in sample if _PART_OF_ENTRY.search(line) or _ENTRY.match(line))
    return Format("web server log", "s", _parse, first)


def _parse(line: str) -> Row:
    if not (entry := _ENTRY.match(line)):
        raise ValueError(f'{line!r:.80} lacks the [time] "request" status and size of a web log')
    if line.startswith("[") and _ENVOY_SIZES.match(line, entry.end()):
        raise ValueError("this is Envoy's log, which is not read; make a table of it")
    # A spreadsheet doubles the quotes.
    method, target = [*str(entry["request"]).strip('"').split(), "", ""][:2]
    host = _VIRTUAL_HOST.match(line)
    key = (host[1].lower() if host else "") + unquote(target.partition("?")[0], "latin-1")
    op = _OPS.get(method.upper(), Op.LOOK) if entry["status"].startswith("2") else Op.LOOK
    sent = 0 if entry["size"] == "-" else parse_count(entry["size"], "size")
    # The size is the answer's. That of an upload is not logged, nor where a range starts.
    size = sent if op is Op.READ else 0
    whole = entry["status"] != _PARTIAL_CONTENT
    return Row(parse_date(entry["time"]), op, key_number(key), 0, size, whole)
