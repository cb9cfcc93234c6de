"""Background work, a short step at a time: repair first, then settling or a scrub when due."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from typing import Literal, NamedTuple, TypeVar, cast

from coldspin._words import count_text
from coldspin.store._errors import UnavailableError
from coldspin.store.format import Record, Stripe
from coldspin.store.planning import scrub_reason
from coldspin.store.reading import Tally, run_to_end
from coldspin.store.upkeep._arbiter import Arbiter
from coldspin.store.upkeep._census import Census, lost_text
from coldspin.store.upkeep._context import Context, Steps
from coldspin.store.upkeep._copier import Copier
from coldspin.store.upkeep._mover import Mover
from coldspin.store.upkeep._repairer import Repairer
from coldspin.store.upkeep._scrubber import Scrubber
from coldspin.store.upkeep._sealer import Sealer
from coldspin.store.upkeep._setbacks import Setbacks
from coldspin.store.upkeep._settling import Settling
from coldspin.store.upkeep._waiting_write import WaitingWrite
from coldspin.store.upkeep._widths import Widths
from coldspin.store.writing import Write

_POLL_SECONDS = 0.005

Work = Literal["client", "settle", "repair", "scrub"]
T = TypeVar("T")


class Obstacles(NamedTuple):
    """Why each kind of long work cannot go on at present."""

    settle: str | None
    scrub: str | None
    rebuild: str | None
    move: str | None


class Maintenance:
    def __init__(self, context: Context, tallies: dict[Work, Tally], setbacks: Setbacks) -> None:
        self.sealer = Sealer(context, tallies["settle"])
        self.widths = Widths(context)
        self.mover = Mover(context, self.sealer, self.widths, tallies["settle"])
        self.repairer = Repairer(context, tallies["repair"])
        self.scrubber = Scrubber(context, tallies["scrub"])
        self.census = Census(context.array, context.catalog)
        self.copier: Copier | None = None
        self.settling = Settling(context, self.mover, self.widths)
        # Why a scrub is wanted. It stays set through errors, until the scrub has ended.
        self.scrub_reason: str | None = None
        self.is_stopping = False
        self._new_copier = partial(Copier, context, tally=tallies["settle"])
        self._context = context
        self._array = context.array
        self._catalog = context.catalog
        self._bookkeeper = context.bookkeeper
        self._setbacks = setbacks
        self._lock = context.array.threads.lock()
        self._waiting: set[object] = set()
        self._arbiter = Arbiter(context, tallies["repair"])
        self._judging: Steps | None = None
        self._scrubbing: Steps | None = None
        self._left_to_scrub: list[int] = []

    def step(self) -> bool:
        """Do a little of whatever is due. False if nothing is. No job's error stops another."""
        if self._waiting or self.is_stopping:
            return False
        attempt = self._setbacks.attempt
        with self._lock:
            if self.is_stopping:
                return False
            attempt("tidying", self._tidy)
            if attempt("checking a block", self._judge_step):
                return True
            if attempt("repair", self._repair_step):
                return True
            attempt("writing the ledger", self._ledger_step)
            if attempt("sealing", self.sealer.step):
                return True
            # These take turns, since either may be waiting for the other.
            are_busy = attempt("the swap", self._copy_step), attempt("settling", self.settling.step)
            return any(are_busy) or attempt("the scrub", self._scrub_step)

    def flush(self) -> None:
        with self.exclusive():
            self._to_end(self.settling.flush())

    def move_now(self, stripes: list[Stripe], reason: str) -> None:
        with self.exclusive():
            run_to_end(self.settling.rescue(stripes, reason))

    def with_room(self, write: Write) -> None:
        """Make a write that found no room, as soon as settling has freed some.

        Only if all of it frees too little is it a last resort, which may wake disks.
        """
        waiting = WaitingWrite(self._context, write)
        while not waiting.is_done:
            # Held through the last resort, or the others who wait would take the room.
            with self._exclusive_unless(waiting.try_again):
                if not waiting.is_done:
                    waiting.begin_round()
                    is_changed = self._to_end(self.settling.make_room(), until=waiting.try_again)
                    if not waiting.is_done:
                        waiting.try_last_resort(may_find_more=bool(is_changed))

    def start_scrub(self, reason: str) -> None:
        if not self.scrub_reason:
            self.scrubber.forget_last()
            self.scrub_reason = reason

    def obstacles(self) -> Obstacles:
        of = self._setbacks.obstacle
        settle = of("settling") or next((each.what for each in self.settling.findings()), None)
        move = of("changing the roster") or of("changing folders") or of("the swap") or settle
        return Obstacles(settle, of("the scrub"), of("repair"), move)

    def check(self) -> list[Record]:
        """Scrub to the end, and name what is lost."""
        with closing(self.scrubber.run("a check was requested", [])) as steps:
            for _ in chain(self._catalog.verify_index(), steps):
                self._check_running()
        lost: list[Record] = []
        for _ in self.census.recount(lost):
            self._check_running()
        self._announce_scrub()
        return lost

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Background steps give way to whoever waits here."""
        me = object()
        self._waiting.add(me)
        with self._lock:
            self._waiting.discard(me)
            yield

    def stop(self) -> None:
        self.is_stopping = True
        with self.exclusive():
            self.settling.end()
            for steps in filter(None, (self._scrubbing, self._judging)):
                steps.close()
            self.repairer.stop()
            if self.copier:
                self.copier.stop()

    @contextmanager
    def _exclusive_unless(self, is_done: Callable[[], bool]) -> Iterator[None]:
        """As `exclusive`, but it stops waiting if the holder's work has served the caller."""
        me = object()
        self._waiting.add(me)
        try:
            while not (is_held := self._lock.acquire(blocking=False)) and not is_done():
                self._array.threads.sleep(_POLL_SECONDS)
        finally:
            self._waiting.discard(me)
        try:
            yield
        finally:
            if is_held:
                self._lock.release()

    def _to_end(
        self, steps: Generator[None, None, T], until: Callable[[], bool] = lambda: False
    ) -> T | None:
        """For a caller who waits. Repair goes on in between."""
        with closing(steps):
            while not until():
                self._check_running()
                try:
                    next(steps)
                except StopIteration as end:
                    return cast(T, end.value)
                self._setbacks.attempt("repair", self._repair_step)
                self._catalog.sync(only_if_due=True)
        return None

    def _tidy(self) -> None:
        self._catalog.collect()
        self._bookkeeper.remove_dead_files()
        if self._bookkeeper.is_started and self._catalog.roster is self._array.roster:
            self._array.mend_labels()
        if self._bookkeeper.is_started and not self.settling.run:
            self._array.environment.space_reserve.adjust()
        self._catalog.save()
        self._catalog.sync(only_if_due=True)

    def _repair_step(self) -> bool:
        if self.repairer.step():
            return True
        if chunks := self.repairer.done.total():
            self._array.power.note("repair", f"rebuilt or verified {count_text(chunks, 'chunk')}")
            self.repairer.done.clear()
            self.repairer.done_bytes = 0
            self._bookkeeper.record()
        return False

    def _judge_step(self) -> bool:
        """For the blobs that failed their digests in a client's read."""
        suspects = self._catalog.stripes.flaws.suspect_blobs
        if not (self._judging or suspects):
            return False
        steps, self._judging = self._judging, None
        if not steps:
            with self._catalog.index() as index:
                part = index.part(suspects.pop())
            steps = self._arbiter.judge(suspects=[part] if part else [])
        if next(steps, True) is not True:
            self._judging = steps
        return True

    def _ledger_step(self) -> None:
        if self._bookkeeper.is_due():
            self._bookkeeper.checkpoint()

    def _copy_step(self) -> bool:
        """Nothing writes format 1, so those stripes are moved first."""
        spare = self._array.spare if self._array.roster.label.swap else None
        if self.copier and self.copier.spare is not spare:
            self.copier.stop()
            self.copier = None
        if not spare or self._catalog.stripes.legacy_stripes:
            return False
        self.copier = self.copier or self._new_copier(spare)
        return self.copier.step()

    def _scrub_step(self) -> bool:
        array, power = self._array, self._array.power
        if reason := scrub_reason(
            array.clock.now() - self._bookkeeper.scrubbed_at,
            array.options.scrub_interval_seconds,
            all_spinning=self._catalog.stripes.home_disks & array.healthy() <= power.spinning(),
        ):
            self.start_scrub(reason)
        if not self.scrub_reason:
            return False
        steps, self._scrubbing = self._scrubbing or self._scrub(self.scrub_reason), None
        if next(steps, True) is not True:
            self._scrubbing = steps
        return True

    def _scrub(self, reason: str) -> Steps:
        yield from self.scrubber.run(reason, self._left_to_scrub)
        yield from self._catalog.verify_index()
        yield from self.census.recount()
        self._announce_scrub()
        self._bookkeeper.scrubbed_at = self._array.clock.now()
        self._bookkeeper.record()
        self.scrub_reason = None

    def _announce_scrub(self) -> None:
        text = self.scrubber.findings_text()
        if lost := self.census.lost.blocks:
            text = f"{lost_text(lost)}; {text}"
        self._array.power.note("scrub", text)

    def _check_running(self) -> None:
        if self.is_stopping:
            raise UnavailableError("the store is stopping")
