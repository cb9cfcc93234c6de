"""Text that states the field, for the forms that have no place for all of it."""

import re
from dataclasses import replace

from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files._written import FIELD_BITS, Labels, Written
from coldspin.codecs._internal import Field, get_field

_STATEMENT = re.compile(
    r"field:\s+GF\((?P<size>2\^\d|\d{1,9})\)"
    r"(?:\s+modulo\s+(?P<polynomial>0x[0-9a-f]{1,9}|[1-9]\d{0,8}))?"
    r"\W+labels:\s+(?P<labels>polynomial|power)",
    re.IGNORECASE,
)
_GALOIS_ORDER = re.compile(r"\],\s*+order=(\d{1,9})(?:\^(\d{1,2}))?\)")
# The one size for which galois's default polynomial is not the library's.
_GALOIS_POLYNOMIALS = {6: 0x5B}


def statement(field: Field, labels: Labels) -> str:
    return f"field: {field}, labels: {labels}"


def with_galois_order(written: Written, text: str) -> Written:
    """galois prints an array with the size of its field, but without the polynomial."""
    if not (order := _GALOIS_ORDER.search(text)):
        return written
    size = int(order[1]) ** int(order[2] or 1)
    if (bits := FIELD_BITS.get(size)) is None:
        raise AnalysisError(f"is over GF({size}); the field must be GF(2^m) with m up to 8")
    usual = get_field(bits, _GALOIS_POLYNOMIALS.get(bits)).polynomial
    return replace(written, field_bits=bits, labels="polynomial", usual_polynomial=usual)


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
