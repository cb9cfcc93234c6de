"""A comment that states the field, for the forms that have no place for all of it."""

import re
from dataclasses import replace

from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files._written import FIELD_BITS, Labels, Written
from coldspin.codecs._internal import Field

_STATEMENT = re.compile(
    r"field:\s+GF\((?P<size>2\^\d|\d{1,9})\)"
    r"(?:\s+modulo\s+(?P<polynomial>0x[0-9a-f]{1,9}|[1-9]\d{0,8}))?"
    r"\W+labels:\s+(?P<labels>polynomial|power)",
    re.IGNORECASE,
)


def statement(field: Field, labels: Labels) -> str:
    return f"field: {field}, labels: {labels}"


def with_statement(written: Written, text: str) -> Written:
    if not (stated := _STATEMENT.search(text)):
        return written
    _, is_power, number = stated["size"].rpartition("^")
    bits = FIELD_BITS.get(1 << int(number) if is_power else int(number))
    polynomial = int(stated["polynomial"], 0) if stated["polynomial"] else None
    if (
        bits is None
        or written.field_bits not in (None, bits)
        or (polynomial is not None and polynomial >> bits != 1)
    ):
        raise AnalysisError(f"the comment {stated[0]!r} names no field that fits the file")
    labels: Labels = "power" if stated["labels"].lower() == "power" else "polynomial"
    return replace(written, field_bits=bits, polynomial=polynomial, labels=labels)
