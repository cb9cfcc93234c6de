"""The Tanner graph of H: what can be told from where its non-zero entries are.

A set of positions, or of checks (rows), is an integer with one bit for each member.
"""

from collections.abc import Callable, Iterable, Sequence

BEAM_WIDTH = 8
# What one unknown too many is expected to cost, in reads, when ranking unfinished sets of checks.
_READS_PER_MISSING_CHECK = 3


def mask_of(members: Iterable[int]) -> int:
    return sum([1 << member for member in members])


class Graph:
    def __init__(self, rows: Sequence[bytes]) -> None:
        self.terms = [[(at, label) for at, label in enumerate(row) if label] for row in rows]
        self._supports = [mask_of(at for at, _ in terms) for terms in self.terms]

    def peels(self, erased: int, wanted: int) -> bool:
        """Does belief propagation alone recover the wanted positions?"""
        while erased & wanted:
            before = erased
            for support in self._supports:
                if (support & erased).bit_count() == 1:
                    erased &= ~support
            if erased == before:
                return False
        return True

    def peeling_order(
        self, erased: int, wanted: int, absent: int, read_limit: int
    ) -> tuple[list[tuple[int, int | None]], int]:
        """Pair wanted positions with checks that peel them, as far as `read_limit` reads allow.

        A position paired with None must be solved some other way. Also returns what is read.
        """
        readable = ~erased & ~absent
        order: list[tuple[int, int | None]] = []
        read = 0
        while left := erased & wanted:
            options = [
                ((read | support & readable).bit_count(), row)
                for row, support in enumerate(self._supports)
                if support & left and (support & erased).bit_count() == 1
            ]
            row = min(options)[1] if options and min(options)[0] <= read_limit else None
            if row is not None:
                left &= self._supports[row]
                read |= self._supports[row] & readable
            position = left.bit_length() - 1
            order.append((position, row))
            erased ^= 1 << position
        return order, read

    def search_checks(
        self,
        erased: int,
        wanted: int,
        absent: int,
        read_limit: int,
        attempt: Callable[[list[int]], int | None],
    ) -> None:
        """Beam search for checks that give the wanted positions in at most `read_limit` reads.

        t independent checks can do without t of the positions they touch, so they cost that many
        reads fewer, and they need to touch no more than t erased ones. Each promising set goes to
        `attempt`, which does the algebra and answers with the true reads, or None if it fails.
        """
        stored = ~absent
        useful = [(1 << row, s & stored) for row, s in enumerate(self._supports) if s & erased]
        beam = [(0, 0, 0)]
        for size in range(1, len(useful) + 1):
            grown = {}
            for _, checks, touched in beam:
                uncovered = wanted & ~touched
                needed = uncovered & -uncovered or touched & erased
                for bit, support in useful:
                    if support & needed and not checks & bit:
                        grown[checks | bit] = touched | support
            beam, closed = [], []
            for checks, touched in grown.items():
                reads = (touched | wanted).bit_count() - size
                if reads <= read_limit:
                    missing = (touched & erased | wanted).bit_count() - size
                    if missing <= 0 and not wanted & ~touched:
                        closed.append((reads, checks))
                    beam.append((reads + missing * _READS_PER_MISSING_CHECK, checks, touched))
            for reads, checks in sorted(closed)[:BEAM_WIDTH]:
                # A check that touches nothing new may still save a read.
                outside = stored & ~grown[checks]
                inside = [row for row, s in enumerate(self._supports) if not s & outside]
                if (true_reads := attempt(inside)) is not None:
                    read_limit = min(reads, true_reads) - 1
                    break
            beam = [entry for entry in beam if entry[2].bit_count() - size <= read_limit]
            if not beam:
                break
            beam.sort()
            del beam[BEAM_WIDTH:]
