"""Reading every stored byte from the devices, to find damage before it is needed."""

from collections.abc import Generator, Iterator

from coldspin._words import count_text
from coldspin.disk_sim import Files
from coldspin.store.format import files_of
from coldspin.store.members import LABEL, errors_of, raise_shortage
from coldspin.store.reading import Tally
from coldspin.store.upkeep._context import Context
from coldspin.store.upkeep._stripe_check import StripeCheck


class Scrubber:
    def __init__(self, context: Context, tally: Tally) -> None:
        self.done = self.total = self.done_bytes = self.total_bytes = 0
        self._runs = self._stripes = 0
        self._damaged_before = tally.damaged_chunks
        self._array = context.array
        self._catalog = context.catalog
        self._context = context
        self._tally = tally

    @property
    def is_running(self) -> bool:
        return self._runs > 0

    @property
    def found_chunks(self) -> int:
        return self._tally.damaged_chunks - self._damaged_before

    def forget_last(self) -> None:
        """Its figures would pass for the next one's, while that waits for its turn or for disks."""
        if not self.is_running:
            self.done = self.total = self.done_bytes = self.total_bytes = 0
            self._damaged_before = self._tally.damaged_chunks

    def run(self, reason: str, left: list[int]) -> Generator[None, None, None]:
        """A window a step. What it finds joins the repair queue.

        `left` holds the segments still to check. Given back after an error, it resumes the scrub.
        """
        if not left:
            self.forget_last()
        self._runs += 1
        try:
            yield from self._run(reason, left)
        finally:
            self._runs -= 1

    def _run(self, reason: str, left: list[int]) -> Iterator[None]:
        array, table = self._array, self._catalog.stripes
        array.power.note("scrub", f"{'resumed' if left else 'started'}: {reason}")
        with array.awake(array.healthy(), f"scrubbing: {reason}"):
            self._check_labels()
            if not left:
                with self._catalog.lock:
                    table.stuck.clear()
                    table.damage_reports += 1
                    table.publish()
                    left += reversed(table.by_segment)
                self.done, self.total = 0, len(left)
                self.done_bytes, self.total_bytes = 0, sum(table.used)
            checked, check = set[int](), StripeCheck(self._context, self._tally)
            while left:
                segment_id = left.pop()
                try:
                    yield from self._check(check, segment_id, checked, reason)
                except OSError:
                    left.append(segment_id)
                    raise
                self.done = self.total - len(left)
                yield
            yield from check.finish()
        self.total_bytes, self._stripes = self.done_bytes, len(checked)

    def findings_text(self) -> str:
        """Of the scrub that has just ended."""
        text = f"checked {count_text(self._stripes, 'stripe')}, "
        text += f"and found {count_text(self.found_chunks, 'damaged chunk')}"
        if failed := self._array.power.failed():
            text += f"; {count_text(len(failed), 'failed disk')} could not be read"
        return text

    def _check_labels(self) -> None:
        def drop_cached(files: Files) -> None:
            files.drop_cached(LABEL)

        disks = sorted(self._array.healthy())
        raise_shortage(errors_of({d: self._array.disks[d].read(drop_cached) for d in disks}))
        self._array.check_present(self._array.healthy())

    def _check(
        self, check: StripeCheck, segment_id: int, checked: set[int], reason: str
    ) -> Iterator[None]:
        stripe = self._catalog.stripes.by_segment.get(segment_id)
        if stripe and stripe.id not in checked:
            disks = self._array.healthy().intersection(stripe.disks)
            with self._array.awake(disks, f"scrubbing: {reason}"):
                yield from check.check(stripe, disks)
            checked.add(stripe.id)
            self.done_bytes += sum(size * len(on) for _, size, on in files_of(stripe))
