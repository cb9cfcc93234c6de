"""A write's headers are read strictly: ignoring one would store or replace the wrong bytes."""

import re

from coldspin.service.s3._call import Call
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._preconditions import date_seconds

COPY_SOURCE = "x-amz-copy-source"
COPY_RANGE = f"{COPY_SOURCE}-range"

_SPAN = re.compile("bytes=([0-9]{0,18})-([0-9]{0,18})")
# A quoted star is meant as a star, but would be compared as a tag.
_TAG = r'((W/)?"[^"*,]+"|[\w-]+)'
_TAGS = re.compile(rf"\*|{_TAG}( *, *{_TAG})*")


def check_write_headers(call: Call) -> None:
    # Without its source, a copy would be taken for a put of no bytes.
    is_put = call.request.method == "PUT" and call.key and COPY_SOURCE not in call.headers
    for name, value in call.headers.items():
        if name.startswith(f"{COPY_SOURCE}-") and is_put:
            raise _invalid(f"{name} needs {COPY_SOURCE}")
        condition = name.removeprefix(f"{COPY_SOURCE}-")
        if condition in ("if-match", "if-none-match") and not _TAGS.fullmatch(value):
            raise _invalid(f"{name} must be * or a list of ETags, not {value!r:.80}")
        is_date = condition in ("if-modified-since", "if-unmodified-since")
        if is_date and date_seconds(value) is None:
            raise _invalid(f"{name} must be an HTTP date, not {value!r:.80}")


def require_length(call: Call) -> None:
    """To HTTP such a request has an empty body, which is seldom what its sender meant."""
    if not {"content-length", "transfer-encoding"} & call.headers.keys():
        raise S3Error("MissingContentLength", "send a Content-Length, or a chunked body")


def copy_span(call: Call, size: int) -> tuple[int, int]:
    """The start and end, end excluded. Unlike a read's range, it is never cut to fit."""
    header = call.headers.get(COPY_RANGE)
    if header is None:
        return 0, size
    span = _SPAN.fullmatch(header)
    if not (span and any(span.groups())):
        raise _invalid(f"{COPY_RANGE} must be bytes=FIRST-LAST, not {header!r:.80}")
    first = int(span[1]) if span[1] else size - int(span[2])
    last = int(span[2]) if all(span.groups()) else size - 1
    if not 0 <= first <= last < size:
        raise _invalid(f"{header} is not a range within the source's {size} bytes")
    return first, last + 1


def _invalid(message: str) -> S3Error:
    return S3Error("InvalidArgument", message)
