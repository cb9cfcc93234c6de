"""When settling runs: when it is due, for a flush, or for a write that needs room."""

import logging
import math
from collections.abc import Callable, Generator

from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._finding import Finding
from coldspin.store.upkeep._context import Context, Steps
from coldspin.store.upkeep._schedule import Backlog, settle_reason, wake_pays_from_bytes
from coldspin.store.upkeep._setbacks import RETRY_STEP
from coldspin.store.upkeep._settler import Settler
from coldspin.store.upkeep._victims import (
    ROUTINE_WASTE,
    THOROUGH_WASTE,
    crowding_bytes,
    has_room_to_move,
)

log = logging.getLogger("coldspin")

# Settling that the disks or their fill have stopped would wake them for nothing if tried sooner.
_RETRY_SECONDS = 600
ROUNDS = 3

_MOVES = {
    "reshape": "the array is reshaped",
    "drain": "a disk is drained",
    None: "stripes of an older format are upgraded",
}


class Settling:
    """The caller keeps other background work out while it takes a step."""

    def __init__(self, context: Context, settler: Settler) -> None:
        self.settler = settler
        self.run: Steps | None = None
        self._array = context.array
        self._catalog = context.catalog
        self._writer = context.writer
        self._bookkeeper = context.bookkeeper
        # Whether that run was begun for a write or a flush, and so goes for the room first.
        self._is_thorough = False
        self._settled_state: object = None
        self._room_made_state: object = None
        self._settled_at = -math.inf
        # The roster that the last run began under, and the last one under which any stopped.
        self._run_roster = self._stopped_roster = context.catalog.roster
        self._stopped: tuple[float, frozenset[int], str] | None = None

    def findings(self) -> list[Finding]:
        found = []
        if stopped := self._stopped:
            what = f"settling stopped, and will be tried again: {stopped[2]}"
            found.append(Finding(what, RETRY_STEP))
        catalog, job = self._catalog, self._catalog.roster.job or "upgrade"
        if catalog.stripes.outdated and not has_room_to_move(catalog, self._array.with_room()):
            what = f"the {job} waits until the disks that are out are back, or room is made"
            found.append(Finding(what, "Restore or replace those disks, or delete blocks."))
        elif catalog.stripes.outdated and not self._has_stripes_to_move():
            what = f"the {job} waits for lost blocks to be deleted, and for a flush"
            step = "Delete the keys that `coldspin check` lists, then run `coldspin flush`."
            found.append(Finding(what, step))
        return found

    def step(self) -> bool:
        width, catalog = self.settler.wanted_width(), self._catalog
        if self._run_roster is not catalog.roster:
            self._run_roster, self._stopped = catalog.roster, None
            self.end()
        elif catalog.stripes.outdated and width > catalog.stripes.width:
            self.end()
        if not self.run and (reason := self._reason(width)):
            self.run, self._is_thorough = self._settle(reason, ROUTINE_WASTE, width), False
        if not self.run:
            return False
        try:
            self._advance()
        except (ArrayFullError, UnavailableError) as error:
            log.warning("settling stopped: %s", error)
            self._array.power.note("stopped", f"settling stopped: {error}")
            retry_at = self._array.clock.now() + _RETRY_SECONDS
            self._stopped = retry_at, self._array.writable(), str(error)
            self._stopped_roster = self._run_roster
        return True

    def end(self) -> None:
        if self.run:
            self.run.close()
        self.run = None

    def flush(self) -> Steps:
        self.end()
        return self._now("a flush was requested", self.settler.needed_width)

    def make_room(self) -> Generator[None, None, bool]:
        """False if there was nothing new to try. If the caller leaves early, the run goes on."""
        if self._room_made_state == self._state():
            return False
        state = self._state()
        if not self._is_thorough or self._width_for_room() != self._catalog.stripes.width:
            self.end()
        try:
            for _ in self._now("a write needs room", self._width_for_room):
                if any(self._catalog.stripes.retired):
                    self._bookkeeper.checkpoint()
                yield
        except (ArrayFullError, UnavailableError) as error:
            log.warning("cannot make room: %s", error)
            state = self._state()
        self._room_made_state = state
        return True

    def room_bytes(self) -> int:
        """What writes may still take of the fullest disk."""
        placement, table = self._catalog.placement, self._catalog.stripes
        disks = self._array.writable() & placement.space.disks - placement.space.small_disks
        return min((placement.limits[disk].write - table.used[disk] for disk in disks), default=0)

    def _now(self, reason: str, width: Callable[[], int]) -> Steps:
        """What is deleted during one round is room that only the next can find."""
        # A run that is taken over chose its stripes earlier, so it is no round.
        for rounds_left in reversed(range(ROUNDS + bool(self.run))):
            version, is_new = self._catalog.version, not self.run
            if is_new:
                self.run, self._is_thorough = self._settle(reason, THOROUGH_WASTE, width()), True
            try:
                while self.run:
                    self._advance()
                    yield
                # Only once gaps and old formats are gone does it show what width is needed.
                if is_new and self._catalog.stripes.width == width():
                    return
            except ArrayFullError:
                if not rounds_left or (is_new and version == self._catalog.version):
                    raise

    def _reason(self, width: int) -> str | None:
        array, power = self._array, self._array.power
        if stopped := self._stopped:
            if array.clock.now() < stopped[0] and array.writable() == stopped[1]:
                return None
            self._stopped = None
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

    def _advance(self) -> None:
        is_over = True
        try:
            is_over = self.run is None or next(self.run, True) is True
        finally:
            if is_over:
                self.run = None

    def _settle(self, reason: str, least_waste: float, width: int) -> Steps:
        def circumstances() -> object:
            roster, placement = self._catalog.roster, self._catalog.placement
            return self._writer.client_writes, self._array.with_room(), roster, placement

        before, outdated = circumstances(), len(self._catalog.stripes.outdated)
        yield from self.settler.run(reason, least_waste, width)
        self._settled_at, self._stopped = self._array.clock.now(), None
        is_part = 0 < len(self._catalog.stripes.outdated) < outdated
        if before == circumstances() and not is_part:
            self._settled_state = self._state()

    def _backlog(self, width: int, sleepers: int) -> Backlog:
        catalog, table, now = self._catalog, self._catalog.stripes, self._array.clock.now()
        with catalog.lock:
            placement, writable = catalog.placement, self._array.writable()
            sizes = {disk: placement.sizes[disk] for disk in placement.space.disks}
            is_sound = writable >= placement.space.disks and not table.stuck
            is_half_narrowed = is_sound and table.home_disks != placement.home_disks(width)
            is_repair = table.format_1_stripes and any(table.missing[d] for d in writable)
            must_move = (
                "stripes are beyond repair" if self.settler.has_unrecoverable_work() else None
            )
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
                landed_overwrites=catalog.witnesses.count_in(table.landed_at),
                garbage_bytes=catalog.totals.weight - catalog.totals.live,
                crowding_bytes=crowding_bytes(catalog),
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
        return len(outdated) > sum(each in outdated for each in self.settler.unrecoverable)

    def _width_for_room(self) -> int:
        return max(self._catalog.stripes.width, self.settler.wanted_width())

    def _state(self) -> object:
        """Work that found nothing more to do is repeated only once this has changed."""
        catalog = self._catalog
        return catalog.version, catalog.roster, self._array.with_room(), len(catalog.stripes.stuck)
