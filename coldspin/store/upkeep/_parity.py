"""New parity for data chunks that stay where they are: merging stripes, and parting them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from functools import partial

import numpy as np
from msgspec.structs import replace

from coldspin.disk_sim._disk import DiskFullError
from coldspin.disk_sim._volume import Bytes
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store.format import FORMAT_VERSION, Segment, Stripe, files_of
from coldspin.store.members import raise_shortage
from coldspin.store.reading import Tally, Want, read_contents_list, windows
from coldspin.store.upkeep._parts import Parts
from coldspin.store.writing import FileWriter, parity_of

# The parity of a new stripe over a range, by disk.
ParitySource = Callable[[Stripe, int, int], Mapping[int, Bytes]]


def can_get_new_parity(stripe: Stripe, writable: Set[int]) -> bool:
    is_current = stripe.format == FORMAT_VERSION and stripe.is_sealed and not stripe.landing
    return is_current and writable >= set(stripe.parity_disks)


class ParityWriter:
    def __init__(self, parts: Parts, tally: Tally) -> None:
        self._parts = parts
        self._array = parts.array
        self._catalog = parts.catalog
        self._tally = tally

    def mergeable(self) -> Iterator[list[Stripe]]:
        """Groups of stripes that share their parity disks and no data disk."""
        if self._array.layout == "packed":
            with self._catalog.lock:
                stripes = list(self._catalog.stripes.by_id.values())
            writable, most = self._array.writable(), self._array.code.n
            narrow = (stripe for stripe in stripes if len(stripe.disks) < most)
            yield from _groups([each for each in narrow if can_get_new_parity(each, writable)])

    def merge_all(self) -> Iterator[None]:
        for group in self.mergeable():
            segments = [segment for stripe in group for segment in stripe.segments]
            with suppress(UnavailableError):
                yield from self._replace(group, segments, partial(self._summed, group))
            yield

    def retire(self, segment_id: int) -> Iterator[None]:
        """Drop an empty segment. The rest of its stripe gets parity of its own."""
        catalog = self._catalog
        old = catalog.stripes.by_segment[segment_id]
        kept = [s for s in old.segments if s.id != segment_id and catalog.usage[s.id].live]
        if not kept:
            catalog.replace_stripes([old], None)
        elif can_get_new_parity(old, self._array.writable()):
            yield from self._replace([old], kept, partial(self._computed, old))

    def _summed(self, old: Sequence[Stripe], new: Stripe, start: int, end: int) -> dict[int, Bytes]:
        """The code is linear, so the parity of the union is the sum of the parities."""
        disks = new.parity_disks
        sums = np.zeros((len(disks), end - start), np.uint8)
        for stripe in old:
            if start < stripe.length:
                wants = [Want(disk, start, min(end, stripe.length)) for disk in disks]
                pieces, _ = self._parts.reader.read(stripe, wants, self._tally)
                for total, piece in zip(sums, pieces, strict=True):
                    total[: len(piece)] ^= np.frombuffer(piece, np.uint8)
        return {disk: row.data for disk, row in zip(disks, sums, strict=True)}

    def _computed(self, old: Stripe, new: Stripe, start: int, end: int) -> dict[int, Bytes]:
        wants = [
            Want(disk, start, min(end, segment.chunk_bytes))
            for segment in new.segments
            if start < segment.chunk_bytes
            for disk in segment.data_disks
        ]
        pieces, _ = self._parts.reader.read(old, wants, self._tally, follows=start > 0)
        found = {want.disk: bytes(piece) for want, piece in zip(wants, pieces, strict=True)}
        data = {disk: found.get(disk, b"").ljust(end - start, b"\0") for disk in new.data_disks}
        return parity_of(self._array.shape_of(new), new.parity_disks, data)

    def _replace(
        self, old: Sequence[Stripe], segments: Sequence[Segment], parity: ParitySource
    ) -> Iterator[None]:
        catalog, bookkeeper, table = self._catalog, self._parts.bookkeeper, self._catalog.stripes
        lists = {
            s.id: read_contents_list(self._parts.reader, table.by_segment[s.id], s, self._tally)
            for s in segments
        }
        bookkeeper.make_ready()
        new = self._begin(old[0], segments)
        if new is None:
            bookkeeper.checkpoint()
            new = self._begin(old[0], segments)
        if new is None:
            raise ArrayFullError("the array is full: the parity disks have no room")
        _, size, disks = files_of(new)[0]
        try:
            with self._array.awake(disks, "a write needs it"):
                yield from self._write(new, parity, lists)
                catalog.replace_stripes(old, new)
        finally:
            with catalog.lock:
                table.reserve(disks, -size)
                if new.id in table.writing:
                    table.abandon(new)

    def _write(
        self, new: Stripe, parity: ParitySource, lists: Mapping[int, bytes]
    ) -> Iterator[None]:
        files = FileWriter(self._array, new, new.parity_disks, "parity.new")
        for start, end in windows(new):
            if start:
                yield
            if not files.errors:
                files.add(start, parity(new, start, min(end, new.length)))
        files.finish(lists)
        raise_shortage(files.errors)
        if any(isinstance(error, DiskFullError) for error in files.errors.values()):
            self._array.environment.ballast.drop()
        for error in files.errors.values():
            raise UnavailableError(f"cannot write parity: {error}")

    def _begin(self, like: Stripe, segments: Sequence[Segment]) -> Stripe | None:
        catalog, table = self._catalog, self._catalog.stripes
        with catalog.index():
            stripe = replace(like, id=catalog.ids.next_stripe, segments=tuple(segments))
            _, size, disks = files_of(stripe)[0]
            has_room = max(table.used[d] for d in disks) + size <= catalog.placement.disk_bytes
            if not has_room or self._parts.bookkeeper.stripes_left() <= 0:
                return None
            table.writing[catalog.ids.take_stripe()] = stripe
            table.reserve(disks, size)
            return stripe


def _groups(stripes: Sequence[Stripe]) -> Iterator[list[Stripe]]:
    """Long chunks go with long ones, since merged parity is as long as the longest."""
    kinds: dict[tuple[tuple[int, ...], frozenset[int]], list[Stripe]] = defaultdict(list)
    for stripe in sorted(stripes, key=lambda stripe: stripe.length):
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
