"""Starting runs of settling: when one is due, for a flush, or for a write that needs room.

A run gathers the facts, asks `planning` for a plan, and hands that to the mover.
"""

import logging
import math
from collections.abc import Generator, Sequence
from dataclasses import replace

from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._finding import Finding
from coldspin.store.format import Stripe
from coldspin.store.planning import (
    Backlog,
    Move,
    MoveReason,
    Occasion,
    Plan,
    Room,
    crowding_bytes,
    has_room_to_move,
    plan,
    settle_reason,
    wake_pays_from_bytes,
)
from coldspin.store.upkeep._context import Context, Steps
from coldspin.store.upkeep._facts import facts_of, room_for_moves, room_now
from coldspin.store.upkeep._mover import Mover
from coldspin.store.upkeep._setbacks import RETRY_STEP
from coldspin.store.upkeep._widths import Widths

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

    def __init__(self, context: Context, mover: Mover, widths: Widths) -> None:
        self.run: Steps | None = None
        self._array = context.array
        self._catalog = context.catalog
        self._writer = context.writer
        self._bookkeeper = context.bookkeeper
        self._mover = mover
        self._widths = widths
        # Beyond repair: when the last run began, and as last worked out, for that state of damage.
        self._unrecoverable_then: set[int] = set()
        self._unrecoverable_now: tuple[object, set[int]] = None, set()
        # Outdated stripes that a run has failed to empty.
        self._tried: set[int] = set()
        # Whether the present run was begun for a write or a flush, and so goes for the room first.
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
        if catalog.stripes.outdated and not has_room_to_move(self._room()):
            what = f"the {job} waits until the disks that are out are back, or room is made"
            found.append(Finding(what, "Restore or replace those disks, or delete blocks."))
        elif catalog.stripes.outdated and not self._has_stripes_to_move():
            what = f"the {job} waits for lost blocks to be deleted, and for a flush"
            step = "Delete the keys that `coldspin check` lists, then run `coldspin flush`."
            found.append(Finding(what, step))
        return found

    def step(self) -> bool:
        width, catalog = self._widths.wanted(), self._catalog
        if self._run_roster is not catalog.roster:
            self._run_roster, self._stopped = catalog.roster, None
            self.end()
        elif catalog.stripes.outdated and width > catalog.stripes.width:
            self.end()
        if not self.run and (reason := self._reason(width)):
            self.run, self._is_thorough = self._settle(Occasion.SCHEDULE, width, reason), False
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
        return self._now(Occasion.FLUSH)

    def rescue(self, stripes: Sequence[Stripe], reason: str) -> Steps:
        """Move just these."""
        self._catalog.collect()
        room = self._room()
        facts = facts_of(self._catalog, stripes, room, self._unrecoverable(), frozenset())
        moves = tuple(Move(each, MoveReason.RESCUE) for each in facts)
        return self._mover.run(Plan(reason, room.width, moves))

    def make_room(self) -> Generator[None, None, bool]:
        """False if there was nothing new to try. If the caller leaves early, the run goes on."""
        if self._room_made_state == self._state():
            return False
        state = self._state()
        if not self._is_thorough or self._widths.on(Occasion.WRITE) != self._catalog.stripes.width:
            self.end()
        try:
            for _ in self._now(Occasion.WRITE):
                if any(self._catalog.stripes.retired):
                    self._bookkeeper.checkpoint()
                yield
        except (ArrayFullError, UnavailableError) as error:
            log.warning("cannot make room: %s", error)
            state = self._state()
        self._room_made_state = state
        return True

    def _now(self, occasion: Occasion) -> Steps:
        """Run to the end. What is deleted during one round is room that only the next can find."""
        # A run that is taken over chose its stripes earlier, so it is no round.
        for rounds_left in reversed(range(ROUNDS + bool(self.run))):
            version, is_new = self._catalog.version, not self.run
            if is_new:
                self.run, self._is_thorough = (
                    self._settle(occasion, self._widths.on(occasion)),
                    True,
                )
            try:
                while self.run:
                    self._advance()
                    yield
                # Only once gaps and old formats are gone does it show what width is needed.
                if is_new and self._catalog.stripes.width == self._widths.on(occasion):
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
        needed = self._mover.disks_needed(width)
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

    def _settle(self, occasion: Occasion, width: int, reason: str = "") -> Steps:
        def circumstances() -> object:
            roster, placement = self._catalog.roster, self._catalog.placement
            return self._writer.client_writes, self._array.with_room(), roster, placement

        before, outdated = circumstances(), len(self._catalog.stripes.outdated)
        planned = self._plan(occasion, width, reason)
        try:
            yield from self._mover.run(planned)
        finally:
            if self._mover.has_tried_all:
                moved = {move.stripe.id for move in planned.moves}
                self._tried = self._catalog.stripes.outdated & (self._tried | moved)
        self._settled_at, self._stopped = self._array.clock.now(), None
        is_part = 0 < len(self._catalog.stripes.outdated) < outdated
        if before == circumstances() and not is_part:
            self._settled_state = self._state()

    def _plan(self, occasion: Occasion, width: int, reason: str) -> Plan:
        catalog = self._catalog
        catalog.collect()
        self._unrecoverable_then = self._unrecoverable(is_fresh=True)
        with catalog.lock:
            stripes = list(catalog.stripes.by_id.values())
            room = replace(room_for_moves(self._array, catalog), width=width)
        facts = facts_of(catalog, stripes, room, self._unrecoverable_then, self._tried)
        return plan(facts, room, occasion, reason)

    def _backlog(self, width: int, sleepers: int) -> Backlog:
        catalog, table, now = self._catalog, self._catalog.stripes, self._array.clock.now()
        with catalog.lock:
            placement, writable = catalog.placement, self._array.writable()
            sizes = {disk: placement.sizes[disk] for disk in placement.space.disks}
            is_sound = writable >= placement.space.disks and not table.stuck
            is_half_narrowed = is_sound and table.home_disks != placement.home_disks(width)
            room = self._room()
            is_repair = table.legacy_stripes and any(table.missing[d] for d in writable)
            must_move = "stripes are beyond repair" if self._has_stripes_to_rescue() else None
            if self._has_stripes_to_move() and (is_repair or has_room_to_move(room)):
                must_move = _MOVES[catalog.roster.job]
            return Backlog(
                landed_bytes=table.landed_payload_bytes,
                landing_stripes=len(table.landed_at),
                oldest_landed_seconds=now - next(iter(table.landed_at.values()), now),
                quiet_seconds=now - self._writer.written_at,
                landed_share=max(table.landed[disk] / size for disk, size in sizes.items()),
                used_share=max(table.used[disk] / size for disk, size in sizes.items()),
                landed_overwrites=catalog.witnesses.count_in(table.landed_at),
                garbage_bytes=room.garbage_bytes,
                crowding_bytes=crowding_bytes(room),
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
        return len(outdated) > sum(each in outdated for each in self._unrecoverable_then)

    def _has_stripes_to_rescue(self) -> bool:
        """What can be read of a stripe beyond repair should move, and an empty one should go."""
        catalog, found = self._catalog, self._unrecoverable()
        stripes = filter(None, map(catalog.stripes.by_id.get, found))
        return not (found <= self._unrecoverable_then and all(map(catalog.live_bytes, stripes)))

    def _unrecoverable(self, *, is_fresh: bool = False) -> set[int]:
        table, can_recover = self._catalog.stripes, self._array.can_recover
        state = table.damage_reports, len(table.stuck)
        if is_fresh or state != self._unrecoverable_now[0]:
            with self._catalog.lock:
                stuck = list(filter(None, map(table.by_id.get, table.stuck)))
            found = {each.id for each in stuck if not can_recover(each, table.missing_from(each))}
            self._unrecoverable_now = state, found
        return self._unrecoverable_now[1]

    def _room(self) -> Room:
        return room_now(self._array, self._catalog)

    def _state(self) -> object:
        """Work that found nothing more to do is repeated only once this has changed."""
        catalog = self._catalog
        return catalog.version, catalog.roster, self._array.with_room(), len(catalog.stripes.stuck)
