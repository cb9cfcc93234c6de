"""A client's write that found no room, while settling makes some."""

from contextlib import ExitStack, suppress
from dataclasses import replace

from coldspin.store._errors import ArrayFullError, NoRoomYetError
from coldspin.store.planning import bytes_left_for_writes
from coldspin.store.upkeep._context import Context
from coldspin.store.upkeep._facts import room_now
from coldspin.store.upkeep._settling import ROUNDS
from coldspin.store.writing import Write

_MAX_RACES = 30


class WaitingWrite:
    def __init__(self, context: Context, write: Write) -> None:
        self.is_done = False
        self._array = context.array
        self._catalog = context.catalog
        self._write = write
        self._tried_at = -1
        self._rounds_left, self._races_left = ROUNDS, _MAX_RACES
        self._most_room = self._room_bytes()
        self._live_bytes = self._catalog.totals.live

    def try_again(self) -> bool:
        """Try it as an ordinary write, if files have been removed since the last try."""
        removals = self._catalog.stripes.removals
        if not self.is_done and self._tried_at != removals:
            self._tried_at = removals
            with suppress(NoRoomYetError, ArrayFullError):
                self._write(False)
                self.is_done = True
        return self.is_done

    def begin_round(self) -> None:
        self._live_bytes = self._catalog.totals.live

    def try_last_resort(self, *, may_find_more: bool) -> None:
        """After a whole run of settling. Raises unless it is done, or another run may help."""
        try:
            self._write_awake()
            self.is_done = True
        except ArrayFullError:
            self._count_round()
            if not (self._rounds_left and may_find_more):
                raise

    def _write_awake(self) -> None:
        with ExitStack() as holds:
            while True:
                try:
                    return self._write(True)
                except NoRoomYetError as need:
                    holds.enter_context(self._array.awake(need.disks, "a write needs room"))

    def _count_round(self) -> None:
        """Not if other writes took the room, or if a long move is freeing some, run by run."""
        is_outrun = self._catalog.totals.live > self._live_bytes and self._races_left > 0
        room = self._room_bytes()
        is_gaining = room > self._most_room and bool(self._catalog.stripes.outdated)
        self._most_room, self._races_left = max(room, self._most_room), self._races_left - 1
        self._rounds_left -= not (is_outrun or is_gaining)

    def _room_bytes(self) -> int:
        # A disk whose file system is full counts too, since a move may free it.
        room = replace(room_now(self._array, self._catalog), writable=self._array.writable())
        return bytes_left_for_writes(room)
