"""Copying a disk's chunks to a spare folder, while the disk goes on serving.

Each is verified on its way, and decoded where the disk cannot give it. The spare's own listing
says what is done, so a copy that is cut short goes on from there.
"""

from collections.abc import Iterable
from contextlib import suppress

from coldspin.disk_sim import Disk, DiskUnavailableError, Files
from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import Listing
from coldspin.store.format import FOLDER, Stripe, chunk_ids, chunk_path, files_of
from coldspin.store.members import Array, errors_of, raise_shortage
from coldspin.store.reading import Tally
from coldspin.store.upkeep._context import Context, Steps
from coldspin.store.upkeep._mending import rewrite
from coldspin.store.writing import FileWriter


class SparePower:
    """The spare's work is charged to the disk that it will be. Its errors go to the copy alone."""

    def __init__(self, array: Array) -> None:
        self._power = array.power

    def record(self, disk: int, nbytes: int, *, write: bool, baseline: bool, seeks: bool) -> float:
        with suppress(DiskUnavailableError):
            return self._power.record(disk, nbytes, write=write, baseline=baseline, seeks=seeks)
        return 0.0

    def fail(self, disk: int, reason: str) -> None:
        pass

    def set_unwritable(self, disk: int, reason: str | None) -> None:
        pass


class Copier:
    def __init__(self, context: Context, spare: Disk, tally: Tally) -> None:
        self.spare = spare
        # Nothing is left but what was written in the last moments.
        self.is_caught_up = False
        self._context = context
        self._tally = tally
        self._copied_bytes = 0
        self._steps: Steps | None = None

    def bytes_left(self) -> int:
        return max(0, self._context.catalog.stripes.used[self.spare.number] - self._copied_bytes)

    def step(self) -> bool:
        """Copy a little. False once it has caught up."""
        if self.is_caught_up:
            return False
        steps, self._steps = self._steps or self._catch_up(), None
        self.is_caught_up = next(steps, True) is True
        self._steps = None if self.is_caught_up else steps
        return True

    def stop(self) -> None:
        if self._steps:
            self._steps.close()
        self._steps = None

    def finish(self) -> Listing:
        """Copy the rest, while nothing is written. Returns what the spare then holds."""
        self.is_caught_up = False
        self._context.writer.open_stripes.close_on(self.spare.number)
        for _ in self._copy(self._lacking()):
            pass
        return self._list()

    def _catch_up(self) -> Steps:
        context, disk = self._context, self.spare.number
        with context.array.awake([disk], "it is copied to a spare"):
            while True:
                lacking = self._lacking()
                yield from self._copy(lacking)
                if (
                    sum(each.length for each in lacking)
                    <= 2 * context.catalog.placement.stripe_chunk_bytes
                ):
                    break
            context.writer.open_stripes.close_on(disk)
            yield from self._copy(self._lacking())

    def _lacking(self) -> list[Stripe]:
        """The ended stripes that the spare lacks. What it has and no longer needs is removed."""
        catalog, disk, listing = self._context.catalog, self.spare.number, self._list()
        with catalog.lock:
            stripes, growing = list(catalog.stripes.by_id.values()), catalog.stripes.open.copy()
        wanted = {s.id: s for s in stripes if disk in s.disks and s.id not in growing}
        copied = {
            each: size
            for each, size in listing.items()
            if each in wanted and size == _size(wanted[each])
        }
        if strays := [chunk_path(each) for each in listing.keys() - copied.keys()]:
            self._check(errors_of({disk: self.spare.change(lambda files: files.remove(strays))}))
        self._copied_bytes = sum(copied.values())
        return [stripe for stripe in wanted.values() if stripe.id not in copied]

    def _copy(self, stripes: Iterable[Stripe]) -> Steps:
        context, table = self._context, self._context.catalog.stripes
        for stripe in stripes:
            files = FileWriter(context.array.id, stripe, [self.spare])
            steps = rewrite(context.reader, stripe, files, self._tally)
            # Between two steps, it may have been moved or sealed.
            while table.by_id.get(stripe.id) is stripe and next(steps, True) is not True:
                yield
            self._check(files.errors)
            self._copied_bytes += _size(stripe)
            yield

    def _list(self) -> Listing:
        if self.spare.bay.may_still_change:
            raise UnavailableError(f"a write to {self.spare.bay.name} has not returned")

        def look(files: Files) -> Listing:
            # This syncs the names too: the process that wrote them may have died first.
            files.make_folder(FOLDER)
            return chunk_ids(files.sizes(FOLDER))

        job = self.spare.change(look)
        self._check(errors_of({self.spare.number: job}))
        return job.result()

    def _check(self, errors: dict[int, Exception]) -> None:
        raise_shortage(errors)
        for error in errors.values():
            raise UnavailableError(f"{self.spare.bay.name} cannot be used: {error}")


def _size(stripe: Stripe) -> int:
    return files_of(stripe)[0][1]
