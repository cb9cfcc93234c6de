"""Scrubbing one stripe: each page's checksum, the parity equations, and the blobs' digests."""

from collections import deque
from collections.abc import Iterator

from coldspin.disk_sim import Bytes
from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import TAIL, Flaw
from coldspin.store.format import Part, Stripe
from coldspin.store.reading import (
    Columns,
    Digests,
    Tally,
    Want,
    extents_of,
    find_holes,
    find_wrong_shard,
    verified_windows,
    wants_of,
)
from coldspin.store.upkeep._arbiter import Arbiter, Dispute
from coldspin.store.upkeep._context import Context, Steps

# A blob that goes on in a later stripe waits for it. Past this many, the rest is read at once.
_MAX_UNFINISHED_BLOBS = 1000


class StripeCheck:
    """For the stripes of one scrub, oldest first. The caller holds their disks."""

    def __init__(self, context: Context, tally: Tally) -> None:
        self._reader = context.reader
        self._catalog = context.catalog
        self._tally = tally
        self._arbiter = Arbiter(context, tally)
        self._digests = Digests()
        self._suspects: list[Part] = []

    def check(self, stripe: Stripe, disks: frozenset[int]) -> Steps:
        disputes: list[Dispute] = []
        extents = ((each, part) for each, part in extents_of(self._catalog, stripe) if part)
        waiting, held = next(extents, None), deque[tuple[int, Columns]]()
        for start, columns in verified_windows(self._reader, stripe, disks, self._tally):
            disputes += self._arbiter.disputes_in(stripe, start, columns)
            end = start + max(map(len, columns.values()), default=0)
            held.append((start, {d: columns[d] for d in stripe.data_disks if d in columns}))
            while waiting and waiting[0].row + waiting[0].height <= end:
                extent, part = waiting
                pieces = self._pieces(stripe, wants_of(stripe, extent), held)
                self._note(part, self._digests.add(part, extent.start, pieces))
                waiting = next(extents, None)
            # A row may be higher than a window.
            while held and (not waiting or _end_of(held, end) <= waiting[0].row):
                held.popleft()
            yield
        for segment in stripe.segments if stripe.is_sealed else ():
            if (disk := find_wrong_shard(self._reader, stripe, segment, self._tally)) is not None:
                self._arbiter.condemn(stripe, [Flaw(disk, TAIL, TAIL + 1)])
        yield from self._judge(disputes, keep=_MAX_UNFINISHED_BLOBS)
        yield from find_holes(self._reader, stripe, self._tally)

    def finish(self) -> Steps:
        return self._judge([], keep=0)

    def _judge(self, disputes: list[Dispute], keep: int) -> Steps:
        for digest in self._digests.take_oldest(keep=keep):
            self._note(digest.part, (yield from digest.finish(self._reader, self._tally)))
        suspects, self._suspects = self._suspects, []
        if disputes or suspects:
            yield from self._arbiter.judge(disputes, suspects)

    def _note(self, part: Part, matches: bool | None) -> None:
        if matches:
            with self._catalog.lock:
                self._catalog.stripes.flaws.note_digest(part.blob, matches=True)
        elif matches is not None:
            self._suspects.append(part)

    def _pieces(
        self, stripe: Stripe, wants: list[Want], held: deque[tuple[int, Columns]]
    ) -> Iterator[Bytes]:
        """From the windows, or else decoded. They end early where that cannot be done."""
        for want in wants:
            pieces: list[Bytes] = [
                columns[want.disk][max(0, want.start - start) : want.end - start]
                for start, columns in held
                if want.disk in columns and start < want.end
            ]
            if sum(map(len, pieces)) < want.end - want.start:
                try:
                    pieces, _ = self._reader.read(stripe, [want], self._tally)
                except UnavailableError:
                    return
            yield from pieces


def _end_of(held: deque[tuple[int, Columns]], last_end: int) -> int:
    """Where the first window ends."""
    return held[1][0] if len(held) > 1 else last_end
