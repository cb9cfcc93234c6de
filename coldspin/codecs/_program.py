"""Straight-line programs over a field, and the two ways to write a solved system as one.

A step is `result = sum(coefficient * operand)`. Values are numbered: a shard by its position, an
intermediate by any number from n up. Each value is written once, before it is read.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coldspin.codecs._field import Field

Terms = dict[int, int]
"""The non-zero coefficient of each operand."""


@dataclass(frozen=True, slots=True)
class Operations:
    """The field operations that a plan takes to recover one symbol of each target.

    A sum of t terms is t - 1 additions, and a multiplication for each coefficient other than 1.
    An inversion is counted for each pivot other than 1; it is made once, when planning.
    """

    additions: int
    multiplications: int
    inversions: int

    @property
    def total(self) -> int:
        return self.additions + self.multiplications + self.inversions


class Step(NamedTuple):
    result: int
    operands: tuple[int, ...]
    coefficients: bytes


class Program(NamedTuple):
    sources: tuple[int, ...]
    targets: tuple[int, ...]
    steps: tuple[Step, ...]
    inversions: int

    def operations(self) -> Operations:
        rows = [step.coefficients for step in self.steps if step.coefficients]
        terms = sum(map(len, rows))
        units = sum(row.count(1) for row in rows)
        return Operations(terms - len(rows), terms - units, self.inversions)


def direct_steps(equations: Mapping[int, bytes], sources: tuple[int, ...]) -> tuple[Step, ...]:
    """Each target as one sum over the sources."""
    steps = []
    for target, equation in equations.items():
        coefficients = bytes([equation[source] for source in sources])
        operands = sources
        if 0 in coefficients:
            operands = tuple([source for source in sources if equation[source]])
        steps.append(Step(target, operands, coefficients.replace(b"\0", b"")))
    return tuple(steps)


class Factorisation:
    """Solves sparse checks for their unknowns: peeling, then sparse LU on what is left.

    Each check is a pair: its terms in known values, and its terms in unknown positions. The checks
    must be independent and as many as the unknowns. They are consumed.
    """

    def __init__(self, field: Field, checks: list[tuple[Terms, Terms]], first_free: int) -> None:
        self._field = field
        self._checks = checks
        self._next_value = first_free
        self._steps: list[tuple[int, Terms]] = []
        self._inverted: set[int] = set()
        postponed = []
        while checks:
            index, position = self._cheapest_pivot()
            known, unknown = checks.pop(index)
            pivot = unknown.pop(position)
            if unknown:
                syndrome = self._name(known)
                self._eliminate(position, pivot, syndrome, unknown)
                postponed.append((position, pivot, syndrome | unknown))
            else:
                self._peel(position, pivot, known)
        for position, pivot, terms in reversed(postponed):
            self._divide(position, pivot, terms)

    def program(self, sources: tuple[int, ...], targets: tuple[int, ...]) -> Program:
        """The steps that the targets depend on."""
        needed = set(targets)
        steps = []
        for result, terms in reversed(self._steps):
            if result in needed:
                needed.update(terms)
                steps.append(Step(result, tuple(terms), bytes(terms.values())))
        return Program(sources, targets, tuple(reversed(steps)), len(self._inverted))

    def _cheapest_pivot(self) -> tuple[int, int]:
        """Markowitz's rule: the entry that can cause the least fill. Peeling causes none."""
        uses: dict[int, int] = {}
        for index, (_, unknown) in enumerate(self._checks):
            if len(unknown) == 1:
                return index, next(iter(unknown))
            for position in unknown:
                uses[position] = uses.get(position, -1) + 1
        _, _, index, position = min(
            [
                (uses[position] * (len(unknown) - 1), label != 1, index, position)
                for index, (_, unknown) in enumerate(self._checks)
                for position, label in unknown.items()
            ]
        )
        return index, position

    def _name(self, terms: Terms) -> Terms:
        """Compute a sum once, and return it as a single term."""
        if len(terms) <= 1:
            return terms
        self._steps.append((self._next_value, terms))
        self._next_value += 1
        return {self._next_value - 1: 1}

    def _peel(self, position: int, pivot: int, known: Terms) -> None:
        # Dividing the sum, not each term, keeps the labels that are 1 free.
        if pivot != 1 and list(known.values()).count(1) > 1:
            known = self._name(known)
        self._divide(position, pivot, known)
        for other_known, other_unknown in self._checks:
            if position in other_unknown:
                other_known[position] = other_unknown.pop(position)

    def _eliminate(self, position: int, pivot: int, known: Terms, unknown: Terms) -> None:
        times = self._field.times
        over_pivot = times[self._field.reciprocals[pivot]]
        for other_known, other_unknown in self._checks:
            if position in other_unknown:
                scale = times[over_pivot[other_unknown.pop(position)]]
                _add_scaled(other_known, known, scale)
                _add_scaled(other_unknown, unknown, scale)

    def _divide(self, position: int, pivot: int, terms: Terms) -> None:
        if pivot != 1:
            self._inverted.add(position)
            scale = self._field.times[self._field.reciprocals[pivot]]
            terms = {value: scale[label] for value, label in terms.items()}
        self._steps.append((position, terms))


def restrict(terms: Sequence[tuple[int, int]], values: Collection[int]) -> Terms:
    return {value: label for value, label in terms if value in values}


def _add_scaled(total: Terms, terms: Terms, scale: bytes) -> None:
    for value, label in terms.items():
        if combined := total.get(value, 0) ^ scale[label]:
            total[value] = combined
        else:
            del total[value]
