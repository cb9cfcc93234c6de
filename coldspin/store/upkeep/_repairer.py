"""Choosing what to repair, most endangered stripe first. A rebuild is just that.

A chunk stays in `missing` until it is mended, and the queue is drawn from there whenever it runs
out, so no error can drop work.
"""

import logging
from collections import Counter
from collections.abc import Generator, Mapping
from itertools import islice

from coldspin.disk_sim import Backoff
from coldspin.store._errors import UnavailableError
from coldspin.store.format import Stripe, files_of
from coldspin.store.members import raise_shortage
from coldspin.store.reading import Tally, find_holes
from coldspin.store.upkeep._context import Context
from coldspin.store.upkeep._mending import mend

log = logging.getLogger("coldspin")

# Trying what is stuck may wake disks, so in the end it happens once a day.
_FIRST_RETRY_SECONDS = 5.0
_LONGEST_RETRY_SECONDS = 24 * 3600.0
_SAMPLE_CHUNKS = 1000


class Repairer:
    def __init__(self, context: Context, tally: Tally) -> None:
        # Chunks mended since the queue was last empty, by disk.
        self.done: Counter[int] = Counter()
        self.done_bytes = 0
        self._context = context
        self._array = context.array
        self._catalog = context.catalog
        self._tally = tally
        self._queue: list[int] = []
        self._queued_for: tuple[int, frozenset[int]] | None = None
        self._mending: tuple[Stripe, Generator[None, None, None]] | None = None
        # Stripes of format 1 that were found damaged, and wait for settling to move them.
        self._left_to_settling: set[int] = set()
        self._retry = Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)
        self._is_retry_planned = False

    @property
    def has_begun(self) -> bool:
        return bool(self._mending or self.done)

    def waiting(self) -> dict[int, int]:
        """The chunks still to mend, by disk."""
        table, writable = self._catalog.stripes, self._array.writable()
        with self._catalog.lock:
            counts = {
                disk: len(missing) - table.stuck_on(disk)
                for disk, missing in enumerate(table.missing)
                if missing and disk in writable
            }
        return {disk: count for disk, count in counts.items() if count}

    def bytes_of(self, waiting: Mapping[int, int]) -> int:
        """Where many chunks wait, by a sample of them, so that a status costs little."""
        table, total = self._catalog.stripes, 0
        for disk, count in waiting.items():
            with self._catalog.lock:
                ids = islice(table.missing[disk], _SAMPLE_CHUNKS // len(waiting))
                stripes = [table.by_id.get(each) for each in ids if each not in table.stuck]
            sizes = [_chunk_bytes(stripe, disk) for stripe in stripes if stripe]
            total += count * sum(sizes) // max(1, len(sizes))
        return total

    def step(self) -> bool:
        """Mend a little. False if nothing is waiting."""
        table = self._catalog.stripes
        # A flush may have moved the stripe in between two steps.
        if self._mending and table.by_id.get(self._mending[0].id) is not self._mending[0]:
            self.stop()
        if not self._mending:
            if (stripe_id := self._next()) is None:
                return False
            self._context.writer.open_stripes.close([stripe_id])
            if not (stripe := table.by_id.get(stripe_id)):
                return True
            self._mending = stripe, self._mend(stripe)
        mending, self._mending = self._mending, None
        if next(mending[1], True) is not True:
            self._mending = mending
        return True

    def stop(self) -> None:
        if self._mending:
            self._mending[1].close()
        self._mending = None

    def _next(self) -> int | None:
        table = self._catalog.stripes
        state = (table.damage_reports, self._array.writable())
        if state != self._queued_for:
            self._left_to_settling.clear()
        if state != self._queued_for or not self._queue:
            self._queued_for = state
            self._queue = self._least_endangered_first() or self._stuck_if_due()
        return self._queue.pop() if self._queue else None

    def _mend(self, stripe: Stripe) -> Generator[None, None, None]:
        """Raises only if the process is short of something, or on a bug."""
        array, table = self._array, self._catalog.stripes
        with self._catalog.lock:
            suspects = table.missing_from(stripe) & array.writable()
            inventories, wrong = list(table.inventories), table.flaws.wrong.get(stripe.id)
        try:
            mended, errors = yield from mend(self._context.reader, stripe, suspects, self._tally)
        except UnavailableError as error:
            self._conclude(stripe, str(error))
            yield from find_holes(self._context.reader, stripe, self._tally)
            return
        except OSError:
            raise
        except Exception as error:
            # Set aside, so that it does not keep the stripes behind it from their turn.
            self._conclude(stripe, repr(error))
            raise
        with self._catalog.lock:
            # A disk that was replaced meanwhile has lost what was just written.
            # And a helper that was found wrong meanwhile may have spoilt it.
            for disk in mended if table.flaws.wrong.get(stripe.id) is wrong else ():
                if table.inventories[disk] == inventories[disk]:
                    table.note_mended(stripe, disk)
                    self.done[disk] += 1
                    self.done_bytes += _chunk_bytes(stripe, disk)
            problems = [
                str(error)
                for disk, error in errors.items()
                if disk in array.writable() and table.inventories[disk] == inventories[disk]
            ]
            if stripe.is_legacy and mended != suspects and not errors:
                self._left_to_settling.add(stripe.id)
            is_short = any(isinstance(error, OSError) for error in errors.values())
            self._conclude(stripe, None if is_short else next(iter(problems), None))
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

    def _least_endangered_first(self) -> list[int]:
        table = self._catalog.stripes
        if not any(table.missing):
            return []
        failed, writable = self._array.power.failed(), self._array.writable()
        lacking: Counter[int] = Counter()
        damaged: set[int] = set()
        for disk, ids in enumerate(table.missing):
            with self._catalog.lock:
                copied = list(ids)
            lacking.update(() if disk in failed else copied)
            damaged.update(copied if disk in writable else ())
        ranks = {
            each: (lacking[each] + len(failed.intersection(stripe.disks)), -each)
            for each in damaged - self._left_to_settling
            if each not in table.stuck and (stripe := table.by_id.get(each))
        }
        return sorted(ranks, key=ranks.__getitem__)


def _chunk_bytes(stripe: Stripe, disk: int) -> int:
    return sum(size for _, size, disks in files_of(stripe) if disk in disks)
