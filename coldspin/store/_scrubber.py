"""Reading every stored byte to find damage, and working out which blocks it has cost."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress

from coldspin import ColdspinError
from coldspin.disk_sim._disk import Disk, UnreadableFileError
from coldspin.store._array import Array
from coldspin.store._catalog import Catalog
from coldspin.store._chunk import FOLDER, chunk_ids
from coldspin.store._errors import UnavailableError
from coldspin.store._format import Record, Stripe
from coldspin.store._index import Index
from coldspin.store._stripe_reader import StripeReader, Tally, wants_for
from coldspin.store._stripes import shape_of

_PAGE = 1000


def list_chunks(array: Array, disks: Iterable[int]) -> dict[int, dict[int, int]]:
    """Sizes by chunk id, for each of these disks that works."""
    listings = {}

    def look(disk: Disk) -> None:
        try:
            listings[disk.number] = chunk_ids(disk.sizes(FOLDER))
        except UnreadableFileError as error:
            raise disk.fail(f"its chunks cannot be listed: {error}", lasting=False) from error

    disks = array.healthy().intersection(disks)
    with array.awake(disks, "its chunks are listed"):
        for error in array.on_each(disks, look).values():
            if isinstance(error, OSError):
                raise UnavailableError(f"cannot list chunks: {error.strerror}") from error
    return dict(sorted(listings.items()))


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

    def run(self, reason: str) -> Generator[None, None, None]:
        """A stripe a step. What it finds joins the repair queue."""
        array, table = self._array, self._catalog.stripes
        found_before = self._tally.damaged_chunks
        array.power.note("scrub", f"started: {reason}")
        with array.awake(array.healthy(), f"scrubbing: {reason}"):
            if not array.options.read_only:
                array.on_each(array.healthy(), array.mend_label)
            with self._catalog.lock:
                table.stuck.clear()
                table.damage_reports += 1
                segments = list(table.by_segment)
            self.done, self.total = 0, len(segments)
            checked: set[int] = set()
            for segment_id in segments:
                if (stripe := table.by_segment.get(segment_id)) and stripe.id not in checked:
                    checked.add(stripe.id)
                    for disk in array.healthy().intersection(stripe.disks):
                        with array.awake([disk], f"scrubbing: {reason}"):
                            self._reader.is_intact(stripe, disk, self._tally)
                self.done += 1
                yield
        found = self._tally.damaged_chunks - found_before
        array.power.note("scrub", f"checked {len(checked)} stripes; {found} chunks were damaged")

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
