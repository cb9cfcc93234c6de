"""Turns an erasure pattern into a program. It works on H alone and touches no data.

First choose the checks and the positions to read, for the fewest reads. Then write that solution
down in the way that takes the fewest operations.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Literal, NamedTuple

from coldspin.codecs._errors import UnrecoverableError
from coldspin.codecs._field import Field, Symbols
from coldspin.codecs._graph import Graph, mask_of
from coldspin.codecs._linear import Echelon
from coldspin.codecs._program import Factorisation, Program, direct_steps, restrict

Stage = Literal["bp", "ml"]


class Pattern(NamedTuple):
    """The wanted positions are erased, and no erased position is absent."""

    erased: frozenset[int]
    wanted: tuple[int, ...]
    absent: frozenset[int]


class _Solution(NamedTuple):
    sources: tuple[int, ...]
    equations: dict[int, bytes]
    echelon: Echelon


class Planner:
    def __init__(self, field: Field, checks: Symbols, is_mds: bool) -> None:
        self._field = field
        self._rows = [row.tobytes() for row in checks]
        self._n: int = checks.shape[1]
        self._is_mds = is_mds

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self._rows)

    def undetermined(self, pattern: Pattern) -> list[int]:
        echelon = self._eliminate(range(len(self._rows)), pattern)
        return echelon.undetermined(pattern.wanted, pattern.erased)

    def plan(self, pattern: Pattern) -> tuple[Program, Stage]:
        if not pattern.wanted:
            return Program((), (), (), 0), "bp"
        if self._is_mds:
            return self._plan_mds(pattern), "ml"
        solution = self._fewest_reads(pattern)
        program = min(
            self._direct(solution),
            self._factorised(solution),
            key=lambda program: program.operations().total,
        )
        peels = self._graph.peels(mask_of(pattern.erased), mask_of(pattern.wanted))
        return program, "bp" if peels else "ml"

    def _plan_mds(self, pattern: Pattern) -> Program:
        """Any k positions will do: take the absent ones, which are free, then the lowest."""
        k = self._n - len(self._rows)
        if len(pattern.erased) > len(self._rows):
            raise UnrecoverableError(pattern.wanted)
        stored = [at for at in self._stored(pattern) if at not in pattern.erased]
        given = pattern.absent.union(stored[: max(0, k - len(pattern.absent))], pattern.wanted)
        # Parity p occurs in check p - k alone, so leaving that check out leaves p unread.
        rows = [at - k for at in range(k, self._n) if at in given]
        echelon = Echelon(self._field, self._rows, rows)
        for position in sorted(set(range(k)).difference(given).union(pattern.wanted))[::-1]:
            echelon.pivot(position)
        return self._direct(self._solution(echelon, pattern))

    def _fewest_reads(self, pattern: Pattern) -> _Solution:
        echelon = self._eliminate(range(len(self._rows)), pattern)
        if lost := echelon.undetermined(pattern.wanted, pattern.erased):
            raise UnrecoverableError(lost)
        if not echelon.spare_rows:
            return self._solution(echelon, pattern)

        def solve(rows: list[int]) -> _Solution | None:
            subset = self._eliminate(rows, pattern)
            if subset.undetermined(pattern.wanted, pattern.erased):
                return None
            return self._spend_spare_checks(subset, pattern)

        everything = self._spend_spare_checks(echelon, pattern)
        masks = map(mask_of, pattern)
        found = self._graph.search_checks(
            next(masks), next(masks), next(masks), len(everything.sources), solve
        )
        return found if found and len(found.sources) <= len(everything.sources) else everything

    def _eliminate(self, rows: Iterable[int], pattern: Pattern) -> Echelon:
        echelon = Echelon(self._field, self._rows, rows)
        for position in sorted(pattern.erased):
            echelon.pivot(position)
        return echelon

    def _spend_spare_checks(self, echelon: Echelon, pattern: Pattern) -> _Solution:
        """Each check to spare lets one more position go unread."""
        plain = self._solution(echelon, pattern)
        if not echelon.spare_rows:
            return plain
        for position in reversed(self._stored(pattern)):
            if echelon.spare_rows and position not in pattern.erased:
                echelon.pivot(position)
        return self._solution(echelon, pattern)

    def _stored(self, pattern: Pattern) -> list[int]:
        return [at for at in range(self._n) if at not in pattern.absent]

    def _solution(self, echelon: Echelon, pattern: Pattern) -> _Solution:
        equations = {target: echelon.equation(target) for target in pattern.wanted}
        union = 0
        for equation in equations.values():
            union |= int.from_bytes(equation)
        used = union.to_bytes(self._n)
        sources = [at for at in self._stored(pattern) if used[at] and at not in equations]
        return _Solution(tuple(sources), equations, echelon)

    def _direct(self, solution: _Solution) -> Program:
        steps = direct_steps(solution.equations, solution.sources)
        inversions = solution.echelon.inversions
        return Program(solution.sources, tuple(solution.equations), steps, inversions)

    def _factorised(self, solution: _Solution) -> Program:
        # A position that is neither a source nor a pivot cancels out of every target, so the
        # targets come out right if it is taken to be zero.
        sources, pivots = set(solution.sources), solution.echelon.pivot_rows
        checks = [
            (restrict(self._graph.terms[row], sources), restrict(self._graph.terms[row], pivots))
            for row in sorted(pivots.values())
        ]
        factorisation = Factorisation(self._field, checks, self._n)
        return factorisation.program(solution.sources, tuple(solution.equations))
