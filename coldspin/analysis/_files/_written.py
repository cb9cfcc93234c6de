"""A matrix as a file writes it, and the field elements that its labels stand for."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from coldspin.analysis._errors import AnalysisError
from coldspin.codecs._internal import Field, Symbols, get_field

Labels = Literal["polynomial", "power"]

# No entry is listed there. Matrices of powers write the zero element so too.
ABSENT = -1
MAX_LABEL = 255
FIELD_BITS = {1 << bits: bits for bits in range(1, 9)}

_MEANINGS = {"polynomial": "integers in the polynomial basis", "power": "powers of alpha"}


@dataclass(frozen=True)
class Written:
    """`field_bits`, `polynomial` and `labels` are what the file states, if it does."""

    entries: NDArray[np.integer]
    field_bits: int | None = None
    polynomial: int | None = None
    labels: Labels | None = None
    # How the form's labels are usually meant, where it is in use with both meanings.
    usual_labels: Labels | None = None
    # The default of the program that printed the matrix with only its field's size.
    usual_polynomial: int | None = None
    # The place and the value of a label that only a power can be.
    sign_of_powers: str | None = None
    # What the form writes for alpha^0.
    first_power: int = 0
    # A number that the text around the matrix calls a polynomial, in whatever notation.
    mentioned_polynomial: int | None = None
    # What the layout left open, and how that was settled.
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reading:
    """`notes` tell what the file left open, how that was settled, and how to choose otherwise.

    `has_choices` is whether the arguments of `interpret` could settle any of that.
    """

    checks: Symbols
    field: Field
    labels: Labels
    notes: tuple[str, ...]
    has_choices: bool


def interpret(
    written: Written, field_bits: int | None, polynomial: int | None, labels: Labels | None
) -> Reading:
    """The arguments are the caller's choices. They may not contradict the file."""
    _check_choices(written, field_bits, polynomial, labels)
    bits = written.field_bits or field_bits
    polynomial = written.polynomial or polynomial
    if bits is None and polynomial is not None:
        bits = polynomial.bit_length() - 1
    chosen = written.labels or labels
    meaning = _meaning(written, chosen, knows_field=bits is not None)
    largest = int(written.entries.max())
    # The powers in GF(q) run to q - 2.
    needed = max(1, largest + (meaning == "power")).bit_length()
    field = get_field(
        min(needed, 8) if bits is None else bits, polynomial or written.usual_polynomial
    )
    if largest >= field.size:
        raise AnalysisError(f"holds {largest}, which is outside GF({field.size})")
    mentioned = written.mentioned_polynomial
    if polynomial is None and largest > 1 and mentioned not in (None, field.polynomial):
        raise AnalysisError(
            f"names the polynomial {mentioned}, but is no JSON code file; "
            "pass --polynomial to read its matrix"
        )
    choices = []
    if bits is None and field.bits > 1:
        choices.append(
            f"the file states no field, so its entries are read in {field}; "
            "--field-bits and --polynomial change that"
        )
    # GF(2) and GF(4) have only one polynomial.
    if written.usual_polynomial and polynomial is None and field.bits > 2:
        choices.append(
            f"galois prints no polynomial, so the entries are read in its default, {field}; "
            "--polynomial changes that"
        )
    if chosen is None and field.bits > 1 and (written.usual_labels or written.sign_of_powers):
        choices.append(_labels_note(written, meaning, field))
    checks = (
        _powers(written, field) if meaning == "power" else written.entries.clip(0).astype(np.uint8)
    )
    return Reading(checks, field, meaning, (*written.notes, *choices), bool(choices))


def check_primitive(field: Field) -> None:
    if field.bits > 1 and field.exp[1] != 2:
        raise AnalysisError(
            f"labels cannot be powers of alpha modulo {field.polynomial:#x}, "
            "since that polynomial is not primitive"
        )


def _check_choices(
    written: Written, field_bits: int | None, polynomial: int | None, labels: Labels | None
) -> None:
    if labels not in (None, *get_args(Labels)):
        raise AnalysisError(f"labels must be polynomial or power, not {labels!r:.40}")
    if written.field_bits and field_bits not in (None, written.field_bits):
        raise AnalysisError(f"is over GF(2^{written.field_bits}), not GF(2^{field_bits})")
    if written.polynomial and polynomial not in (None, written.polynomial):
        raise AnalysisError(f"has the polynomial {written.polynomial:#x}")
    if written.labels and labels not in (None, written.labels):
        raise AnalysisError(f"has {_MEANINGS[written.labels]} as its labels; leave out --labels")


def _meaning(written: Written, chosen: Labels | None, knows_field: bool) -> Labels:
    if not (sign := written.sign_of_powers):
        return chosen or written.usual_labels or "polynomial"
    if chosen == "polynomial":
        raise AnalysisError(f"{sign}, which is no label in the polynomial basis")
    # The shifts of a quasi-cyclic code look the same, and so does a slip of the hand.
    if chosen is None and not knows_field:
        raise AnalysisError(
            f"{sign}; if the entries are powers of alpha, with -1 for zero, "
            "pass --labels power and --field-bits"
        )
    return "power"


def _labels_note(written: Written, meaning: Labels, field: Field) -> str:
    def described(labels: Labels) -> str:
        return _MEANINGS[labels] + ", plus 1" * (labels == "power" and written.first_power == 1)

    used = f"labels are read in {field} as {described(meaning)}"
    if written.sign_of_powers:
        return f"{used}, which they must be ({written.sign_of_powers})"
    other: Labels = "polynomial" if meaning == "power" else "power"
    return f"{used}; with --labels {other} they are {described(other)}"


def _powers(written: Written, field: Field) -> Symbols:
    check_primitive(field)
    powers = field.exp[(written.entries - written.first_power) % (field.size - 1)]
    return np.where(written.entries == ABSENT, 0, powers).astype(np.uint8)
