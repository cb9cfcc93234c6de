"""Dates with a time of day: ISO 8601, with the month's English name, or all in digits."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

DATE_ORDERS = ("day-first", "month-first")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Not the calendar module's, which follow the locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})(?![a-z])")
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?:utc|gmt|z)?\s*(?:(?P<zone>[+-]\d\d(?::?\d\d)?\b)(?:\s*\([^()]*\))?)?"
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\bat\b|(?<=\d)(st|nd|rd|th|t)\b")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d\d?)\2(\d\d?)(?:,?\s+|t)(.+)")
_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4})(?:,?\s+|t)(.+)")


def is_time_of_day(text: str) -> bool:
    return _CLOCK.fullmatch(text.lower()) is not None


def day_and_month(text: str) -> tuple[int, int] | None:
    """The two numbers before the year, as in 25.03.2026 10:00, in the order that they stand in."""
    date = _YEAR_LAST.match(text.strip().lower())
    return (int(date[1]), int(date[3])) if date else None


def has_month_name(text: str) -> bool:
    return _MONTH.search(text.lower()) is not None


# A busy log has many lines in one second.
@lru_cache(maxsize=256)
def parse_date(text: str, order: str | None = None) -> int:
    """Nanoseconds since 1970. A time with no zone is in UTC. Raises ValueError with the cause."""
    iso = _as_iso(text) if has_month_name(text) else _digits_as_iso(text, order)
    try:
        moment = datetime.fromisoformat(iso.removesuffix(" UTC"))
    except ValueError:
        raise ValueError(
            f"the time {text!r:.40} is neither a number nor a date like 2024-01-31T09:30:00"
        ) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def _digits_as_iso(text: str, order: str | None) -> str:
    lower = text.lower()
    if date := _YEAR_FIRST.fullmatch(lower):
        year, _, month, day, time = date.groups()
    elif order and (date := _YEAR_LAST.fullmatch(lower)):
        day, _, month, year, time = date.groups()
        if order == "month-first":
            day, month = month, day
    else:
        return text.upper().replace("/", "-")
    clock = _CLOCK.fullmatch(time)
    return f"{year}-{month:0>2}-{day:0>2}T{_iso_clock(clock) if clock else time.upper()}"


def _iso_clock(clock: re.Match[str]) -> str:
    hour = int(clock["hour"])
    if clock["half"] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    return f"{hour:02}{clock['rest']}{clock['zone'] or ''}"


def _as_iso(text: str) -> str:
    """The month's name and a year of four digits leave no doubt, in whatever order they stand."""
    lower = text.lower()
    if not (clock := _CLOCK.search(lower)):
        raise ValueError(f"the time {text!r:.40} has no time of day")
    date = _FILLER.sub(" ", f"{lower[: clock.start()]} {lower[clock.end() :]}")
    match sorted(re.findall(r"\d+|[a-z]+", date), key=lambda part: (part.isalpha(), len(part))):
        case [day, year, month] if month in _MONTHS and len(day) <= 2 and len(year) == 4:
            return f"{year}-{_MONTHS[month]:02}-{day:0>2}T{_iso_clock(clock)}"
    raise ValueError(
        f"the time {text!r:.60} needs a day, a year of four digits, and no zone but UTC or "
        "one like +0100"
    )
