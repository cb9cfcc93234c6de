"""How many disks should sleep, and which: the set that leaves the whole array the least power.

A sleeper saves its idle power. Its reads then go to its helpers, and the more disks sleep, the more
helpers each needs. Costs here are powers, in units of what one sleeper saves.
"""

import math
from collections.abc import Iterator, Sequence

from coldspin.disk_sim import DriveProfile, mask_of, members
from coldspin.policy._rule import SleepRule
from coldspin.policy._view import View

# A new sleeper must gain this much: about the energy of its next spin-up in ten minutes.
_COST_OF_A_SLEEP = 0.1
# So a wake is paid for already, and no lasting loss is borne to put it off.
_COST_OF_A_WAKE = 0.01
# A trade adds a spin-up, and must stand out from the noise in two heats.
_COST_OF_A_TRADE = 0.1
# Among sets that save alike, this picks the one with the fewest helpers.
_LEAST_COST_OF_A_HELPER = 0.001
# New sleepers must leave this much of the utilisation limit free, so that noise wakes none.
_HEADROOM = 0.15
# To wake disks would not relieve a helper whose decoding takes less of its time than this.
_SLIGHT_LOAD = 0.05
_ORDERS_TRIED = 2


class Sleepers:
    """Weighs sets of sleepers, as masks, under a demand of `surge` times the heat."""

    def __init__(
        self, view: View, rule: SleepRule, drive: DriveProfile, max_utilisation: float, surge: float
    ) -> None:
        self._view = view
        self._rule = rule
        self._max_utilisation = max_utilisation
        self._load = [heat * surge for heat in view.heat]
        self._busy_cost = (drive.active_watts - drive.idle_watts) / drive.sleep_saving_watts
        self._helper_cost = [
            load * self._busy_cost + _LEAST_COST_OF_A_HELPER for load in self._load
        ]

    def after_wakes(self, free: int) -> int:
        """The best set, if any sleeper may wake, and the spinning disks `free` may join."""
        view = self._view
        staying, can_stay = view.asleep & view.parked, self.can_carry(view.asleep)
        if staying == view.asleep or (can_stay and self._no_wake_can_pay()):
            return view.asleep
        best = self._best(staying, (view.asleep | free) & ~staying)
        return view.asleep if can_stay and self._cost(view.asleep) <= self._cost(best) else best

    def joining(self, free: int) -> int:
        """Those of the spinning disks `free` that had best join the present sleepers."""
        return self._best(self._view.asleep, free) & free

    def most_that_may_stay(self) -> int:
        """The largest set of the present sleepers that the rule allows, and then the cheapest."""
        sets = map(mask_of, self._chains(0, self._view.asleep))
        return min(sets, key=lambda each: (-each.bit_count(), self._decoding_cost(each)))

    def can_carry(self, sleepers: int) -> bool:
        """Whether every helper has the time to decode for these sleepers."""
        limit = self._max_utilisation * (1 - _HEADROOM * bool(sleepers & ~self._view.asleep))
        disks = members(sleepers)
        if sum(self._load[disk] for disk in disks) <= max(_SLIGHT_LOAD, limit - max(self._load)):
            return True
        erased, decoding = sleepers | self._view.lost, [0.0] * len(self._load)
        known = self._rule.cheap_sets.helpers(erased)
        # Where no light check is known, the planner reads the lowest disks.
        lowest = members(self._rule.home.mask & ~erased)[: self._rule.data_width]
        for disk in disks:
            for helper in members(known[disk]) if disk in known else lowest:
                decoding[helper] += self._load[disk]
        return all(
            added <= max(_SLIGHT_LOAD, limit - own)
            for added, own in zip(decoding, self._load, strict=True)
        )

    def _no_wake_can_pay(self) -> bool:
        erased = members(self._view.asleep | self._view.lost)
        most = sum(self._load[disk] for disk in erased) * self._rule.data_width * self._busy_cost
        return most <= _COST_OF_A_SLEEP

    def _costs_by_disk(self, sleepers: int) -> dict[int, float]:
        """What the further reads cost that decoding each disk takes."""
        erased, width = sleepers | self._view.lost, self._rule.data_width
        known = self._rule.cheap_sets.helpers(erased)
        counts = {d: known[d].bit_count() if d in known else width for d in members(erased)}
        return {disk: self._helper_cost[disk] * (count - 1) for disk, count in counts.items()}

    def _decoding_cost(self, sleepers: int) -> float:
        return sum(self._costs_by_disk(sleepers).values())

    def _cost(self, sleepers: int) -> float:
        sleeps = (sleepers & ~self._view.asleep).bit_count()
        wakes = (self._view.asleep & ~sleepers).bit_count()
        changes = sleeps * _COST_OF_A_SLEEP + wakes * _COST_OF_A_WAKE
        changes += min(sleeps, wakes) * _COST_OF_A_TRADE
        return self._decoding_cost(sleepers) + changes - sleepers.bit_count()

    def _best(self, staying: int, disks: int) -> int:
        best = self._cost(staying), staying
        for chain in self._chains(staying, disks):
            best = self._best_beginning(staying, chain, best)
        return best[1]

    def _best_beginning(
        self, staying: int, chain: Sequence[int], best: tuple[float, int]
    ) -> tuple[float, int]:
        """The cost and the set of `staying` with the first few of `chain`, if that beats `best`."""
        sleepers = staying | mask_of(chain)
        for last in reversed(chain):
            joining = (sleepers & ~self._view.asleep).bit_count()
            if joining * _COST_OF_A_SLEEP - sleepers.bit_count() >= best[0]:
                break
            if (cost := self._cost(sleepers)) < best[0] and self.can_carry(sleepers):
                best = cost, sleepers
            sleepers &= ~(1 << last)
        return best

    def _chains(self, staying: int, disks: int) -> Iterator[list[int]]:
        """The most promising orders in which the rule lets some of `disks` join `staying`."""
        view, rule = self._view, self._rule
        coldest, parked = self._coldest_first(disks), members(disks & view.parked)
        room = max(0, rule.home.code.n - rule.home.code.k - (view.lost | staying).bit_count())

        def promise(order: list[int]) -> float:
            return self._best_beginning(staying, order[:room], (math.inf, 0))[0]

        orders = [coldest]
        for cheap in rule.cheap_sets.orders:
            within_reach = [disk for disk in cheap if disks >> disk & 1]
            orders.append(list(dict.fromkeys(parked + within_reach + coldest)))
        # Asking the rule is the slow part, so the orders are ranked without it.
        for order in sorted(orders, key=promise)[:_ORDERS_TRIED]:
            allowed = rule.extend(view.lost, staying, order)
            yield [disk for disk in order if allowed >> disk & 1]
            if allowed == mask_of(order[:room]):
                return

    def _coldest_first(self, disks: int) -> list[int]:
        """Disks that serve no reads come first, and ties go to parity."""
        view, rule = self._view, self._rule
        present = self._costs_by_disk(view.asleep)

        def rank(disk: int) -> tuple[int, int, int, float, int]:
            unparked = ~view.parked >> disk & 1
            in_use, has_data = rule.home.mask >> disk & 1, rule.data_disks >> disk & 1
            if disk in present:
                cost = present[disk] - _COST_OF_A_WAKE - _COST_OF_A_TRADE
            else:
                cost = self._helper_cost[disk] * (rule.data_width - 1) + _COST_OF_A_SLEEP
            return unparked, in_use, has_data, cost, -disk

        return sorted(members(disks), key=rank)
