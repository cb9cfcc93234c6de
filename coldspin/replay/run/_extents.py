"""Which stripes hold the byte ranges that a trace has written."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from coldspin.policy import Shape
from coldspin.store import Geometry


@dataclass(slots=True, eq=False)
class Stripe:
    geometry: Geometry
    shape: Shape
    written_at: float
    live_bytes: int = 0


class Extent(NamedTuple):
    """Bytes `start` to `end` of a key. Byte `start` is byte `at` of the stripe's payload."""

    start: int
    end: int
    stripe: Stripe | None
    at: int

    def cut(self, start: int, end: int) -> "Extent":
        start, end = max(start, self.start), min(end, self.end)
        return Extent(start, end, self.stripe, self.at + start - self.start)


_START, _END = attrgetter("start"), attrgetter("end")


class ExtentMap:
    """For each key, sorted extents that do not overlap."""

    def __init__(self) -> None:
        self._extents: dict[int, list[Extent]] = {}
        self.count = 0
        self.live_bytes = 0
        self.overwrites = 0

    def put(self, key: int, new: Extent) -> None:
        """Overwrite a range. An extent with no stripe just forgets it."""
        extents = self._extents.pop(key, [])
        first, last = _overlapping(extents, new.start, new.end)
        hit = extents[first:last]
        kept = [new] if new.stripe and new.end > new.start else []
        if hit:
            self.overwrites += 1
            before, after = hit[0].cut(0, new.start), hit[-1].cut(new.end, hit[-1].end)
            kept = [each for each in (before, *kept, after) if each.end > each.start]
        for sign, changed in ((-1, hit), (1, kept)):
            for start, end, stripe, _ in changed:
                if stripe:
                    stripe.live_bytes += sign * (end - start)
                    self.live_bytes += sign * (end - start)
        extents[first:last] = kept
        self.count += len(kept) - len(hit)
        if extents:
            self._extents[key] = extents

    def find(self, key: int, start: int, end: int) -> Iterator[Extent]:
        """Cover a range with the known extents, and with stripeless ones for the gaps."""
        extents = self._extents.get(key)
        if extents:
            first, last = _overlapping(extents, start, end)
            for extent in extents[first:last]:
                if extent.start > start:
                    yield Extent(start, extent.start, None, 0)
                yield extent.cut(start, end)
                start = extent.end
        if start < end:
            yield Extent(start, end, None, 0)

    def take(self, stripes: Sequence[Stripe]) -> list[tuple[int, Extent]]:
        """Remove what lies in `stripes`, and return it with its keys, in the order written."""
        order: dict[Stripe | None, int] = {stripe: index for index, stripe in enumerate(stripes)}
        taken, kept = [], defaultdict(list)
        for key, extents in self._extents.items():
            for extent in extents:
                if extent.stripe in order:
                    taken.append((key, extent))
                else:
                    kept[key].append(extent)
        self._extents = dict(kept)
        self.live_bytes -= sum(stripe.live_bytes for stripe in stripes)
        self.count -= len(taken)
        self.overwrites = 0
        return sorted(taken, key=lambda each: (order[each[1].stripe], each[1].at))


def _overlapping(extents: list[Extent], start: int, end: int) -> tuple[int, int]:
    first = bisect_left(extents, start + 1, key=_END)
    return first, max(first, bisect_left(extents, end, key=_START))
