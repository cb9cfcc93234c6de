"""The values in a trace's cells. Each parser raises ValueError with the cause.

A value that has two meanings raises TraceError, so that its line is never skipped as damaged.
"""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation
from enum import IntEnum
from unicodedata import normalize

import xxhash

from coldspin.replay.traces._dates import has_month_name, parse_date
from coldspin.replay.traces._lines import TraceError

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1, "100ns": 100}

# Clocks that count from a known epoch show their unit by their size, for the years 1995 to 2070.
_EPOCH_RANGES = (
    ("s", 7.9e8, 3.2e9),
    ("ms", 7.9e11, 3.2e12),
    ("us", 7.9e14, 3.2e15),
    ("100ns", 1.24e17, 1.49e17),
    ("ns", 7.9e17, 3.2e18),
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '\u2019\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_PACKED_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){2}(\.\d+)?")
_MAX_DIGITS = 24


class Op(IntEnum):
    """Requests with the same time are taken in this order."""

    DELETE = 0
    WRITE = 1
    FLUSH = 2
    READ = 3
    LOOK = 4  # answered from the index, with no disk


_OP_WORDS = {
    Op.READ: "r rd read reads get rs ra rm 8 08 28 88 a8",
    Op.WRITE: "w wr write writes put post copy set ws wm wsm a 0a 2a 8a aa",
    Op.DELETE: "d del delete discard trim unmap 42",
    Op.FLUSH: "flush",
    Op.LOOK: "head list stat options sync 35",
}
_OPS = {word: op for op, words in _OP_WORDS.items() for word in words.split()}
# What 0 and 1 are, by what 0 is.
DIGIT_OPS = {"read": (Op.READ, Op.WRITE), "write": (Op.WRITE, Op.READ)}
_DIGIT = re.compile(r"[01]([.,]0+)?")


def find_op(text: str) -> Op | None:
    word = text.strip().lower().removeprefix("0x")
    if word.startswith("rest."):
        word = word.split(".")[1]
    return _OPS.get(word)


def is_digit_op(text: str) -> bool:
    return _DIGIT.fullmatch(text.strip()) is not None


def parse_op(text: str, zero_is: str | None = None) -> Op:
    if (op := find_op(text)) is not None:
        return op
    if not (word := text.strip()):
        raise ValueError("the operation is missing")
    if not is_digit_op(word):
        raise ValueError(f"{text!r:.40} is not an operation; write read, write or delete")
    if zero_is is None:
        raise TraceError(
            f"the operation {word!r:.40} is ambiguous, since traces differ in which of 0 and 1 "
            "is a read; pass --zero-is read or --zero-is write"
        )
    return DIGIT_OPS[zero_is][int(word[0])]


def parse_count(text: str, what: str) -> int:
    """A whole number of bytes or sectors, as a program or a spreadsheet writes it."""
    if text.isascii() and text.isdigit() and len(text) < _MAX_DIGITS:
        return int(text)
    text = text.strip()
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        raise TraceError(f"the {what} {text!r} may have thousands or decimals; write digits only")
    number = _decimal(text, what, grouped=_GROUPED.fullmatch(text))
    if number < 0 or number != number.to_integral_value():
        raise ValueError(f"the {what} {text!r:.40} is not a whole number of 0 or more")
    return int(number)


def parse_number(text: str, what: str, is_fraction: bool) -> Decimal:
    """A number of 0 or more. `is_fraction` says that the mark in 1,250 is a decimal one."""
    number = _decimal(text, what, grouped=None if is_fraction else _GROUPED.fullmatch(text))
    if number < 0:
        raise ValueError(f"the {what} {text!r:.40} is not a number of 0 or more")
    return number


def parse_time(text: str, unit_ns: int, date_order: str | None = None) -> int:
    """Nanoseconds, from a number in the given unit or from a date and time."""
    if text.isascii() and text.isdigit() and len(text) < _MAX_DIGITS:
        return int(text) * unit_ns
    text = text.strip()
    if ":" in text or "/" in text or (not text.replace(".", "").isdigit() and has_month_name(text)):
        return parse_date(text, date_order)
    # A lone point or comma is a decimal mark; any other grouping is of thousands.
    is_decimal = re.fullmatch(r"\d+[.,]\d+", text)
    number = _decimal(text, "time", grouped=None if is_decimal else _GROUPED.fullmatch(text))
    exponent = int(number.as_tuple().exponent)
    if number > 10**9 and 10**exponent * unit_ns > 60 * 10**9:
        raise TraceError(f"the time {text!r} has lost digits, as in a spreadsheet; export it again")
    return int(number * unit_ns)


def mostly(findings: Iterable[object]) -> bool:
    """Whether nine in ten are true, so that a damaged row does not sway a choice."""
    truths = [bool(finding) for finding in findings]
    return 10 * sum(truths) >= 9 * len(truths) > 0


def is_ambiguous_time(text: str) -> bool:
    """Whether a comma could mark either decimals or thousands."""
    return re.fullmatch(r"[1-9]\d{0,2},\d{3}", text.strip()) is not None


def are_spreadsheet_dates(times: Sequence[str]) -> bool:
    """Whether these are days since 1900, for the years 1982 to 2064, in whole seconds."""
    days = [text.strip().replace(",", ".") for text in times]
    fitting = {
        day
        for day in days
        if re.fullmatch(r"[3-5]\d{4}(\.\d+)?", day)
        and abs(math.remainder(float(day) * 86_400, 1)) < 0.05
    }
    return mostly(day in fitting for day in days) and any(len(day) > 10 for day in fitting)


def are_packed_dates(times: Sequence[str]) -> bool:
    """Whether these are like 20240131093000, which as a number jumps at each minute."""
    return mostly(_PACKED_DATE.fullmatch(text.strip()) for text in times)


def unit_by_size(text: str) -> str | None:
    """The unit of a time that counts from the Unix or the Windows epoch."""
    try:
        value = parse_time(text, 1) if ":" not in text else 0
    except (ValueError, TraceError):
        return None
    return next((unit for unit, low, high in _EPOCH_RANGES if low <= value <= high), None)


def key_number(key: str) -> int:
    """A key as 64 bits. The top 40 ignore letter case, and alone decide where its data lies."""
    place = xxhash.xxh3_64_intdigest(normalize("NFC", key).casefold().encode()) >> 24
    return place << 24 | xxhash.xxh3_64_intdigest(key.encode()) & 0xFFFFFF


def _decimal(text: str, what: str, grouped: re.Match[str] | None) -> Decimal:
    plain = text.replace(grouped[1], "") if grouped else text
    try:
        number = Decimal(plain.replace(",", "."))
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite():
        raise ValueError(
            f"the {what} {text!r:.40} is not a number" if text else f"the {what} is missing"
        )
    if abs(number.adjusted()) > _MAX_DIGITS:
        raise ValueError(f"the {what} {text!r:.40} is out of range")
    return number
