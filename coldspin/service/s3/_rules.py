"""A bucket's lifecycle rules as they are stored, and when they take effect."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote
from wsgiref.handlers import format_date_time

import msgspec

from coldspin.service.s3._records import modified_seconds, tags_in
from coldspin.store import Record

LIFECYCLE = "lifecycle"
DAY_SECONDS = 24 * 3600


class Rule(msgspec.Struct, frozen=True, omit_defaults=True):
    """Part of the format."""

    id: str
    enabled: bool
    prefix: str = ""
    tags: dict[str, str] = {}
    larger_than: int | None = None
    smaller_than: int | None = None
    expire_days: int | None = None
    expire_at: int | None = None
    abort_days: int | None = None
    # The rule came in the older form, with a Prefix and no Filter, and is given back so.
    bare_prefix: bool = False

    def covers(self, record: Record) -> bool:
        return (
            record.key.startswith(self.prefix)
            and self.tags.items() <= tags_in(record.metadata).items()
            and (self.larger_than is None or record.size > self.larger_than)
            and (self.smaller_than is None or record.size < self.smaller_than)
        )


Rules = tuple[Rule, ...]


class Due(NamedTuple):
    seconds: int
    rule_id: str


def encoded(rules: Sequence[Rule]) -> str:
    return msgspec.json.encode(rules).decode()


def rules_of(bucket: Record) -> Rules:
    """A stand-in has none: the change that was lost may have removed them."""
    return () if bucket.is_stand_in else _decoded(bucket.metadata.get(LIFECYCLE, "[]"))


def expiry(rules: Rules, record: Record) -> Due | None:
    """When an object is to be deleted."""
    times = [
        Due(
            _days_after(record, rule.expire_days) if rule.expire_days else rule.expire_at or 0,
            rule.id,
        )
        for rule in rules
        if rule.enabled and (rule.expire_days or rule.expire_at) and rule.covers(record)
    ]
    return min(times, default=None)


def abort_time(rules: Rules, upload: Record) -> Due | None:
    times = [
        Due(_days_after(upload, rule.abort_days), rule.id)
        for rule in rules
        if rule.enabled and rule.abort_days and upload.metadata["key"].startswith(rule.prefix)
    ]
    return min(times, default=None)


def expiry_headers(rules: Rules, record: Record) -> dict[str, str]:
    if not (rules and (due := expiry(rules, record))):
        return {}
    date = format_date_time(due.seconds)
    return {"x-amz-expiration": f'expiry-date="{date}", rule-id="{quote(due.rule_id)}"'}


def abort_headers(rules: Rules, upload: Record) -> dict[str, str]:
    if not (due := abort_time(rules, upload)):
        return {}
    date = format_date_time(due.seconds)
    return {"x-amz-abort-date": date, "x-amz-abort-rule-id": quote(due.rule_id)}


@lru_cache(maxsize=256)
def _decoded(text: str) -> Rules:
    return msgspec.json.decode(text, type=Rules)


def _days_after(record: Record, days: int) -> int:
    """Rounded up to midnight UTC, as in S3."""
    return (modified_seconds(record) // DAY_SECONDS + days + 1) * DAY_SECONDS
