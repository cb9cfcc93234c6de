"""Reading every stored byte to find damage, and working out which blocks it has cost."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress

from coldspin import ColdspinError
from coldspin.disk_sim._disk import UnreadableFileError
from coldspin.store._array import Array, errors_of, raise_shortage
from coldspin.store._catalog import Catalog
from coldspin.store._chunk import FOLDER, chunk_ids
from coldspin.store._format import Record, Stripe
from coldspin.store._index import Index
from coldspin.store._stripe_reader import StripeReader, Tally, wants_for
from coldspin.store._stripes import shape_of

_PAGE = 1000


def list_chunks(array: Array, disks: Iterable[int]) -> dict[int, dict[int, int]]:
    """Sizes by chunk id, for each of these disks that works."""
    disks = array.healthy().intersection(disks)
    with array.awake(disks, "its chunks are listed"):
        jobs = {d: array.disks[d].read(lambda files: files.sizes(FOLDER)) for d in sorted(disks)}
        errors = errors_of(jobs)
    for disk, error in errors.items():
        if isinstance(error, UnreadableFileError):
            array.disks[disk].bypass(f"its chunks cannot be listed: {error}")
    raise_shortage(errors)
    return {disk: chunk_ids(job.result()) for disk, job in jobs.items() if disk not in errors}


def take_inventory(array: Array, catalog: Catalog, disks: Iterable[int]) -> None:
    listings = list_chunks(array, disks)
    with catalog.lock:
        catalog.stripes.take_inventory(listings)
        catalog.stripes.publish()


class Scrubber:
    def __init__(self, array: Array, catalog: Catalog, reader: StripeReader, tally: Tally) -> None:
        self.done = self.total = 0
        self._array = array
        self._catalog = catalog
        self._reader = reader
        self._tally = tally

    def run(self, reason: str, left: list[int]) -> Generator[None, None, None]:
        """A stripe a step. What it finds joins the repair queue.

        `left` holds the segments still to check. Given back after an error, it resumes the scrub.
        """
        array, table = self._array, self._catalog.stripes
        found_before = self._tally.damaged_chunks
        array.power.note("scrub", f"{'resumed' if left else 'started'}: {reason}")
        with array.awake(array.healthy(), f"scrubbing: {reason}"):
            array.check_present(array.healthy())
            array.mend_labels()
            if not left:
                with self._catalog.lock:
                    table.stuck.clear()
                    table.damage_reports += 1
                    table.publish()
                    left += reversed(table.by_segment)
                self.done, self.total = 0, len(left)
            checked: set[int] = set()
            while left:
                segment_id = left.pop()
                try:
                    self._check(segment_id, checked, reason)
                except OSError:
                    left.append(segment_id)
                    raise
                self.done = self.total - len(left)
                yield
        found = self._tally.damaged_chunks - found_before
        array.power.note("scrub", f"checked {len(checked)} stripes; {found} chunks were damaged")

    def _check(self, segment_id: int, checked: set[int], reason: str) -> None:
        stripe = self._catalog.stripes.by_segment.get(segment_id)
        if stripe and stripe.id not in checked:
            disks = self._array.healthy().intersection(stripe.disks)
            with self._array.awake(disks, f"scrubbing: {reason}"):
                self._reader.intact(stripe, disks, self._tally)
            checked.add(stripe.id)

    def lost_blocks(self) -> Iterator[Record]:
        """The blocks that cannot be read in full, given the damage that is known."""
        with self._catalog.lock:
            stripes = list(self._catalog.stripes.by_id.values())
        lost_blobs = {blob for stripe in stripes for blob in self._unreadable_blobs(stripe)}
        after = ("", "")
        while True:
            with self._catalog.index() as index:
                page = list(index.blocks(after, _PAGE))
                lost = [record for record in page if not _is_whole(index, record, lost_blobs)]
            yield from lost
            if len(page) < _PAGE:
                return
            after = (page[-1].namespace, page[-1].key)

    def _unreadable_blobs(self, stripe: Stripe) -> Iterator[int]:
        shape = shape_of(self._array.code, stripe)
        lost = self._catalog.stripes.missing_from(stripe) | self._array.power.failed()
        if shape.code.can_recover([at for at, disk in enumerate(shape.disks) if disk in lost]):
            return
        for segment in stripe.segments:
            with self._catalog.index() as index:
                extents = index.extents_in(segment.id)
            for extent in extents:
                with suppress(ColdspinError):
                    wants = wants_for(segment, extent.offset, extent.length)
                    self._reader.read(stripe, wants, self._tally)
                    continue
                yield extent.blob


def _is_whole(index: Index, record: Record, lost_blobs: set[int]) -> bool:
    return all(
        part.blob not in lost_blobs
        and sum(extent.length for extent in index.locate(part.blob, 0, part.size)) == part.size
        for part in record.parts
    )
