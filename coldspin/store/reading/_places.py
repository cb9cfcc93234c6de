"""Where a blob's bytes lie: from its extents in the index to ranges of chunks."""

from collections.abc import Iterator
from typing import NamedTuple

from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import ENTRIES_PER_TURN, Catalog, Index, Location
from coldspin.store.format import Part, Stripe
from coldspin.store.reading._stripe_reader import Want, wants_for


class Place(NamedTuple):
    """Bytes of a blob that lie in one row."""

    stripe: Stripe
    wants: list[Want]
    length: int


def locate(catalog: Catalog, index: Index, part: Part, start: int, end: int) -> list[Place]:
    places = []
    for extent in index.locate(part.blob, start, end):
        if extent.start > start:
            break
        skip = start - extent.start
        length = min(extent.length - skip, end - start)
        stripe = catalog.stripes.by_segment[extent.segment]
        wanted = extent._replace(offset=extent.offset + skip, length=length)
        places.append(Place(stripe, wants_of(stripe, wanted), length))
        start += length
    if start < end:
        raise UnavailableError("part of this block was in a stripe that is lost")
    return places


def wants_of(stripe: Stripe, extent: Location) -> list[Want]:
    segment = stripe.segment(extent.segment)
    return wants_for(segment, extent.row, extent.height, extent.offset, extent.length)


def extents_of(catalog: Catalog, stripe: Stripe) -> Iterator[tuple[Location, Part | None]]:
    """What is live in a stripe, by row, each with its part if a block has it.

    Rows that were added since are left out.
    """
    for segment in stripe.segments:
        last = None
        while True:
            with catalog.index() as index:
                page = index.extents_in(segment.id, last, ENTRIES_PER_TURN)
                parts = [index.part(extent.blob) for extent in page]
            for last, part in zip(page, parts, strict=True):
                if last.row < segment.chunk_bytes:
                    yield last, part
            if len(page) < ENTRIES_PER_TURN:
                break
