"""The rules that keep data safe, numbered as in docs/architecture.md, which derives the order of
writes from them. Each is checked where it could break, and by the fault simulation after each step.
"""

from enum import Enum


class Invariant(Enum):
    APPEND_ONLY = 1, "stored bytes never change"
    FULL_PROTECTION = 2, "a row counts only once it is a code word that bears d-1 losses"
    ONE_OWNER = 3, "a blob belongs to one block at most"
    DELETIONS_STAY = 4, "a key's newest record stays for as long as an older version does"
    RETIRE_EMPTY = 5, "a stripe is retired only once nothing in it is live"
    LEDGER_BEFORE_REMOVAL = 6, "a file is removed only once a ledger has dropped it"
    FINDABLE_WRITES = 7, "a start can find all that was written since the last ledger"
    KNOWN_GAPS = 8, "a disk serves only once the catalog knows what it lacks"

    def __str__(self) -> str:
        return "invariant {}: {}".format(*self.value)

    def require(self, holds: object, breach: str) -> None:
        """Stop the write, unless the rule holds."""
        if not holds:
            raise BrokenInvariantError(f"{breach}, against {self}")


class BrokenInvariantError(RuntimeError):
    """A write would break a rule that keeps data safe. It is a bug, and that write is not made."""
