"""The common and combined logs of Apache and nginx."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

from coldspin.replay.traces._dates import parse_date
from coldspin.replay.traces._lines import Line, TraceError
from coldspin.replay.traces._rows import Format, Row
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
        raise TraceError("this is Envoy's log, which is not read; make a table of it")
    # A spreadsheet doubles the quotes.
    method, target = [*str(entry["request"]).strip('"').split(), "", ""][:2]
    host = _VIRTUAL_HOST.match(line)
    time_ns = parse_date(entry["time"])
    return http_request(
        time_ns, method, host[1] if host else "", target, entry["status"], entry["size"]
    )


def http_request(
    time_ns: int, method: str, host: str, target: str, status: str, sent: str, received: str = "-"
) -> Row:
    """What an entry of any web log asks of the disks. No log says where a range starts."""
    if not (len(status) == 3 and status.isdigit()):
        raise ValueError(f"the status {status!r:.40} is not three digits")
    key = host.lower() + unquote(target.partition("?")[0], "latin-1")
    op = _OPS.get(method.upper(), Op.LOOK) if status.startswith("2") else Op.LOOK
    sizes = {Op.READ: _logged_size(sent), Op.WRITE: _logged_size(received)}
    return Row(time_ns, op, key_number(key), 0, sizes.get(op, 0), status != _PARTIAL_CONTENT)


def _logged_size(text: str) -> int:
    return 0 if text == "-" else parse_count(text, "size")
