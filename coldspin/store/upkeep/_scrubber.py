"""Reading every stored byte to find damage, and working out which blocks it has cost."""

from collections.abc import Generator, Iterator
from contextlib import suppress

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.store.catalog import ENTRIES_PER_TURN, Index, Location
from coldspin.store.format import Record, Stripe, files_of
from coldspin.store.reading import Tally, verify, wants_for
from coldspin.store.upkeep._parts import Parts


class Scrubber:
    def __init__(self, parts: Parts, tally: Tally) -> None:
        self.done = self.total = self.done_bytes = self.total_bytes = 0
        self._runs = 0
        self._damaged_before = tally.damaged_chunks
        self._array = parts.array
        self._catalog = parts.catalog
        self._reader = parts.reader
        self._tally = tally

    @property
    def is_running(self) -> bool:
        return self._runs > 0

    @property
    def found_chunks(self) -> int:
        return self._tally.damaged_chunks - self._damaged_before

    def forget_last(self) -> None:
        """Its figures would pass for the next one's, while that waits for its turn or for disks."""
        if not self.is_running:
            self.done = self.total = self.done_bytes = self.total_bytes = 0
            self._damaged_before = self._tally.damaged_chunks

    def run(self, reason: str, left: list[int]) -> Generator[None, None, None]:
        """A window a step. What it finds joins the repair queue.

        `left` holds the segments still to check. Given back after an error, it resumes the scrub.
        """
        if not left:
            self.forget_last()
        self._runs += 1
        try:
            yield from self._run(reason, left)
        finally:
            self._runs -= 1

    def _run(self, reason: str, left: list[int]) -> Iterator[None]:
        array, table = self._array, self._catalog.stripes
        array.power.note("scrub", f"{'resumed' if left else 'started'}: {reason}")
        with array.awake(array.healthy(), f"scrubbing: {reason}"):
            array.check_present(array.healthy())
            if not left:
                with self._catalog.lock:
                    table.stuck.clear()
                    table.damage_reports += 1
                    table.publish()
                    left += reversed(table.by_segment)
                self.done, self.total = 0, len(left)
                self.done_bytes, self.total_bytes = 0, sum(table.used)
            checked: set[int] = set()
            while left:
                segment_id = left.pop()
                try:
                    yield from self._check(segment_id, checked, reason)
                except OSError:
                    left.append(segment_id)
                    raise
                self.done = self.total - len(left)
                yield
        self.total_bytes = self.done_bytes
        stripes = count_text(len(checked), "stripe")
        damage = count_text(self.found_chunks, "damaged chunk")
        array.power.note("scrub", f"checked {stripes}, and found {damage}")

    def lost_blocks(self) -> Iterator[Record | None]:
        """The blocks that cannot be read in full, given the damage that is known.

        None marks a step. This reads the whole index, and so checks that too.
        """
        with self._catalog.lock:
            stripes = list(self._catalog.stripes.by_id.values())
        lost_blobs = {blob for stripe in stripes for blob in self._unreadable_blobs(stripe)}
        after = ("", "")
        while True:
            with self._catalog.turn(), self._catalog.index() as index:
                page = list(index.blocks(after, ENTRIES_PER_TURN))
                lost = [record for record in page if not _is_whole(index, record, lost_blobs)]
            yield from [*lost, None]
            if len(page) < ENTRIES_PER_TURN:
                return
            after = (page[-1].namespace, page[-1].key)

    def _check(self, segment_id: int, checked: set[int], reason: str) -> Iterator[None]:
        stripe = self._catalog.stripes.by_segment.get(segment_id)
        if stripe and stripe.id not in checked:
            disks = self._array.healthy().intersection(stripe.disks)
            with self._array.awake(disks, f"scrubbing: {reason}"):
                yield from verify(self._reader, stripe, disks, self._tally)
            checked.add(stripe.id)
            self.done_bytes += sum(size * len(on) for _, size, on in files_of(stripe))

    def _unreadable_blobs(self, stripe: Stripe) -> Iterator[int]:
        lost = self._catalog.stripes.missing_from(stripe) | self._array.power.failed()
        if len(lost) < self._array.roster.least_distance or self._array.can_recover(stripe, lost):
            return
        for segment in stripe.segments:
            for place in self._extents_in(segment.id):
                with suppress(ColdspinError):
                    now = self._catalog.stripes.by_segment.get(segment.id, stripe)
                    at = (place.row, place.height, place.offset, place.length)
                    self._reader.read(now, wants_for(now.segment(segment.id), *at), self._tally)
                    continue
                yield place.blob

    def _extents_in(self, segment_id: int) -> Iterator[Location]:
        page: list[Location] = []
        while True:
            with self._catalog.index() as index:
                page = index.extents_in(segment_id, page[-1] if page else None, ENTRIES_PER_TURN)
            if not page:
                return
            yield from page


def _is_whole(index: Index, record: Record, lost_blobs: set[int]) -> bool:
    return lost_blobs.isdisjoint(part.blob for part in record.parts) and index.is_whole(record)
