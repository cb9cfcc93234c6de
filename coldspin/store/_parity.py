"""New parity for data chunks that stay where they are: merging stripes, and parting them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from coldspin.disk_sim._disk import DiskFullError
from coldspin.disk_sim._volume import Bytes
from coldspin.store._array import Array, raise_shortage
from coldspin.store._bookkeeper import Bookkeeper
from coldspin.store._catalog import Catalog
from coldspin.store._chunk import Chunk
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._format import Segment, Stripe
from coldspin.store._segment_writer import SegmentWriter
from coldspin.store._stripe_reader import StripeReader, Tally, Want
from coldspin.store._stripe_writer import parity_of


class ParityWriter:
    def __init__(
        self,
        array: Array,
        catalog: Catalog,
        reader: StripeReader,
        writer: SegmentWriter,
        bookkeeper: Bookkeeper,
        tally: Tally,
    ) -> None:
        self._array = array
        self._catalog = catalog
        self._reader = reader
        self._writer = writer
        self._bookkeeper = bookkeeper
        self._tally = tally

    def mergeable(self) -> Iterator[list[Stripe]]:
        """Groups of stripes that share their parity disks and no data disk."""
        if self._array.layout == "packed":
            with self._catalog.lock:
                stripes = [s for s in self._catalog.stripes.by_id.values() if not s.landing]
            writable = self._array.writable()
            yield from _groups([s for s in stripes if writable.issuperset(s.parity_disks)])

    def merge_all(self) -> Iterator[None]:
        for group in self.mergeable():
            with suppress(UnavailableError):
                self._merge(group)
            yield

    def retire(self, segment_id: int) -> None:
        """Drop an empty segment. The rest of its stripe gets parity of its own."""
        catalog = self._catalog
        old = catalog.stripes.by_segment[segment_id]
        kept = [s for s in old.segments if s.id != segment_id and catalog.usage[s.id].live]
        if not kept:
            catalog.replace_stripes([old], None)
            return
        if not self._array.writable().issuperset(old.parity_disks):
            raise UnavailableError("a parity disk takes no writes, so the whole stripe must empty")
        draft = Stripe(0, False, old.parity_disks, tuple(kept))
        length = max(segment.chunk_bytes for segment in kept)
        wants = [Want(disk, 0, s.chunk_bytes) for s in kept for disk in s.data_disks]
        chunks, _ = self._reader.read(old, wants, self._tally)
        data = {
            want.disk: bytes(chunk).ljust(length, b"\0")
            for want, chunk in zip(wants, chunks, strict=True)
        }
        self._replace([old], kept, parity_of(self._array.code, draft, data))

    def _merge(self, stripes: Sequence[Stripe]) -> None:
        """The code is linear, so the parity of the union is the sum of the parities."""
        segments = [segment for stripe in stripes for segment in stripe.segments]
        disks = stripes[0].parity_disks
        sums = np.zeros((len(disks), max(s.chunk_bytes for s in segments)), np.uint8)
        for stripe in stripes:
            length = max(segment.chunk_bytes for segment in stripe.segments)
            chunks, _ = self._reader.read(stripe, [Want(d, 0, length) for d in disks], self._tally)
            for total, chunk in zip(sums, chunks, strict=True):
                total[:length] ^= np.frombuffer(chunk, np.uint8)
        self._replace(stripes, segments, {d: row.data for d, row in zip(disks, sums, strict=True)})

    def _replace(
        self, old: Sequence[Stripe], segments: Sequence[Segment], parity: Mapping[int, Bytes]
    ) -> None:
        catalog = self._catalog
        self._bookkeeper.make_ready()
        contents = {
            s.id: self._reader.read_contents(catalog.stripes.by_segment[s.id], s, self._tally)
            for s in segments
        }
        new = self._begin(old[0].parity_disks, segments)
        if new is None:
            self._bookkeeper.checkpoint()
            new = self._begin(old[0].parity_disks, segments)
        if new is None:
            raise ArrayFullError("the array is full: the parity disks have no room")
        errors = self._writer.write_stripe(
            new, lambda: parity, contents, lambda: catalog.replace_stripes(old, new)
        )
        if errors:
            raise_shortage(errors)
            if any(isinstance(error, DiskFullError) for error in errors.values()):
                self._array.environment.ballast.drop()
            raise UnavailableError(f"cannot write parity: {next(iter(errors.values()))}")

    def _begin(self, disks: tuple[int, ...], segments: Sequence[Segment]) -> Stripe | None:
        catalog = self._catalog
        with catalog.index():
            stripe = Stripe(catalog.ids.next(), False, disks, tuple(segments))
            size = Chunk.of(self._array.id, stripe, disks[0]).file_bytes
            if max(catalog.stripes.used[d] for d in disks) + size > catalog.placement.disk_bytes:
                return None
            self._writer.begin(stripe)
            return stripe


def _groups(stripes: Sequence[Stripe]) -> Iterator[list[Stripe]]:
    """Long chunks go with long ones, since merged parity is as long as the longest."""
    kinds: dict[tuple[tuple[int, ...], frozenset[int]], list[Stripe]] = defaultdict(list)
    for stripe in sorted(stripes, key=lambda s: max(each.chunk_bytes for each in s.segments)):
        kinds[stripe.parity_disks, frozenset(stripe.data_disks)].append(stripe)
    widest_first = sorted(kinds, key=lambda kind: -len(kind[1]))
    for parity_disks, data_disks in widest_first:
        while kinds[parity_disks, data_disks]:
            group, taken = [kinds[parity_disks, data_disks].pop()], data_disks
            for other in widest_first:
                if other[0] == parity_disks and kinds[other] and taken.isdisjoint(other[1]):
                    group.append(kinds[other].pop())
                    taken |= other[1]
            if len(group) > 1:
                yield group
