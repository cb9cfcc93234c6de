"""What the store and the replay call: holds, read routes, charges and reports.

Thread-safe. It does no file I/O, and blocks only in `wait`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

from coldspin.codecs import Plan
from coldspin.disk_sim import DiskUnavailableError, Observer, mask_of, members
from coldspin.policy._decide import peak_load
from coldspin.policy._executor import DiskBusyError, Executor, SleepRefusedError
from coldspin.policy._reports import DiskReport, EnergyReport, Event, Margins
from coldspin.policy._routing import decode_from, find_sources
from coldspin.policy._shapes import Shape

__all__ = ["DiskBusyError", "Hold", "PowerController", "Route", "SleepRefusedError"]

# How soon a waiter notices that its disk has failed, in seconds.
_WAIT_SLICE_SECONDS = 1.0
# For how many quiet spells after the last miss cache hits keep `deep` standing ready.
_HIT_SPELLS = 6


@dataclass(slots=True, eq=False)
class Hold:
    """Keeps disks from sleeping until it is released. Releasing it again does nothing."""

    _controller: "PowerController"
    disks: tuple[int, ...]
    ready_at: float  # when the model expects the last of them to spin
    _is_wide: bool = False
    _is_released: bool = False

    def release(self) -> None:
        self._controller._release(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


@dataclass(slots=True)
class Route:
    """Read `disks` once `hold` is ready. With a plan, they are its sources, in its order."""

    way: Literal["direct", "decoded", "woke"]
    plan: Plan | None
    disks: tuple[int, ...]
    hold: Hold


@lru_cache(maxsize=64)
def _as_set(mask: int) -> frozenset[int]:
    """Every write asks which disks spin, and that seldom changes."""
    return frozenset(members(mask))


class PowerController(Executor):
    def spinning(self) -> frozenset[int]:
        with self._lock:
            self._now()
            return _as_set(self._shelf.spinning)

    def worn(self) -> frozenset[int]:
        """The disks that have used over half of their spin-up budget."""
        with self._lock:
            return frozenset(members(self._shelf.worn(self._now())))

    def failed(self) -> frozenset[int]:
        return frozenset(members(self._shelf.failed & ~self._removed))

    def unwritable(self) -> Mapping[int, str]:
        """The disks that are read but take no writes, and why."""
        return self._unwritable

    def reason(self, disk: int) -> str:
        """Why it sleeps, spins or has failed."""
        return self._reasons[disk]

    def is_spinning(self, disk: int) -> bool:
        with self._lock:
            self._now()
            return bool(self._shelf.spinning >> disk & 1)

    def hold(self, disks: Iterable[int], reason: str) -> Hold:
        """Wake the sleepers among `disks`, and keep them all from sleeping."""
        with self._lock:
            now, mask = self._now(), mask_of(disks)
            self._start(mask, reason, now)
            return self._hold(tuple(members(mask)), mask, now, self._is_wide(mask))

    def hold_spinning(self, disks: Iterable[int]) -> Hold | None:
        with self._lock:
            now, mask = self._now(), mask_of(disks)
            if mask & ~self._shelf.spinning:
                return None
            return self._hold(tuple(members(mask)), mask, now, self._is_wide(mask))

    def wait(self, hold: Hold) -> None:
        """Block until each held disk spins or has failed."""
        if not self._shelf.waking:
            return
        mask = mask_of(hold.disks)
        while True:
            with self._lock:
                now = self._now()
                if not self._shelf.waking & mask:
                    return
                if self._driver is not None:
                    self._command_done.wait(_WAIT_SLICE_SECONDS)
                    continue
                moment = min(self._shelf.next_change, now + _WAIT_SLICE_SECONDS)
            self._clock.sleep_until(moment)

    def can_afford_wake(self, disks: Iterable[int]) -> bool:
        with self._lock:
            now = self._now()
            sleepers = members(mask_of(disks) & self._shelf.asleep)
            # The last spin-up is kept back: a disk with none left could not sleep again.
            return all(self._shelf.spin_ups_left(disk, now) > 1 for disk in sleepers)

    def route_read(
        self,
        shape: Shape,
        disk: int,
        nbytes: int,
        *,
        damaged: frozenset[int] = frozenset(),
        background: bool = False,
        may_wake: bool = True,
        seeks: bool = True,
    ) -> Route | None:
        """Choose and hold the disks that answer a read of bytes that live on `disk`.

        Returns None, and counts nothing, if that takes a spin-up and `may_wake` is false.
        Raises UnrecoverableError if even all healthy disks cannot answer.
        """
        with self._lock:
            now = self._now()
            route: Route | None
            if self._shelf.spinning >> disk & 1 and disk not in damaged:
                self._holds[disk] += 1
                disks = (disk,)
                route = Route("direct", None, disks, Hold(self, disks, now))
            else:
                route = self._route_round(shape, disk, mask_of(damaged), may_wake, now)
            if route is not None and not background:
                self._demand(disk, nbytes, now, seeks)
            return route

    def demand(self, disk: int, nbytes: int, *, seeks: bool = True) -> None:
        """Count a client's read that was answered without `route_read`."""
        with self._lock:
            self._demand(disk, nbytes, self._now(), seeks)

    def note_cache_hit(self, place: int) -> None:
        """It wakes nothing, but tells `deep` that clients are about, and that misses may follow.

        `place` is a hash of where the bytes are, and stands for the disk that has them.
        """
        with self._lock:
            now = self._now()
            self._hit_at[place % len(self._hit_at)] = now
            self._daily_jobs.note_read(now)
            are_misses_recent = now - self._last_miss_at < _HIT_SPELLS * self.settings.idle_seconds
            if self._keeps_rule and are_misses_recent:
                self._last_read_at = now

    def record(
        self,
        disk: int,
        nbytes: int,
        *,
        write: bool = False,
        baseline: bool = True,
        seeks: bool = True,
    ) -> float:
        """Charge one access, and return when the model finishes it."""
        with self._lock:
            now = self._now()
            power = self._shelf.disks[disk]
            if not self._shelf.spinning >> disk & 1:
                verb = "written" if write else "read"
                raise DiskUnavailableError(f"disk {disk} cannot be {verb}: it is {power.phase}")
            if baseline:
                self._baseline[disk].serve(nbytes, now, seeks)
            return power.serve(nbytes, now, seeks)

    def disks(self) -> list[DiskReport]:
        with self._lock:
            now = self._now()
            heat, utilisation = self._heat.at(now), self._meter.utilisation(now)
            hot_above = self._heat.hot_above(heat)
            return [
                DiskReport(
                    id=disk,
                    state=power.state(now),
                    temperature="hot" if heat[disk] > hot_above else "cold",
                    heat=heat[disk],
                    spin_ups=self._shelf.spin_ups[disk],
                    spin_ups_left=self._shelf.spin_ups_left(disk, now),
                    energy_joules=power.energy_joules(now),
                    utilisation=utilisation[disk],
                    reason=self._reasons[disk],
                )
                for disk, power in enumerate(self._shelf.disks)
            ]

    def energy(self) -> EnergyReport:
        with self._lock:
            return self._meter.beside(self._baseline_meter, self._now())

    def margins(self) -> Margins:
        """A lower bound for an LDPC code where the margin is over 3; otherwise exact."""
        with self._lock:
            self._now()
            rule, lost = self._rule, self._shelf.failed | self._rebuilding
            stopped = rule.all_disks & ~self._shelf.spinning
        return Margins(rule.margin(lost), rule.margin(lost | stopped))

    def stand_ins(self, disk: int) -> list[int] | None:
        """The spinning disks that would decode this disk's home data now, if any can."""
        with self._lock:
            self._now()
            home, erased = self._rule.home, ~self._shelf.spinning | self._rebuilding
        if not home.mask & self._bit(disk):
            return None
        sources = decode_from(home, disk, erased & home.mask)
        return sorted(sources.disks) if sources else None

    def overloaded(self) -> bool:
        """Whether reads have long been asking more of a spinning disk than it can carry."""
        with self._lock:
            return peak_load(self._view(self._now())) > self.settings.max_utilisation

    def events(self, after: int = 0, limit: int = 100) -> list[Event]:
        """The oldest `limit` of the kept events whose id is over `after`."""
        with self._lock:
            return self._log.after(after, limit)

    def last_event_id(self) -> int:
        return self._log.last_id

    def note(self, kind: str, reason: str, disk: int | None = None) -> None:
        with self._lock:
            self._log.add(self._now(), kind, disk, reason)

    def observe(self, observer: Observer) -> None:
        """Call `observer(time, disk, state)`, under the lock, at each change of power state."""
        self._shelf.observer = observer

    def _demand(self, disk: int, nbytes: int, now: float, seeks: bool) -> None:
        self._heat.warm(disk, nbytes, now, seeks)
        if not self._shelf.failed >> disk & 1:
            self._baseline[disk].serve(nbytes, now, seeks)
        self._daily_jobs.note_read(now)
        self._last_read_at = self._last_miss_at = now
        self._due = self._earliest
        if not self._keeps_rule and self.settings.name == "deep" and self._allowance.is_open:
            self._end_quiet_spell(now)

    def _is_wide(self, disks: int) -> bool:
        return not self._rule.home.mask & ~self._shelf.failed & ~disks

    def _hold(self, disks: tuple[int, ...], mask: int, now: float, is_wide: bool = False) -> Hold:
        for disk in disks:
            self._holds[disk] += 1
        ready_at = self._shelf.ready_at(mask, now) if mask & self._shelf.waking else now
        return Hold(self, disks, ready_at, is_wide)

    def _release(self, hold: Hold) -> None:
        with self._lock:
            if hold._is_released:
                return
            hold._is_released = True
            for disk in hold.disks:
                self._holds[disk] -= 1
            if hold._is_wide:
                self._last_wide_write_at = self._clock.now()
            self._due = self._earliest

    def _route_round(
        self, shape: Shape, disk: int, damaged: int, may_wake: bool, now: float
    ) -> Route | None:
        shelf = self._shelf
        plan, disks, mask = find_sources(
            shape,
            disk,
            unusable=shelf.failed | damaged,
            waking=shelf.waking,
            asleep=shelf.asleep,
            prefers_decode=self.settings.name != "timer",
        )
        if plan is not None:
            self._sources[disk] = len(disks)
        if not mask & ~shelf.spinning:
            return Route("decoded", plan, disks, self._hold(disks, mask, now))
        if not may_wake:
            return None
        self._start(mask, f"a read needs the data of disk {disk}", now)
        return Route("woke", plan, disks, self._hold(disks, mask, now))
