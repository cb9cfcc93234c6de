"""Finds the matrix that a command-line argument stands for."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coldspin.analysis._constructions import (
    complete_bipartite,
    complete_graph,
    gallager,
    quasi_cyclic,
)
from coldspin.analysis._errors import AnalysisError
from coldspin.analysis._files import Labels, Written, interpret, read_file
from coldspin.codecs import Code, UnknownCodeError, named_code
from coldspin.codecs._internal import Field, Symbols, independent

_FORMS = {
    "qc": "qc:ORDER:GENERATOR/GENERATOR/..., such as qc:9:1,2,4/1,2,5",
    "complete": "complete:VERTICES",
    "bipartite": "bipartite:SIDE",
    "gallager": "gallager:N,J,K or gallager:N,J,K,SEED",
}
_NUMBERS = re.compile(r"[0-9]{1,18}(,[0-9]{1,18})*")

# The one labelling that the paper prints: integers in the polynomial basis, modulo x^3 + x + 1.
_EXAMPLE_1 = (
    (1, 0, 0, 0, 5, 1, 0, 0, 1, 0),
    (5, 1, 0, 0, 0, 0, 1, 0, 0, 1),
    (0, 5, 1, 0, 0, 1, 0, 1, 0, 0),
    (0, 0, 5, 1, 0, 0, 2, 0, 3, 0),
    (0, 0, 0, 5, 1, 0, 0, 1, 0, 7),
)


@dataclass(frozen=True)
class Source:
    """`code` is None for a bare matrix, whose rows may be dependent."""

    name: str
    checks: Symbols
    field: Field
    code: Code | None = None
    labels: Labels = "polynomial"
    notes: tuple[str, ...] = ()
    has_choices: bool = False

    def systematic_order(self) -> list[int]:
        """The columns, with the last that can be the parity moved to the end."""
        n = self.checks.shape[1]
        columns = [column.tobytes() for column in self.checks.T]
        parity = sorted(independent(self.field, columns, reversed(range(n))))
        return [column for column in range(n) if column not in parity] + parity

    def as_code(self) -> Code:
        return self.code or Code(
            self.checks[:, self.systematic_order()],
            field_bits=self.field.bits,
            polynomial=self.field.polynomial,
            name=self.name,
        )


def read_matrix(
    path: str | os.PathLike[str],
    *,
    field_bits: int | None = None,
    polynomial: int | None = None,
    labels: Labels | None = None,
) -> Symbols:
    """The matrix in a file, as integers in the polynomial basis.

    The keywords settle what the file leaves open: its field, and whether its labels are in the
    "polynomial" basis or each a "power" of alpha.
    """
    return _source(os.fspath(path), Path(path), field_bits, polynomial, labels).checks


def resolve(
    argument: str,
    field_bits: int | None = None,
    polynomial: int | None = None,
    labels: Labels | None = None,
) -> Source:
    """A code's name, a construction or a file. The rest settles what a file leaves open."""
    return _source(argument, _find(argument), field_bits, polynomial, labels)


def _source(
    name: str,
    origin: Code | Written | Path,
    field_bits: int | None,
    polynomial: int | None,
    labels: Labels | None,
) -> Source:
    try:
        content = read_file(origin) if isinstance(origin, Path) else origin
        code = None
        if isinstance(content, Code):
            code = content
            content = Written(code.H, code.field_bits, code.polynomial, "polynomial")
        read = interpret(content, field_bits, polynomial, labels)
    except AnalysisError as error:
        raise AnalysisError(f"{name}: {error}") from None
    name = code.name if code else name
    return Source(name, read.checks, read.field, code, read.labels, read.notes, read.has_choices)


def _find(argument: str) -> Code | Written | Path:
    if argument == "example-1":
        return Written(np.array(_EXAMPLE_1), field_bits=3, labels="polynomial")
    family, colon, parameters = argument.partition(":")
    if colon and family in _FORMS:
        return Written(_construct(family, parameters), labels="polynomial")
    try:
        return named_code(argument)
    except UnknownCodeError as error:
        if os.path.exists(argument):
            return Path(argument)
        raise UnknownCodeError(f"{error}. Nor is it a file or a construction") from None


def _construct(family: str, parameters: str) -> Symbols:
    groups = re.split("[:/]", parameters)
    if all(_NUMBERS.fullmatch(group) for group in groups):
        match family, [[int(number) for number in group.split(",")] for group in groups]:
            case "qc", [[order], *generators] if generators:
                return quasi_cyclic(order, generators)
            case "complete", [[vertices]]:
                return complete_graph(vertices)
            case "bipartite", [[side]]:
                return complete_bipartite(side)
            case "gallager", [[n, column_weight, row_weight, *seed]] if len(seed) <= 1:
                return gallager(n, column_weight, row_weight, seed=sum(seed))
    raise AnalysisError(f"cannot read {family}:{parameters[:80]}; write {_FORMS[family]}")
