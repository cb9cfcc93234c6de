"""What a start does with what it finds on the disks, as two tables of cases. Pure.

Each combination of facts fits exactly one row. ANY means that the fact is no matter, and it is then
not looked up, since that may take reads.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeVar

ANY = None


class Entry(Enum):
    """What the newest ledger says of a stripe."""

    SEALED = auto()
    # Unsealed, and of a final length.
    CLOSED = auto()
    # Unsealed, and it may have grown past the length given.
    OPEN = auto()
    # It was begun after the ledger, or there is no ledger.
    UNDECIDED = auto()
    DROPPED = auto()


class Action(Enum):
    # As the ledger and the description have it.
    KEEP = auto()
    # Search for rows past the length that the ledger gives, if any. The second table judges them.
    FOLLOW = auto()
    # It is all new. The second table judges it.
    VERIFY = auto()
    # What it held is unknown, so the array starts in salvage mode.
    GIVE_UP = auto()
    # Its files are strays.
    REMOVE = auto()


class StripeCase(NamedTuple):
    entry: Entry
    # Whether some disk has the description that ends a sealed chunk, or begins an appended one.
    has_tail: bool | None
    has_head: bool | None
    action: Action


# fmt: off
STRIPE_CASES = (
    #          entry            has_tail has_head
    StripeCase(Entry.SEALED,    True,    ANY,   Action.KEEP),
    StripeCase(Entry.SEALED,    False,   ANY,   Action.GIVE_UP),
    # A tail that the ledger does not know of is from a sealing that was cut short.
    StripeCase(Entry.CLOSED,    ANY,     True,  Action.KEEP),
    StripeCase(Entry.CLOSED,    ANY,     False, Action.GIVE_UP),
    StripeCase(Entry.OPEN,      ANY,     True,  Action.FOLLOW),
    StripeCase(Entry.OPEN,      ANY,     False, Action.GIVE_UP),
    StripeCase(Entry.UNDECIDED, True,    ANY,   Action.VERIFY),
    StripeCase(Entry.UNDECIDED, False,   True,  Action.FOLLOW),
    # An acknowledged row is on d disks, so this one never was.
    StripeCase(Entry.UNDECIDED, False,   False, Action.REMOVE),
    # Invariant 6: what it held has been copied or deleted, and must not come back.
    StripeCase(Entry.DROPPED,   ANY,     ANY,   Action.REMOVE),
)
# fmt: on


class Fate(Enum):
    KEEP = auto()
    # Rows are synced one after the other, so only the last can be torn. The rest are judged anew.
    DROP_LAST = auto()
    DROP_ALL = auto()


class RowsCase(NamedTuple):
    """For the rows of one stripe that no ledger vouches for."""

    # It was sealed after its rows were written, so a ledger that is now lost had listed them.
    was_listed: bool
    # Settling wrote them, so their sources are still there (invariant 6).
    is_copy: bool | None
    is_last_decodable: bool | None
    is_salvage: bool | None
    is_on_all_disks: bool | None
    fate: Fate


# fmt: off
ROWS_CASES = (
    #        listed copy   decodable salvage on all
    RowsCase(True,  ANY,   ANY,      ANY,    ANY,   Fate.KEEP),
    # It may have been acknowledged. Whatever it lacks is rewritten before it is relied on.
    RowsCase(False, False, True,     ANY,    ANY,   Fate.KEEP),
    # An acknowledged row can be decoded while fewer than d disks are out (invariant 2).
    RowsCase(False, False, False,    False,  ANY,   Fate.DROP_LAST),
    # With more out it may still be its keys' newest version, and must hide the older ones.
    RowsCase(False, False, False,    True,   ANY,   Fate.KEEP),
    RowsCase(False, True,  False,    ANY,    ANY,   Fate.DROP_LAST),
    # The sources may be on the disks that are out.
    RowsCase(False, True,  True,     True,   ANY,   Fate.KEEP),
    RowsCase(False, True,  True,     False,  True,  Fate.KEEP),
    # The sources have their full protection, and this copy does not.
    RowsCase(False, True,  True,     False,  False, Fate.DROP_ALL),
)
# fmt: on

Case = TypeVar("Case", StripeCase, RowsCase)


def case_for(cases: Sequence[Case], facts: object) -> Case:
    """The row that fits `facts`, which has an attribute for each column but the last."""
    return next(case for case in cases if fits(case, facts))


def fits(case: StripeCase | RowsCase, facts: object) -> bool:
    columns = zip(case._fields[:-1], case[:-1], strict=True)
    return all(wanted is ANY or getattr(facts, name) == wanted for name, wanted in columns)
