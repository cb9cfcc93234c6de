"""The tags of objects and buckets."""

from collections.abc import Iterable, Mapping, Sequence
from urllib.parse import parse_qsl
from xml.etree.ElementTree import Element

from starlette.responses import Response

from coldspin.service.s3 import _xml
from coldspin.service.s3._body import required_xml
from coldspin.service.s3._call import Call
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._records import (
    TAG_PREFIX,
    amended,
    require_bucket,
    require_object,
    tag_fields,
    tags_in,
)
from coldspin.service.storage import BUCKETS, objects_of
from coldspin.store import Edit, Lookup

MAX_OBJECT_TAGS, MAX_BUCKET_TAGS = 10, 50

_MAX_NAME_CHARACTERS, _MAX_VALUE_CHARACTERS = 128, 256


async def get_tags(call: Call) -> Response:
    tags = tags_in((await call.find_target()).metadata)
    if not (tags or call.key):
        raise S3Error("NoSuchTagSet", "the bucket has no tags")
    return _xml.document("Tagging", {"TagSet": {"Tag": as_elements(tags)}})


async def put_tags(call: Call) -> Response:
    found = _xml.children(await required_xml(call, "Tagging"), ["TagSet"])
    if not found:
        raise _xml.malformed("Tagging needs a TagSet")
    limit = MAX_OBJECT_TAGS if call.key else MAX_BUCKET_TAGS
    await _set_tags(call, tags_from_xml(_xml.repeated(found["TagSet"], "Tag"), limit))
    return Response(status_code=200 if call.key else 204)


async def delete_tags(call: Call) -> Response:
    await _set_tags(call, {})
    return Response(status_code=204)


def tags_from_header(header: str) -> dict[str, str]:
    if not header:
        return {}
    try:
        pairs = parse_qsl(header.encode("latin-1").decode(), True, errors="strict")
    except ValueError:
        raise S3Error("InvalidTag", "x-amz-tagging must be a query string in UTF-8") from None
    return _checked(pairs, MAX_OBJECT_TAGS)


def tags_from_xml(elements: Iterable[Element], limit: int) -> dict[str, str]:
    fields = [_xml.texts(element, ("Key", "Value")) for element in elements]
    return _checked([(each.get("Key", ""), each.get("Value", "")) for each in fields], limit)


def as_elements(tags: Mapping[str, str]) -> list[dict[str, str]]:
    return [{"Key": name, "Value": value} for name, value in sorted(tags.items())]


def _checked(pairs: Sequence[tuple[str, str]], limit: int) -> dict[str, str]:
    if len(pairs) > limit:
        raise S3Error("InvalidTag", f"there may be at most {limit} tags")
    if len(dict(pairs)) < len(pairs):
        raise S3Error("InvalidTag", "two tags have the same key")
    for name, value in pairs:
        if not 1 <= len(name) <= _MAX_NAME_CHARACTERS or len(value) > _MAX_VALUE_CHARACTERS:
            raise S3Error("InvalidTag", "a tag's key has 1 to 128 characters, its value up to 256")
        # XML could not carry them back.
        if any(character < " " or character in "\ufffe\uffff" for character in name + value):
            raise S3Error("InvalidTag", f"the tag {name!r} has a control character")
    return dict(pairs)


async def _set_tags(call: Call, tags: Mapping[str, str]) -> None:
    def change(lookup: Lookup) -> Sequence[Edit]:
        record = require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        if call.key:
            record = require_object(lookup(objects_of(call.bucket), call.key), call.key)
        return amended(record, TAG_PREFIX, tag_fields(tags))

    await call.context.blocks.commit(change)
