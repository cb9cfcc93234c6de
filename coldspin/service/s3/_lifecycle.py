"""Setting and reading lifecycle rules. A rule deletes data, so all of it must be understood."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from starlette.responses import Response

from coldspin.service.s3 import _rules, _tags, _xml
from coldspin.service.s3._body import required_xml
from coldspin.service.s3._call import Call, whole_number
from coldspin.service.s3._errors import S3Error, not_implemented
from coldspin.service.s3._records import amended, require_bucket
from coldspin.service.s3._rules import DAY_SECONDS, LIFECYCLE, Rule
from coldspin.service.storage import BUCKETS
from coldspin.store import Edit, Lookup, check_text

_MAX_RULES = 100
_MAX_ID_CHARACTERS = 255
_MAX_DAYS = 1_000_000
_LAST_DATE = datetime(9999, 12, 31, tzinfo=UTC).timestamp()
_ABORT = "AbortIncompleteMultipartUpload"
_LARGER, _SMALLER = "ObjectSizeGreaterThan", "ObjectSizeLessThan"
_UNSUPPORTED = ("Transition", "NoncurrentVersionTransition", "NoncurrentVersionExpiration")


async def get_rules(call: Call) -> Response:
    rules = _rules.rules_of(await call.find_bucket())
    if not rules:
        raise S3Error("NoSuchLifecycleConfiguration", "the bucket has no lifecycle rules")
    return _xml.document("LifecycleConfiguration", {"Rule": list(map(_as_element, rules))})


async def put_rules(call: Call) -> Response:
    elements = _xml.repeated(await required_xml(call, "LifecycleConfiguration"), "Rule")
    if not 1 <= len(elements) <= _MAX_RULES:
        raise _xml.malformed(f"a bucket has 1 to {_MAX_RULES} lifecycle rules")
    rules = list(map(_rule, elements))
    if len({rule.id for rule in rules}) < len(rules):
        raise _invalid("two rules have the same ID")
    await _set(call, {LIFECYCLE: _rules.encoded(rules)})
    return Response()


async def delete_rules(call: Call) -> Response:
    await _set(call, {})
    return Response(status_code=204)


async def _set(call: Call, fields: Mapping[str, str]) -> None:
    """Only this makes a stand-in sound again, since only this replaces its doubtful rules."""

    def change(lookup: Lookup) -> Sequence[Edit]:
        bucket = require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
        return amended(bucket, LIFECYCLE, fields, (empty.part(),) if empty else None)

    # A full array refuses even an empty upload, so none is begun without need.
    is_stand_in = (await call.find_bucket()).is_stand_in
    upload = call.context.store.upload() if is_stand_in else nullcontext()
    with upload as empty, call.rule_book.changing():
        await call.context.blocks.commit(change, empty)


def _rule(element: Element) -> Rule:
    for tag in (*_UNSUPPORTED, "ExpiredObjectDeleteMarker"):
        if element.find(f".//{tag}") is not None:
            raise not_implemented(f"{tag} in a lifecycle rule")
    found = _xml.children(element, ("ID", "Status", "Prefix", "Filter", "Expiration", _ABORT))
    text = {t: _xml.text_of(child) for t, child in found.items() if t in ("ID", "Status", "Prefix")}
    if text.get("Status") not in ("Enabled", "Disabled"):
        raise _xml.malformed("a rule's Status is Enabled or Disabled")
    if len(text.get("ID", "")) > _MAX_ID_CHARACTERS:
        raise _invalid(f"a rule's ID has at most {_MAX_ID_CHARACTERS} characters")
    if ("Prefix" in found) == ("Filter" in found):
        raise _xml.malformed(
            "a rule has either a Filter or a Prefix; an empty one means everything"
        )
    limits, tags = _filter(found["Filter"]) if "Filter" in found else (text, {})
    check_text(limits.get("Prefix", ""), "rule's prefix")
    larger, smaller = (
        whole_number(tag, limits[tag].strip()) if tag in limits else None
        for tag in (_LARGER, _SMALLER)
    )
    expiration = _action(found, "Expiration", ("Days", "Date"))
    abort = _action(found, _ABORT, ["DaysAfterInitiation"])
    if not (expiration or abort):
        raise S3Error("InvalidRequest", f"a rule needs an Expiration or an {_ABORT}")
    if abort and (tags or larger is not None or smaller is not None):
        raise S3Error("InvalidRequest", f"{_ABORT} can be limited by a prefix only")
    if larger is not None and smaller is not None and larger >= smaller:
        raise _invalid(f"{_LARGER} must be below {_SMALLER}")
    return Rule(
        id=text.get("ID") or os.urandom(8).hex(),
        enabled=text["Status"] == "Enabled",
        prefix=limits.get("Prefix", ""),
        tags=tags,
        larger_than=larger,
        smaller_than=smaller,
        expire_days=_days(expiration, "Days"),
        expire_at=_midnight(expiration["Date"]) if "Date" in expiration else None,
        abort_days=_days(abort, "DaysAfterInitiation"),
        bare_prefix="Prefix" in found,
    )


def _filter(element: Element) -> tuple[dict[str, str], dict[str, str]]:
    """Its prefix and sizes, by element, and its tags."""
    if len(element) > 1:
        raise _xml.malformed("a Filter joins several conditions in an And")
    if element.find("And") is not None:
        element = _xml.children(element, ["And"])["And"]
    found = _xml.children(element, ("Prefix", _LARGER, _SMALLER), ["Tag"])
    tags = _tags.tags_from_xml(element.findall("Tag"), _tags.MAX_OBJECT_TAGS)
    return {tag: _xml.text_of(child) for tag, child in found.items()}, tags


def _action(found: Mapping[str, Element], tag: str, choices: Sequence[str]) -> dict[str, str]:
    fields = _xml.texts(found[tag], choices) if tag in found else {}
    if tag in found and len(fields) != 1:
        raise _xml.malformed(f"{tag} needs one element: {' or '.join(choices)}")
    return fields


def _days(fields: Mapping[str, str], tag: str) -> int | None:
    days = whole_number(tag, fields[tag].strip()) if tag in fields else None
    if days is not None and not 1 <= days <= _MAX_DAYS:
        raise _invalid(f"{tag} must be from 1 to {_MAX_DAYS}")
    return days


def _midnight(text: str) -> int:
    seconds = _xml.seconds_in("Date", text)
    if not 0 < seconds <= _LAST_DATE or seconds % DAY_SECONDS:
        raise _invalid("Date must be a midnight in UTC, from 1970-01-02 to 9999-12-31")
    return int(seconds)


def _as_element(rule: Rule) -> dict[str, object]:
    limits = {
        "Prefix": rule.prefix or None,
        "Tag": _tags.as_elements(rule.tags) or None,
        _LARGER: rule.larger_than,
        _SMALLER: rule.smaller_than,
    }
    count = sum(each is not None for each in limits.values()) + max(0, len(rule.tags) - 1)
    chosen = {"And": limits} if count > 1 else limits if count else {"Prefix": ""}
    expiration = {
        "Days": rule.expire_days,
        "Date": rule.expire_at and _xml.timestamp(rule.expire_at),
    }
    return {
        "ID": rule.id,
        **({"Prefix": rule.prefix} if rule.bare_prefix else {"Filter": chosen}),
        "Status": "Enabled" if rule.enabled else "Disabled",
        "Expiration": expiration if any(expiration.values()) else None,
        _ABORT: rule.abort_days and {"DaysAfterInitiation": rule.abort_days},
    }


def _invalid(message: str) -> S3Error:
    return S3Error("InvalidArgument", message)
