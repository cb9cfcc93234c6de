"""Reading and writing S3's XML documents."""

import re
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring
from starlette.responses import Response

from coldspin.service.s3._errors import S3Error

MAX_BODY_BYTES = 4 << 20
MEDIA_TYPE = "application/xml"
DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'

_NAMESPACE = ' xmlns="http://s3.amazonaws.com/doc/2006-03-01/"'
# A parser would change a bare carriage return, so control characters go by number too.
_SPECIAL = re.compile("[&<>\x00-\x1f\ufffe\uffff]")
# XML 1.0 cannot hold these, not even by number.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class ListedName(str):
    """A name that is written exactly, even if XML forbids one of its characters. S3 does the same.

    A client acts on what is listed, so it must fail or ask for URL encoding, not get another name.
    """


def echo(key: str) -> str | None:
    """The request's own key, which an answer leaves out if XML cannot hold it."""
    return None if _FORBIDDEN.search(key) else key


def parse(body: bytes, root: str) -> Element:
    """Tags lose their namespace. A document type, and so any entity, is refused."""
    try:
        document = fromstring(body, forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        if character := _FORBIDDEN.search(body.decode(errors="replace")):
            raise malformed(
                f"XML cannot hold {character[0]!r}; name such a key in a request of its own"
            ) from None
        raise malformed(f"the body is not plain XML: {error}") from None
    for element in document.iter():
        element.tag = element.tag.rpartition("}")[2]
    if document.tag != root:
        raise malformed(f"the body is a {document.tag!r:.60}, not a {root}")
    return document


def children(
    element: Element, once: Collection[str], many: Collection[str] = ()
) -> dict[str, Element]:
    """Those that may occur once, by tag. Any that the caller would overlook is refused."""
    found: dict[str, Element] = {}
    if "".join([element.text or "", *(child.tail or "" for child in element)]).strip():
        raise malformed(f"{element.tag} holds elements, not text")
    for child in element:
        if child.tag in found:
            raise malformed(f"{element.tag} has {child.tag} twice")
        if child.tag in once:
            found[child.tag] = child
        elif child.tag not in many:
            raise malformed(f"{child.tag!r:.60} has no meaning in {element.tag}")
    return found


def repeated(element: Element, tag: str) -> list[Element]:
    children(element, (), [tag])
    return list(element)


def text_of(element: Element) -> str:
    if len(element):
        raise malformed(f"{element.tag} holds text, not elements")
    return element.text or ""


def texts(element: Element, tags: Collection[str]) -> dict[str, str]:
    return {tag: text_of(child) for tag, child in children(element, tags).items()}


def seconds_in(name: str, text: str) -> float:
    """An ISO 8601 time, in UTC unless it says otherwise."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise malformed(f"{name} must be an ISO 8601 time, not {text!r:.40}") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def malformed(cause: str) -> S3Error:
    return S3Error("MalformedXML", cause)


def document(
    root: str,
    content: Mapping[str, object] | str,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
) -> Response:
    """A list repeats its tag, and None leaves it out. Attributes may follow a tag."""
    start = f"<{root}{'' if root == 'Error' else _NAMESPACE}>"
    body = f"{start}{''.join(_inner(content))}</{root}>".encode(errors="backslashreplace")
    return Response(DECLARATION + body, status, headers, MEDIA_TYPE)


def timestamp(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def _inner(content: object) -> Iterator[str]:
    if not isinstance(content, Mapping):
        text = str(content).lower() if isinstance(content, bool) else str(content)
        yield _SPECIAL.sub(_by_number if isinstance(content, ListedName) else _well_formed, text)
        return
    for tag, value in content.items():
        for item in value if isinstance(value, list) else [value]:
            if item is not None:
                yield f"<{tag}>{''.join(_inner(item))}</{tag.partition(' ')[0]}>"


def _by_number(character: re.Match[str]) -> str:
    return f"&#{ord(character[0])};"


def _well_formed(character: re.Match[str]) -> str:
    if _FORBIDDEN.match(character[0]):
        return character[0].encode("unicode_escape").decode()
    return _by_number(character)
