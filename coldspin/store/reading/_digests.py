"""Holding blobs against their digests, for background work."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass

from xxhash import xxh3_128

from coldspin.disk_sim import Bytes
from coldspin.store._errors import UnavailableError
from coldspin.store.format import Part
from coldspin.store.reading._places import locate
from coldspin.store.reading._stripe_reader import StripeReader
from coldspin.store.reading._tally import Tally

_MAX_READ_BYTES = 32 << 20


@dataclass(slots=True)
class Digest:
    """That of a blob's first `length` bytes."""

    part: Part
    state: xxh3_128
    length: int = 0

    @classmethod
    def of(cls, part: Part) -> "Digest":
        return cls(part, xxh3_128())

    def add(self, pieces: Iterable[Bytes]) -> bool | None:
        """Whether the blob matches; None until it is whole."""
        for piece in pieces:
            self.state.update(piece)
            self.length += len(piece)
        return self.state.digest() == self.part.digest if self.length == self.part.size else None

    def finish(self, reader: StripeReader, tally: Tally) -> Generator[None, None, bool | None]:
        """Read the rest, a row a step. None if that cannot be read, or has been deleted."""
        while (matches := self.add(())) is None:
            end = min(self.part.size, self.length + _MAX_READ_BYTES)
            try:
                with reader.catalog.index() as index:
                    place = locate(reader.catalog, index, self.part, self.length, end)[0]
                self.add(reader.read(place.stripe, place.wants, tally)[0])
            except UnavailableError:
                return None
            yield
        return matches


class Digests:
    """For work that meets the extents of many blobs, most of them in their order."""

    def __init__(self) -> None:
        self._begun: dict[int, Digest] = {}

    def add(self, part: Part, start: int, pieces: Iterable[Bytes]) -> bool | None:
        """Whether the blob matches, if this ends it. An extent out of turn is passed over."""
        digest = self._begun.get(part.blob) if start else Digest.of(part)
        if not digest or digest.length != start:
            return None
        self._begun[part.blob] = digest
        if (matches := digest.add(pieces)) is not None:
            del self._begun[part.blob]
        return matches

    def take_oldest(self, *, keep: int) -> list[Digest]:
        """The unfinished ones beyond that number."""
        blobs = list(self._begun)[: max(0, len(self._begun) - keep)]
        return [self._begun.pop(blob) for blob in blobs]
