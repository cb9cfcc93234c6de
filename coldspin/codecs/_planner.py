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
from coldspin.codecs._program import Factorisation, Program, Step, direct_steps, restrict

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

    def plan(self, pattern: Pattern) -> tuple[Program, Stage]:
        if not pattern.wanted:
            return Program((), (), (), 0), "bp"
        if self._is_mds:
            return self._plan_mds(pattern), "ml"
        erased, wanted, absent = map(mask_of, pattern)
        programs = self._candidates(pattern, erased, wanted, absent)
        best = min(programs, key=lambda program: (len(program.sources), program.operations().total))
        return best, "bp" if self._graph.peels(erased, wanted) else "ml"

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

    def _candidates(self, pattern: Pattern, erased: int, wanted: int, absent: int) -> list[Program]:
        found: list[_Solution] = []

        def attempt(rows: list[int]) -> int | None:
            subset = self._eliminate(rows, pattern)
            if subset.undetermined(pattern.wanted, pattern.erased):
                return None
            found.append(self._spend_spare_checks(subset, pattern))
            return len(found[-1].sources)

        echelon = self._eliminate(range(len(self._rows)), pattern)
        if lost := echelon.undetermined(pattern.wanted, pattern.erased):
            raise UnrecoverableError(lost)
        if not echelon.spare_rows:
            return self._write(self._solution(echelon, pattern))
        read_limit = self._n - len(pattern.absent) - len(pattern.erased) - len(echelon.spare_rows)
        order, read = self._graph.peeling_order(erased, wanted, absent, read_limit)
        everything = self._spend_spare_checks(echelon, pattern, keep=read)
        self._graph.search_checks(erased, wanted, absent, len(everything.sources), attempt)
        best = min([*found, everything], key=lambda solution: len(solution.sources))
        if best is not everything:
            return self._write(best)
        return [*self._write(everything), self._partly_peeled(everything, order, pattern)]

    def _eliminate(self, rows: Iterable[int], pattern: Pattern) -> Echelon:
        echelon = Echelon(self._field, self._rows, rows)
        for position in sorted(pattern.erased):
            echelon.pivot(position)
        return echelon

    def _spend_spare_checks(self, echelon: Echelon, pattern: Pattern, keep: int = 0) -> _Solution:
        """Each check to spare lets one more position go unread, if possible outside `keep`."""
        if echelon.spare_rows:
            for position in sorted(self._stored(pattern), key=lambda at: (keep >> at & 1, -at)):
                echelon.pivot(position)
                if not echelon.spare_rows:
                    break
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

    def _write(self, solution: _Solution) -> list[Program]:
        """The solution as direct sums and, if its checks are sparse enough to gain, factorised."""
        direct = self._direct(solution)
        # A position that is neither a source nor a pivot cancels out of every target, so the
        # targets come out right if it is taken to be zero.
        sources, pivots = set(solution.sources), solution.echelon.pivot_rows
        checks = [
            (restrict(self._graph.terms[row], sources), restrict(self._graph.terms[row], pivots))
            for row in sorted(pivots.values())
        ]
        least_terms = sum([len(known) + len(unknown) - 1 for known, unknown in checks])
        if least_terms > sum([len(step.operands) for step in direct.steps]):
            return [direct]
        factorisation = Factorisation(self._field, checks, self._n)
        return [direct, factorisation.program(direct.sources, direct.targets)]

    def _partly_peeled(
        self, solution: _Solution, order: list[tuple[int, int | None]], pattern: Pattern
    ) -> Program:
        """Peel the targets that have a check in `order`, and take the others as direct sums."""
        steps: list[Step] = []
        inversions = 0
        for position, row in order:
            if row is None:
                steps += direct_steps({position: solution.equations[position]}, solution.sources)
                continue
            terms = {at: label for at, label in self._graph.terms[row] if at not in pattern.absent}
            pivot = terms.pop(position)
            inversions += pivot != 1
            scale = self._field.times[self._field.reciprocals[pivot]]
            steps.append(Step(position, tuple(terms), bytes(terms.values()).translate(scale)))
        if any(row is None for _, row in order):
            inversions += solution.echelon.inversions
        sources = set().union(*[step.operands for step in steps]).difference(pattern.wanted)
        return Program(tuple(sorted(sources)), pattern.wanted, tuple(steps), inversions)

    def _direct(self, solution: _Solution) -> Program:
        steps = direct_steps(solution.equations, solution.sources)
        inversions = solution.echelon.inversions
        return Program(solution.sources, tuple(solution.equations), steps, inversions)
