"""Ranges and entity-tag conditions, as RFC 9110 has them. Tags here carry no quotes."""

import re

from coldspin.service.http._errors import HttpError

_RANGE = re.compile(r"([0-9]{0,30})-([0-9]{0,30})")


def lists_tag(header: str, etag: str | None, *, weak: bool) -> bool:
    """Does If-Match or If-None-Match name `etag`? None is a block that does not exist."""
    if etag is None:
        return False
    tags = [tag.strip() for tag in header.split(",")]
    if weak:
        tags = [tag.removeprefix("W/") for tag in tags]
    return "*" in tags or f'"{etag}"' in tags or etag in tags


def parse_range(header: str | None, size: int) -> tuple[int, int] | None:
    """The start and end, end excluded. None means that the whole block is sent, with 200."""
    unit, _, text = (header or "").partition("=")
    if unit.strip().lower() != "bytes" or "," in text:
        return None
    match = _RANGE.fullmatch(text.strip())
    if not match or not any(match.groups()):
        raise _unsatisfiable(f"{header!r:.80} is not a byte range such as bytes=0-99", size)
    first, last = match.groups()
    if not first:
        if not int(last):
            raise _unsatisfiable("the range asks for the last 0 bytes", size)
        # An empty block satisfies a suffix range, but no Content-Range can say so.
        return (max(0, size - int(last)), size) if size else None
    if last and int(last) < int(first):
        raise _unsatisfiable(f"the range ends at {last}, before it starts at {first}", size)
    if int(first) >= size:
        raise _unsatisfiable(f"the range starts at {first}, but there are {size} bytes", size)
    return int(first), min(size, int(last) + 1) if last else size


def _unsatisfiable(detail: str, size: int) -> HttpError:
    return HttpError(416, detail, {"Content-Range": f"bytes */{size}"})
