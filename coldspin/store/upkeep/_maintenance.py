"""Background work, a short step at a time: repair first, then settling or a scrub when due."""

import logging
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from itertools import chain, count
from typing import Literal

from coldspin.store._errors import ArrayFullError, NoRoomYetError, UnavailableError
from coldspin.store.format import Record, Stripe
from coldspin.store.reading import Tally
from coldspin.store.upkeep._copier import Copier
from coldspin.store.upkeep._parts import Parts
from coldspin.store.upkeep._repairer import Repairer
from coldspin.store.upkeep._schedule import (
    Backlog,
    scrub_reason,
    settle_reason,
    wake_pays_from_bytes,
)
from coldspin.store.upkeep._scrubber import Scrubber
from coldspin.store.upkeep._sealer import Sealer
from coldspin.store.upkeep._setbacks import Setbacks
from coldspin.store.upkeep._settler import Settler
from coldspin.store.upkeep._victims import (
    ROUTINE_WASTE,
    THOROUGH_WASTE,
    has_room_to_move,
)

log = logging.getLogger("coldspin")

# Settling that the disks or their fill have stopped would wake them for nothing if tried sooner.
_SETTLE_RETRY_SECONDS = 600
_SETTLE_ROUNDS = 3
_MAX_RACES = 30

_MOVES = {
    "reshape": "the array is reshaped",
    "drain": "a disk is drained",
    None: "stripes of an older format are upgraded",
}

Work = Literal["client", "settle", "repair", "scrub"]
Steps = Generator[None, None, None]


class Maintenance:
    def __init__(self, parts: Parts, tallies: dict[Work, Tally], setbacks: Setbacks) -> None:
        self.sealer = Sealer(parts, tallies["settle"])
        self.settler = Settler(parts, self.sealer, tallies["settle"])
        self.repairer = Repairer(parts, tallies["repair"])
        self.scrubber = Scrubber(parts, tallies["scrub"])
        self.copier: Copier | None = None
        self.settling: Steps | None = None
        # Why a scrub is wanted. It stays set through errors, until the scrub has ended.
        self.scrub_reason: str | None = None
        self.is_stopping = False
        self._new_copier = partial(Copier, parts, tally=tallies["settle"])
        self._array = parts.array
        self._catalog = parts.catalog
        self._writer = parts.writer
        self._bookkeeper = parts.bookkeeper
        self._setbacks = setbacks
        self._lock = parts.array.threads.lock()
        self._waiting: set[object] = set()
        self._scrubbing: Steps | None = None
        self._left_to_scrub: list[int] = []
        self._settled_state: object = None
        self._room_made_state: object = None
        self._settled_at = -math.inf
        # The roster that the last settling began under, and the last one under which any stopped.
        self._settling_roster = self._stopped_roster = parts.catalog.roster
        self._settling_stopped: tuple[float, frozenset[int], str] | None = None

    def step(self) -> bool:
        """Do a little of whatever is due. False if nothing is. No job's error stops another."""
        if self._waiting or self.is_stopping:
            return False
        attempt = self._setbacks.attempt
        with self._lock:
            if self.is_stopping:
                return False
            attempt("tidying", self._tidy)
            if attempt("repair", self._repair_step):
                return True
            attempt("writing the ledger", self._ledger_step)
            if attempt("sealing", self.sealer.step):
                return True
            # These take turns, since either may be waiting for the other.
            are_busy = attempt("the swap", self._copy_step), attempt("settling", self._settle_step)
            return any(are_busy) or attempt("the scrub", self._scrub_step)

    def warnings(self) -> list[str]:
        stopped = self._settling_stopped
        found = [f"settling stopped, and will be tried again: {stopped[2]}"] if stopped else []
        catalog, job = self._catalog, self._catalog.roster.job or "upgrade"
        if catalog.stripes.outdated and not has_room_to_move(catalog, self._array.with_room()):
            found.append(f"the {job} waits until the disks that are out are back, or room is made")
        elif catalog.stripes.outdated and not self._has_stripes_to_move():
            found.append(f"the {job} waits for lost blocks to be deleted, and for a flush")
        return found

    def flush(self) -> None:
        self._settle_now("a flush was requested", self.settler.needed_width)

    def move_now(self, stripes: list[Stripe], reason: str) -> None:
        with self.exclusive():
            width = self._catalog.stripes.width
            for _ in self.settler.run(reason, THOROUGH_WASTE, width, stripes):
                pass

    def with_room(self, write: Callable[[], None]) -> None:
        """Settle, then make a last-resort write, waking the disks that it asks for."""
        with self.exclusive(), suppress(ArrayFullError):
            if self._move_until_there_is_room():
                self._write_awake(write)
                return
        rounds_left = _SETTLE_ROUNDS
        for lost_races in count():
            # Held through the write, or the others who wait would take the room.
            with self.exclusive():
                live_bytes, is_changed = self._catalog.totals.live, self._make_room()
                try:
                    self._write_awake(write)
                    return
                except ArrayFullError:
                    # Writes that came meanwhile took the room, and more may be made.
                    is_outrun = self._catalog.totals.live > live_bytes and lost_races < _MAX_RACES
                    rounds_left -= not is_outrun
                    if not (rounds_left and is_changed):
                        raise

    def start_scrub(self, reason: str) -> None:
        self.scrub_reason = self.scrub_reason or reason

    def check(self) -> list[Record]:
        """Scrub to the end, and name what is lost."""
        with closing(self.scrubber.run("a check was requested", [])) as steps:
            for _ in chain(self._catalog.verify_index(), steps):
                self._check_running()
        with self.exclusive():
            return list(filter(None, self.scrubber.lost_blocks()))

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
            for steps in filter(None, (self.settling, self._scrubbing)):
                steps.close()
            self.repairer.stop()
            if self.copier:
                self.copier.stop()

    def _backlog(self, width: int, sleepers: int) -> Backlog:
        catalog, table, now = self._catalog, self._catalog.stripes, self._array.clock.now()
        with catalog.lock:
            placement, writable = catalog.placement, self._array.writable()
            sizes = {disk: placement.sizes[disk] for disk in placement.space.disks}
            is_sound = writable >= placement.space.disks and not table.stuck
            is_half_narrowed = is_sound and table.home_disks != placement.home_disks(width)
            is_repair = table.format_1_stripes and any(table.missing[d] for d in writable)
            must_move = "stripes are beyond repair" if self.settler.has_new_ruins() else None
            if self._has_stripes_to_move() and (
                is_repair or has_room_to_move(catalog, self._array.with_room())
            ):
                must_move = _MOVES[catalog.roster.job]
            return Backlog(
                landed_bytes=table.landed_payload_bytes,
                landing_stripes=len(table.landed_at),
                oldest_landed_seconds=now - next(iter(table.landed_at.values()), now),
                quiet_seconds=now - self._writer.written_at,
                landed_share=max(table.landed[disk] / size for disk, size in sizes.items()),
                used_share=max(table.used[disk] / size for disk, size in sizes.items()),
                landed_overwrites=sum(map(len, catalog.overwrites.values())),
                garbage_bytes=catalog.totals.weight - catalog.totals.live,
                live_bytes=catalog.totals.live,
                width_outdated=width != table.width or is_half_narrowed,
                settled_seconds_ago=now - self._settled_at,
                must_move_because=must_move,
                is_requested=catalog.roster is not self._stopped_roster,
                wake_pays_from_bytes=wake_pays_from_bytes(
                    self._array.options.drive, catalog.placement, table.width, sleepers
                ),
            )

    def _has_stripes_to_move(self) -> bool:
        outdated = self._catalog.stripes.outdated
        return len(outdated) > sum(each in outdated for each in self.settler.ruined)

    def _move_until_there_is_room(self) -> bool:
        """A write does not wait for the end of a long move. False if that frees no room."""
        if not self._catalog.stripes.outdated:
            return False
        least_room = -math.inf
        if self._room_for_writes() < 0:
            self._end_settling()
        while (room := self._room_for_writes()) < 0:
            if not self.settling:
                if room <= least_room:
                    return False
                least_room = room
            self._check_running()
            self._setbacks.attempt("repair", self._repair_step)
            self._catalog.sync(only_if_due=True)
            if not self._settle_step():
                return False
        return True

    def _room_for_writes(self) -> int:
        """On the fullest disk, beyond a stripe: not every piece of an upload should have to ask."""
        placement, table = self._catalog.placement, self._catalog.stripes
        disks = self._array.writable() & placement.space.disks - placement.space.small_disks
        room = min((placement.limits[disk].write - table.used[disk] for disk in disks), default=0)
        return room - placement.stripe_chunk_bytes

    def _make_room(self) -> bool:
        """False if there was nothing new to try."""
        if self._room_made_state == self._state():
            return False
        state = self._state()
        try:
            self._settle_now("a write needs room", self._width_for_room)
        except (ArrayFullError, UnavailableError) as error:
            log.warning("cannot make room: %s", error)
            state = self._state()
        self._room_made_state = state
        return True

    def _width_for_room(self) -> int:
        return max(self._catalog.stripes.width, self.settler.wanted_width())

    def _write_awake(self, write: Callable[[], None]) -> None:
        with ExitStack() as holds:
            while True:
                try:
                    return write()
                except NoRoomYetError as need:
                    holds.enter_context(self._array.awake(need.disks, "a write needs room"))

    def _state(self) -> object:
        """Work that found nothing more to do is repeated only once this has changed."""
        catalog = self._catalog
        return catalog.version, catalog.roster, self._array.with_room(), len(catalog.stripes.stuck)

    def _tidy(self) -> None:
        self._catalog.collect()
        self._bookkeeper.remove_dead_files()
        if self._bookkeeper.is_started and self._catalog.roster is self._array.roster:
            self._array.mend_labels()
        if self._bookkeeper.is_started and not self.settling:
            self._array.environment.ballast.adjust()
        self._catalog.save()
        self._catalog.sync(only_if_due=True)

    def _repair_step(self) -> bool:
        if self.repairer.step():
            return True
        if chunks := self.repairer.done.total():
            self._array.power.note("repair", f"rebuilt or verified {chunks} chunks")
            self.repairer.done.clear()
            self._bookkeeper.record()
        return False

    def _ledger_step(self) -> None:
        if self._bookkeeper.is_due():
            self._bookkeeper.checkpoint()

    def _settle_step(self) -> bool:
        width, catalog = self.settler.wanted_width(), self._catalog
        if self._settling_roster is not catalog.roster:
            self._settling_roster, self._settling_stopped = catalog.roster, None
            self._end_settling()
        elif catalog.stripes.outdated and width > catalog.stripes.width:
            self._end_settling()
        if not self.settling and (reason := self._settle_reason(width)):
            self.settling = self._settle(reason, ROUTINE_WASTE, width)
        if not self.settling:
            return False
        try:
            self._advance_settling()
        except (ArrayFullError, UnavailableError) as error:
            log.warning("settling stopped: %s", error)
            self._array.power.note("stopped", f"settling stopped: {error}")
            retry_at = self._array.clock.now() + _SETTLE_RETRY_SECONDS
            self._settling_stopped = retry_at, self._array.writable(), str(error)
            self._stopped_roster = self._settling_roster
        return True

    def _end_settling(self) -> None:
        if self.settling:
            self.settling.close()
        self.settling = None

    def _copy_step(self) -> bool:
        """Nothing writes format 1, so those stripes are moved first."""
        spare = self._array.spare if self._array.roster.label.swap else None
        if self.copier and self.copier.spare is not spare:
            self.copier.stop()
            self.copier = None
        if not spare or self._catalog.stripes.format_1_stripes:
            return False
        self.copier = self.copier or self._new_copier(spare)
        return self.copier.step()

    def _settle_reason(self, width: int) -> str | None:
        array, power = self._array, self._array.power
        if stopped := self._settling_stopped:
            if array.clock.now() < stopped[0] and array.writable() == stopped[1]:
                return None
            self._settling_stopped = None
        if self._settled_state == self._state() and width == self._catalog.stripes.width:
            return None
        needed = self.settler.disks_needed(width)
        sleepers = needed - power.spinning()
        return settle_reason(
            self._backlog(width, len(sleepers)),
            self._catalog.placement,
            all_spinning=not sleepers,
            can_afford_wake=power.can_afford_wake(needed),
        )

    def _advance_settling(self) -> None:
        is_over = True
        try:
            is_over = self.settling is None or next(self.settling, True) is True
        finally:
            if is_over:
                self.settling = None

    def _settle_now(self, reason: str, width: Callable[[], int]) -> None:
        """What is deleted during one round is room that only the next can find."""
        with self.exclusive():
            for rounds_left in reversed(range(_SETTLE_ROUNDS)):
                version = self._catalog.version
                try:
                    self._settle_to_end(reason, width())
                    # Only once gaps and old formats are gone does it show what width is needed.
                    if self._catalog.stripes.width == width():
                        return
                except ArrayFullError:
                    if not rounds_left or version == self._catalog.version:
                        raise

    def _settle_to_end(self, reason: str, width: int) -> None:
        self._check_running()
        self._end_settling()
        self.settling = self._settle(reason, THOROUGH_WASTE, width)
        while self.settling:
            self._check_running()
            self._setbacks.attempt("repair", self._repair_step)
            self._catalog.sync(only_if_due=True)
            self._advance_settling()

    def _settle(self, reason: str, least_waste: float, width: int) -> Steps:
        def circumstances() -> object:
            roster, placement = self._catalog.roster, self._catalog.placement
            return self._writer.client_writes, self._array.with_room(), roster, placement

        before, outdated = circumstances(), len(self._catalog.stripes.outdated)
        yield from self.settler.run(reason, least_waste, width)
        self._settled_at, self._settling_stopped = self._array.clock.now(), None
        is_part = 0 < len(self._catalog.stripes.outdated) < outdated
        if before == circumstances() and not is_part:
            self._settled_state = self._state()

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
        self._bookkeeper.scrubbed_at = self._array.clock.now()
        self._bookkeeper.record()
        self.scrub_reason = None

    def _check_running(self) -> None:
        if self.is_stopping:
            raise UnavailableError("the store is stopping")
