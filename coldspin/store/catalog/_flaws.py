"""What is known of damage beyond "this chunk needs repair". The catalog's lock guards it."""

from collections.abc import Container
from typing import NamedTuple

from coldspin.store.format import Ledger


class Flaw(NamedTuple):
    """Whole runs of the chunk that `disk` holds."""

    disk: int
    start: int
    end: int


# A flaw from here on is in what follows a chunk's data: no chunk is that long.
TAIL = 1 << 31


class Flaws:
    def __init__(self, ledger: Ledger | None) -> None:
        # By stripe, what passes its checksum and is wrong all the same. No read may use it.
        # Each list is replaced rather than changed, so readers need no lock.
        self.wrong = {
            stripe_id: [Flaw(*each) for each in flaws]
            for stripe_id, flaws in (ledger.wrong.items() if ledger else ())
        }
        self.condemnations = 0
        # By stripe that is beyond repair, what cannot be read of its damaged chunks.
        self.holes: dict[int, list[Flaw]] = {}
        # By disk, the stripes whose file is not there at all.
        self.gone: dict[int, set[int]] = {}
        # Blobs that failed their digest in a read, and those that no repair could make match it.
        self.suspect_blobs: set[int] = set()
        self.corrupt_blobs = set(ledger.corrupt_blobs if ledger else ())
        # Raised whenever the set of readable blocks may have changed.
        self.version = 0

    def note_gone(self, stripe_id: int, disk: int) -> None:
        self.gone.setdefault(disk, set()).add(stripe_id)
        self.version += 1

    def note_holes(self, stripe_id: int, holes: list[Flaw]) -> None:
        self.holes[stripe_id] = holes
        self.version += 1

    def note_wrong(self, stripe_id: int, flaw: Flaw) -> None:
        self.wrong[stripe_id] = [*self.wrong.get(stripe_id, ()), flaw]
        self.condemnations += 1
        self.version += 1

    def note_digest(self, blob: int, *, matches: bool) -> None:
        if matches == (blob in self.corrupt_blobs):
            self.corrupt_blobs ^= {blob}
            self.version += 1

    def forget_chunks(self, stripe_id: int, disks: Container[int]) -> None:
        """They have been written anew, or have left the array."""
        for by_stripe in (self.wrong, self.holes):
            _leave_out(by_stripe, stripe_id, disks)
        for disk, stripe_ids in self.gone.items():
            if disk in disks:
                stripe_ids.discard(stripe_id)
        self.version += 1

    def forget_unreadable(self, disk: int) -> None:
        """Its folder is looked at anew, and may have what a corrupt blob lacked."""
        self.suspect_blobs |= self.corrupt_blobs
        for stripe_id in list(self.holes):
            _leave_out(self.holes, stripe_id, [disk])
        self.gone.pop(disk, None)
        self.version += 1


def _leave_out(by_stripe: dict[int, list[Flaw]], stripe_id: int, disks: Container[int]) -> None:
    if rest := [flaw for flaw in by_stripe.get(stripe_id, ()) if flaw.disk not in disks]:
        by_stripe[stripe_id] = rest
    else:
        by_stripe.pop(stripe_id, None)
