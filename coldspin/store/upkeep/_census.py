"""Counting and naming the lost blocks, from the index alone. It wakes no disk."""

import logging
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

from coldspin._words import count_text
from coldspin.store.catalog import ENTRIES_PER_TURN, Catalog
from coldspin.store.format import Record
from coldspin.store.members import Array
from coldspin.store.reading import KnownLosses, Name

log = logging.getLogger("coldspin")

_NAMES_KEPT = 100
_PAGES_PER_STEP = 16
# A count of more than one step is repeated for this share of the time at most.
_BUSY_SHARE = 0.2


class Lost(NamedTuple):
    blocks: int = 0
    size_bytes: int = 0
    # The first few, in the order of namespace and key.
    names: tuple[Name, ...] = ()


class Census:
    def __init__(self, array: Array, catalog: Catalog) -> None:
        # As of the last count that was finished.
        self.lost = Lost()
        self._array = array
        self._catalog = catalog
        self._lock = array.threads.lock()
        self._counting: Iterator[None] | None = None
        self._counted_for: tuple[object, int] | None = None
        self._rest_until = 0.0

    def step(self) -> None:
        """Call it often. It counts a little, if a change could matter."""
        if not self._lock.acquire(blocking=False):
            return
        try:
            if self._counting or self._is_due():
                steps, self._counting = self._counting or self.recount(), None
                if all(next(steps, True) is None for _ in range(_PAGES_PER_STEP)):
                    self._counting = steps
        finally:
            self._lock.release()

    def recount(self, records: list[Record] | None = None) -> Iterator[None]:
        """A page a step. Given a list, it adds every lost block to that."""
        catalog, now = self._catalog, self._array.threads.now
        counted_for, began = (self._damage(), catalog.version), now()
        blocks, size_bytes, names = 0, 0, list[Name]()
        for lost, _ in self.pages(("", "")):
            blocks, size_bytes = blocks + len(lost), size_bytes + sum(r.size for r in lost)
            names += [(r.namespace, r.key) for r in lost[: _NAMES_KEPT - len(names)]]
            if records is not None:
                records += lost
            yield
        if not blocks:
            catalog.may_have_gaps = False
        if blocks > self.lost.blocks or (self.lost.blocks and not blocks):
            self._announce(blocks)
        self.lost, self._counted_for = Lost(blocks, size_bytes, tuple(names)), counted_for
        if catalog.totals.blocks > _PAGES_PER_STEP * ENTRIES_PER_TURN:
            self._rest_until = now() + (now() - began) * (1 / _BUSY_SHARE - 1)

    def pages(self, after: Name) -> Iterator[tuple[list[Record], Name]]:
        """The lost blocks in each further page of the index, and where that page ends."""
        catalog = self._catalog
        while True:
            with catalog.turn(), catalog.index() as index:
                losses = KnownLosses(self._array, catalog)
                page = list(index.blocks(after, ENTRIES_PER_TURN)) if losses.are_possible else []
                are_lost = losses.among(index, page)
            if not page:
                return
            last = page[len(are_lost) - 1]
            after = last.namespace, last.key
            yield list(compress(page, are_lost)), after

    def _damage(self) -> object:
        return self._array.power.failed(), self._catalog.stripes.flaws.version

    def _is_due(self) -> bool:
        if not self._counted_for:
            return True
        damage, version = self._counted_for
        may_be_fewer = self.lost.blocks > 0 and version != self._catalog.version
        is_changed = may_be_fewer or damage != self._damage()
        return is_changed and self._array.threads.now() >= self._rest_until

    def _announce(self, blocks: int) -> None:
        text = lost_text(blocks) if blocks else "no block is lost any more"
        log.log(logging.ERROR if blocks else logging.INFO, "%s", text)
        self._array.power.note("loss", text)


def lost_text(blocks: int) -> str:
    return f"{count_text(blocks, 'block')} {'is' if blocks == 1 else 'are'} lost"
