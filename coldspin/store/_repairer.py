"""Rewriting missing and corrupt chunks, most endangered stripe first. A rebuild is just that.

A chunk stays in `missing` until it is mended, and the queue is drawn from there whenever it runs
out, so no error can drop work.
"""

import logging
from collections import Counter

from coldspin.codecs import UnrecoverableError
from coldspin.disk_sim._backoff import Backoff
from coldspin.store._array import Array, raise_shortage
from coldspin.store._catalog import Catalog
from coldspin.store._chunk import Chunk
from coldspin.store._errors import UnavailableError
from coldspin.store._format import Stripe
from coldspin.store._stripe_reader import StripeReader, Tally, Want
from coldspin.store._stripe_writer import write_chunks
from coldspin.store._stripes import shape_of

log = logging.getLogger("coldspin")

# Trying what is stuck may wake disks, so in the end it happens once a day.
_FIRST_RETRY_SECONDS = 5.0
_LONGEST_RETRY_SECONDS = 24 * 3600.0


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
        self._retry = Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)
        self._is_retry_planned = False

    def waiting(self) -> dict[int, int]:
        """The chunks still to mend, by disk."""
        table, writable = self._catalog.stripes, self._array.writable()
        with self._catalog.lock:
            counts = {
                disk: len(missing.difference(table.stuck))
                for disk, missing in enumerate(table.missing)
                if missing and disk in writable
            }
        return {disk: count for disk, count in counts.items() if count}

    def step(self) -> bool:
        """Mend one stripe. False if none is waiting."""
        table = self._catalog.stripes
        with self._catalog.lock:
            state = (table.damage_reports, self._array.writable())
            if state != self._queued_for or not self._queue:
                self._queued_for = state
                self._queue = self._least_endangered_first() or self._stuck_if_due()
            if not self._queue:
                return False
            stripe = table.by_id.get(self._queue.pop())
        if stripe:
            self.mend(stripe)
        return True

    def mend(self, stripe: Stripe) -> None:
        """Raises only if the process is short of something, or on a bug."""
        array, table = self._array, self._catalog.stripes
        with self._catalog.lock:
            suspects = table.missing_from(stripe) & array.writable()
            inventories = list(table.inventories)
        try:
            with array.awake(suspects, "a chunk is repaired"):
                errors = self._rewrite(stripe, suspects)
        except UnavailableError as error:
            self._conclude(stripe, str(error))
            return
        except OSError:
            raise
        except Exception as error:
            # Set aside, so that it does not keep the stripes behind it from their turn.
            self._conclude(stripe, repr(error))
            raise
        with self._catalog.lock:
            for disk in suspects - errors.keys():
                # A disk that was replaced meanwhile has lost what was just written.
                if table.inventories[disk] == inventories[disk]:
                    table.missing[disk].discard(stripe.id)
                    self.done[disk] += 1
            problems = (str(e) for disk, e in errors.items() if disk in array.writable())
            is_short = any(isinstance(error, OSError) for error in errors.values())
            self._conclude(stripe, None if is_short else next(problems, None))
        raise_shortage(errors)

    def _conclude(self, stripe: Stripe, problem: str | None) -> None:
        table = self._catalog.stripes
        with self._catalog.lock:
            if not problem or stripe.id not in table.by_id:
                table.stuck.pop(stripe.id, None)
            else:
                if stripe.id not in table.stuck:
                    log.error("stripe %x cannot be repaired: %s", stripe.id, problem)
                table.stuck[stripe.id] = problem
            table.publish()

    def _stuck_if_due(self) -> list[int]:
        now, stuck = self._array.clock.now(), self._catalog.stripes.stuck
        if not stuck:
            self._retry = Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)
            self._is_retry_planned = False
        elif not self._is_retry_planned:
            self._retry.set_back(now)
            self._is_retry_planned = True
        elif self._retry.is_due(now):
            self._is_retry_planned = False
            return list(stuck)
        return []

    def _rewrite(self, stripe: Stripe, suspects: set[int]) -> dict[int, Exception]:
        array = self._array
        intact = self._reader.intact(stripe, suspects, self._tally)
        chunks = {disk: Chunk.of(array.id, stripe, disk) for disk in suspects}
        # It may have been written by a process that died before its sync.
        errors = array.change_each(intact, lambda files: files.sync(chunks[files.number].path))
        wants = [Want(disk, 0, chunks[disk].length) for disk in sorted(suspects - intact)]
        if not wants:
            return errors
        segments = {s.id: s for want in wants for s in chunks[want.disk].described.segments}
        with array.awake(self._fewest_sources(stripe, wants), "a rebuild reads it"):
            pieces, _ = self._reader.read(stripe, wants, self._tally)
            contents = {
                segment.id: self._reader.read_contents(stripe, segment, self._tally)
                for segment in segments.values()
            }
        data = {want.disk: piece for want, piece in zip(wants, pieces, strict=True)}
        errors |= write_chunks(array, stripe, data, contents, replacing=True)
        for disk in data.keys() - errors.keys():
            self._tally.written_bytes += chunks[disk].file_bytes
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
        table = self._catalog.stripes
        if not any(table.missing):
            return []
        failed = self._array.power.failed()
        damaged = set[int]().union(*(table.missing[disk] for disk in self._array.writable()))

        def erasures(stripe_id: int) -> tuple[int, int]:
            stripe = table.by_id[stripe_id]
            return len(table.missing_from(stripe) | failed.intersection(stripe.disks)), -stripe_id

        return sorted(filter(table.by_id.__contains__, damaged - table.stuck.keys()), key=erasures)
