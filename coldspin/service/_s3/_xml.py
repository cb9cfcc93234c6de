"""Reading and writing S3's XML documents."""

import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring
from starlette.responses import Response

from coldspin.service._s3._errors import S3Error

MAX_BODY_BYTES = 4 << 20

_NAMESPACE = ' xmlns="http://s3.amazonaws.com/doc/2006-03-01/"'
# A parser would change a bare carriage return, so control characters go by number too.
_SPECIAL = re.compile("[&<>\x00-\x1f]")


def parse(body: bytes, root: str) -> Element:
    """Tags lose their namespace. A document type, and so any entity, is refused."""
    try:
        document = fromstring(body, forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        raise S3Error("MalformedXML", f"the body is not plain XML: {error}") from None
    for element in document.iter():
        element.tag = element.tag.rpartition("}")[2]
    if document.tag != root:
        raise S3Error("MalformedXML", f"the body is a {document.tag!r:.60}, not a {root}")
    return document


def document(
    root: str,
    content: Mapping[str, object] | str,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
) -> Response:
    """A list repeats its tag, and None leaves it out."""
    start = f"<{root}{'' if root == 'Error' else _NAMESPACE}>"
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{start}{"".join(_inner(content))}</{root}>'
    return Response(text.encode(errors="backslashreplace"), status, headers, "application/xml")


def timestamp(nanoseconds: int) -> str:
    """Whole seconds, so that it agrees with Last-Modified."""
    return datetime.fromtimestamp(nanoseconds // 10**9, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def _inner(content: object) -> Iterator[str]:
    if not isinstance(content, Mapping):
        text = str(content).lower() if isinstance(content, bool) else str(content)
        yield _SPECIAL.sub(lambda match: f"&#{ord(match[0])};", text)
        return
    for tag, value in content.items():
        for item in value if isinstance(value, list) else [value]:
            if item is not None:
                yield f"<{tag}>{''.join(_inner(item))}</{tag}>"
