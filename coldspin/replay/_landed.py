"""Which byte ranges lie in landing stripes. Everything else counts as settled."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from coldspin.policy._shapes import Shape
from coldspin.store._placement import Geometry


@dataclass(slots=True, eq=False)
class LandingStripe:
    geometry: Geometry
    shape: Shape
    written_at: float
    live_bytes: int = 0


class Extent(NamedTuple):
    """Bytes `start` to `end` of a key. Byte `start` is byte `at` of the stripe's payload."""

    start: int
    end: int
    stripe: LandingStripe | None
    at: int

    def cut(self, start: int, end: int) -> "Extent":
        start, end = max(start, self.start), min(end, self.end)
        return Extent(start, end, self.stripe, self.at + start - self.start)


_START, _END = attrgetter("start"), attrgetter("end")


class LandedRanges:
    """For each key, sorted extents that do not overlap."""

    def __init__(self) -> None:
        self._extents: dict[int, list[Extent]] = {}
        self.live_bytes = 0
        self.overwrites = 0

    def put(self, key: int, new: Extent) -> None:
        """Overwrite a range. An extent with no stripe just takes it out of landing."""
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
        if extents:
            self._extents[key] = extents

    def find(self, key: int, start: int, end: int) -> Iterator[Extent]:
        """Cover a range with landed extents, and with stripeless ones for the gaps."""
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

    def settle(self, stripes: Collection[LandingStripe]) -> None:
        self.live_bytes -= sum(stripe.live_bytes for stripe in stripes)
        self.overwrites = 0
        settled = set(stripes)
        self._extents = {
            key: kept
            for key, extents in self._extents.items()
            if (kept := [extent for extent in extents if extent.stripe not in settled])
        }


def _overlapping(extents: list[Extent], start: int, end: int) -> tuple[int, int]:
    first = bisect_left(extents, start + 1, key=_END)
    return first, max(first, bisect_left(extents, end, key=_START))
