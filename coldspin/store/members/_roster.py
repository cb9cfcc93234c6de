"""What a label says of the array: its code, its disks, and the change that is under way."""

from collections.abc import Iterable, Set
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from msgspec.structs import replace

from coldspin.codecs import Code
from coldspin.store._errors import CorruptError, OpenError
from coldspin.store.format import FORMAT_VERSION, Label, LedgerCopy, read_label, write_label


class Quorum(NamedTuple):
    disks: frozenset[int]
    needed: int


def shortfall(quorums: Iterable[Quorum], disks: Set[int]) -> str | None:
    """The start of a sentence, if these disks are too few."""
    for among, needed in quorums:
        if (count := len(among & disks)) < needed:
            return f"a change needs {needed} disks, and only {count}"
    return None


class Roster:
    """Immutable. Disk `j` holds position `j` of each code."""

    def __init__(self, label: Label) -> None:
        self.label = label = replace(label, format=FORMAT_VERSION, disk=0)
        # Oldest first. The last is the one that new stripes get.
        self.codes = [Code.from_dict(each) for each in (*label.earlier_codes, label.code)]
        self.code = self.codes[-1]
        self.distance = _distance(self.code)
        # What is promised while stripes of several codes are about.
        self.least_distance = min(map(_distance, self.codes))
        self.count = max(code.n for code in self.codes)
        self.members = frozenset(range(self.count)).difference(label.drained)
        self.leaving = frozenset(d for d in self.members if d >= self.code.n or d in label.draining)
        if label.swap and label.swap.disk not in self.members:
            raise OpenError("the label names a disk that the array does not have")
        # Why stripes are being moved, if the operator has asked for that.
        self.job: Literal["reshape", "drain"] | None = (
            "reshape" if label.earlier_codes else "drain" if label.draining else None
        )

    def changed(self, **fields: Any) -> "Roster":
        return Roster(replace(self.label, **fields))

    def label_for(self, disk: int) -> bytes:
        return write_label(replace(self.label, disk=disk))

    def quorums(self) -> list[Quorum]:
        """The disks that a claim or a new label must reach.

        A later run may know only the label before this one, or only the one after it. It must meet
        one of these disks all the same, or else find too many absent to go on.
        """
        quorums = []
        for code in self.codes if self.label.joint else [self.code]:
            members = self.members.intersection(range(code.n))
            for disks in dict.fromkeys([members, members.difference(self.label.draining)]):
                needed = max(_distance(code), len(disks) // 2 + 1)
                quorums.append(Quorum(disks, min(needed, len(disks))))
        return quorums


def newest_label(labels: Iterable[Label], ledgers: Iterable[LedgerCopy]) -> Label:
    """That of the newest ledger, unless one was made since. Revisions and generations are ids."""
    dated = [(label.revision, label) for label in labels]
    for copy in ledgers:
        with suppress(CorruptError):
            label = read_label(copy.label)
            dated.append((max(copy.generation, label.revision), label))
    return max(dated, key=lambda each: (each[0], each[1].revision))[1]


def _distance(code: Code) -> int:
    if code.minimum_distance is None:
        raise OpenError("the label does not give the code's distance")
    return code.minimum_distance
