"""A table's sizes and offsets, in the unit that the header or the cell names."""

import re
from collections.abc import Callable, Sequence

from coldspin.replay.traces._columns import BYTE_UNITS, LOOSE_UNITS
from coldspin.replay.traces._lines import TraceError
from coldspin.replay.traces._values import parse_count, parse_number

_WITH_UNIT = re.compile(rf"(\d[\d.,'\s]*?)\s*({'|'.join(BYTE_UNITS)})", re.IGNORECASE)
_FRACTION = re.compile(r"\d+([.,])\d+")
_FRACTION_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def size_parser(
    what: str, column_unit: str, sample: Sequence[str], notes: set[str]
) -> Callable[[str], int]:
    """Gives bytes. An amount of a KB or more may have a fraction."""
    numbers = (_number_and_unit(cell, column_unit)[0] for cell in sample)
    fractions = (n for n in numbers if not _FRACTION_OR_THOUSANDS.fullmatch(n))
    decimal_marks = {found[1] for found in map(_FRACTION.fullmatch, fractions) if found}

    def parse(cell: str) -> int:
        if cell.isdigit() and column_unit not in LOOSE_UNITS:
            return parse_count(cell, what) * BYTE_UNITS[column_unit]
        number, unit = _number_and_unit(cell, column_unit)
        unit_bytes = BYTE_UNITS[unit]
        if unit in LOOSE_UNITS:
            name = f"{unit[0].upper()}B"
            notes.add(f"a {name} is taken as {unit_bytes:,} bytes; for another, write bytes")
        if unit_bytes < BYTE_UNITS["kib"] or number.lower().startswith("0x"):
            return parse_count(number, what) * unit_bytes
        if (unclear := _FRACTION_OR_THOUSANDS.fullmatch(number)) and not decimal_marks:
            if unit in LOOSE_UNITS or unit != column_unit:
                raise TraceError(f"the {what} {cell!r} may have thousands or decimals; write bytes")
            notes.add(f"the {unclear[1]!r} in a {what} is taken to mark thousands")
            return parse_count(number, what) * unit_bytes
        is_fraction = unclear is not None and unclear[1] in decimal_marks
        return round(parse_number(number, what, is_fraction) * unit_bytes)

    return parse


def _number_and_unit(cell: str, column_unit: str) -> tuple[str, str]:
    stated = _WITH_UNIT.fullmatch(cell.strip())
    return (stated[1], stated[2].lower()) if stated else (cell.strip(), column_unit)
