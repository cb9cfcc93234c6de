"""Rewriting missing and corrupt chunks, most endangered stripe first. A rebuild is just that."""

import logging
from collections import Counter
from contextlib import ExitStack

from coldspin.codecs import UnrecoverableError
from coldspin.store._array import Array
from coldspin.store._catalog import Catalog
from coldspin.store._chunk import Chunk
from coldspin.store._errors import UnavailableError
from coldspin.store._format import Stripe
from coldspin.store._stripe_reader import StripeReader, Tally, Want
from coldspin.store._stripe_writer import write_chunks
from coldspin.store._stripes import shape_of

log = logging.getLogger("coldspin")


class Repairer:
    def __init__(self, array: Array, catalog: Catalog, reader: StripeReader, tally: Tally) -> None:
        # Chunks mended since the queue was last empty, by disk.
        self.done: Counter[int] = Counter()
        self._array = array
        self._catalog = catalog
        self._reader = reader
        self._tally = tally
        self._queue: list[int] = []
        self._queued_for: tuple[int, frozenset[int]] | None = None

    def waiting(self) -> dict[int, int]:
        """The chunks still to mend, by disk."""
        table, healthy = self._catalog.stripes, self._array.healthy()
        with self._catalog.lock:
            counts = {disk: len(table.missing[disk] - table.stuck) for disk in healthy}
        return {disk: count for disk, count in counts.items() if count}

    def step(self) -> bool:
        """Mend one stripe. False if none is waiting."""
        table = self._catalog.stripes
        with self._catalog.lock:
            state = (table.damage_reports, self._array.power.failed())
            if state != self._queued_for:
                self._queued_for = state
                self._queue = self._least_endangered_first()
                table.publish()
            if not self._queue:
                return False
            stripe = table.by_id.get(self._queue.pop())
        if stripe:
            self.mend(stripe)
        return True

    def mend(self, stripe: Stripe) -> None:
        array, table = self._array, self._catalog.stripes
        suspects = table.missing_from(stripe) - array.power.failed()
        try:
            with array.awake(suspects, "a chunk is repaired"), ExitStack() as writers:
                # A disk that is replaced meanwhile waits, or its blank would count as mended.
                for disk in suspects:
                    writers.enter_context(array.disks[disk].writing())
                errors = self._rewrite(stripe, suspects)
                with self._catalog.lock:
                    for disk in suspects - errors.keys():
                        table.missing[disk].discard(stripe.id)
                        self.done[disk] += 1
            problem = next((e for disk, e in errors.items() if disk in array.healthy()), None)
        except UnavailableError as error:
            problem = error
        with self._catalog.lock:
            if problem:
                table.stuck.add(stripe.id)
                log.error("stripe %x cannot be repaired: %s", stripe.id, problem)
            table.publish()

    def _rewrite(self, stripe: Stripe, suspects: set[int]) -> dict[int, Exception]:
        array = self._array
        intact = {disk for disk in suspects if self._reader.is_intact(stripe, disk, self._tally)}
        files = {disk: Chunk.of(array.id, stripe, disk) for disk in suspects}
        # It may have been written by a process that died before its sync.
        errors = array.on_each(intact, lambda disk: disk.sync(files[disk.number].path))
        wants = [Want(disk, 0, files[disk].length) for disk in sorted(suspects - intact)]
        if not wants:
            return errors
        segments = {s.id: s for want in wants for s in files[want.disk].described.segments}
        with array.awake(self._fewest_sources(stripe, wants), "a rebuild reads it"):
            data, _ = self._reader.read(stripe, wants, self._tally)
            contents = {
                segment.id: self._reader.read_contents(stripe, segment, self._tally)
                for segment in segments.values()
            }
        chunks = {want.disk: chunk for want, chunk in zip(wants, data, strict=True)}
        errors |= write_chunks(array, stripe, chunks, contents, replacing=True)
        for disk in chunks.keys() - errors.keys():
            self._tally.written_bytes += files[disk].file_bytes
            self._tally.written_chunks += 1
        return errors

    def _fewest_sources(self, stripe: Stripe, wants: list[Want]) -> list[int]:
        shape = shape_of(self._array.code, stripe)
        lost = self._catalog.stripes.missing_from(stripe) | self._array.power.failed()
        erased = [position for position, disk in enumerate(shape.disks) if disk in lost]
        try:
            targets = [shape.disks.index(want.disk) for want in wants]
            sources = shape.code.plan(erased, targets, shape.absent()).sources
        except UnrecoverableError:
            return []
        return [disk for position in sources if (disk := shape.disks[position]) is not None]

    def _least_endangered_first(self) -> list[int]:
        table, failed = self._catalog.stripes, self._array.power.failed()
        damaged = set[int]().union(*(table.missing[disk] for disk in self._array.healthy()))

        def erasures(stripe_id: int) -> tuple[int, int]:
            stripe = table.by_id[stripe_id]
            return len(table.missing_from(stripe) | failed.intersection(stripe.disks)), -stripe_id

        return sorted((damaged - table.stuck) & table.by_id.keys(), key=erasures)
