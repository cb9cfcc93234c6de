"""The policies, as one pure function from a view of the array to decisions with reasons.

`coded`, `always-on` and `deep` (while reads arrive) first wake what the sleep rule needs.
A disk sleeps only while its budget can pay for the wake that follows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from coldspin.disk_sim import DriveProfile, mask_of, members
from coldspin.policy._demand import WINDOW_SECONDS
from coldspin.policy._rule import SleepRule
from coldspin.policy._settings import PolicySettings
from coldspin.policy._sleepers import Sleepers
from coldspin.policy._view import View

_LEAVING = "it is leaving the array"


class Decision(NamedTuple):
    disk: int
    wake: bool
    reason: str


@dataclass(slots=True)
class Verdict:
    decisions: list[Decision] = field(default_factory=list)
    # When the answer may change even if no request arrives.
    review_at: float = math.inf
    # Whether the sleep rule binds these decisions.
    keeps_rule: bool = True

    def is_due(self, moment: float, now: float) -> bool:
        """Whether `moment` has come; if not, the verdict is reviewed then."""
        if moment > now:
            self.review_at = min(self.review_at, moment)
        return moment <= now


def decide(view: View, rule: SleepRule, settings: PolicySettings, drive: DriveProfile) -> Verdict:
    verdict = Verdict()
    is_deep = settings.name == "deep" and not _stands_ready(view, settings, verdict)
    if is_deep:
        verdict.decisions += _demand_wakes(view, settings)
    if is_deep or settings.name == "timer":
        verdict.keeps_rule = False
        verdict.decisions += _idle_sleeps(view, settings, verdict)
    elif objection := rule.objection(view.lost, view.asleep):
        sleepers = Sleepers(view, rule, drive, settings.max_utilisation, view.surge.lasting)
        stay = sleepers.most_that_may_stay()
        reason = f"the sleep rule needs it: {objection}"
        verdict.decisions += (Decision(disk, True, reason) for disk in members(view.asleep & ~stay))
    elif settings.name == "always-on":
        verdict.decisions += _always_on(view, rule)
    elif not view.waking:
        verdict.decisions += _coded(view, rule, settings, drive, verdict)
    return verdict


def peak_load(view: View) -> float:
    """The busiest spinning disk's own demand, plus an even share of all decoding."""
    own = max((view.heat[disk] for disk in members(view.spinning)), default=0.0)
    work = sum(view.heat[disk] * view.sources[disk] for disk in members(view.asleep | view.failed))
    return own + work / max(1, (view.spinning | view.waking).bit_count())


def _stands_ready(view: View, settings: PolicySettings, verdict: Verdict) -> bool:
    """Whether `deep` acts as `coded` now, because reads are arriving or are expected."""
    start, end = view.expected_reads
    are_expected = verdict.is_due(start, view.now) and not verdict.is_due(end, view.now)
    are_arriving = not verdict.is_due(view.last_read_at + settings.idle_seconds, view.now)
    return view.may_stand_ready and (are_expected or are_arriving)


def _always_on(view: View, rule: SleepRule) -> Iterator[Decision]:
    for disk in members(view.asleep & ~view.parked):
        yield Decision(disk, True, "the policy is always-on")
    # A parked disk that was woken for a job goes back to sleep after it.
    idle_parked = members(view.spinning & view.parked & ~view.held & ~view.lost)
    for disk in members(rule.extend(view.lost, view.asleep | view.waking, idle_parked)):
        yield Decision(disk, False, "put to sleep by the operator")


def _demand_wakes(view: View, settings: PolicySettings) -> Iterator[Decision]:
    """A sleeper whose data is in use must spin before its helpers stop."""
    for disk in members(view.asleep & ~view.parked):
        if view.read_at[disk] + settings.idle_seconds > view.now:
            yield Decision(disk, True, "its data is in use, and the other disks are to sleep")


def _idle_sleeps(view: View, settings: PolicySettings, verdict: Verdict) -> Iterator[Decision]:
    is_timer = settings.name == "timer"
    # Under `deep` a helper read keeps a disk up only while a failure makes decoding unavoidable.
    used_at = view.used_at if is_timer or view.lost else view.demanded_at
    for disk in members(view.spinning & ~view.held & ~view.rebuilding):
        if not is_timer and not view.spin_ups_left[disk]:
            verdict.is_due(view.now + settings.idle_seconds, view.now)
            continue
        rested_at = view.now if is_timer else view.up_at[disk] + settings.linger_seconds
        due_at = max(used_at[disk] + settings.idle_seconds, rested_at, view.kept_until[disk])
        if verdict.is_due(due_at, view.now):
            idle = f"not needed for {view.now - used_at[disk]:.0f} s"
            yield Decision(disk, False, idle if is_timer else f"{idle}, and reads are rare")


def _coded(
    view: View, rule: SleepRule, settings: PolicySettings, drive: DriveProfile, verdict: Verdict
) -> Iterator[Decision]:
    """Move towards the best set of sleepers. Wakes come first, so that no read waits for them.

    A disk that is only briefly in use keeps its place in the set; otherwise a worse one would
    take that place for good.
    """
    free = _free_to_sleep(view, rule, settings, verdict)
    sleepers = Sleepers(view, rule, drive, settings.max_utilisation, view.surge.lasting)
    best = sleepers.after_wakes(free)
    if leaving := view.asleep & ~best:
        if not sleepers.can_carry(view.asleep):
            reason = f"decoding keeps a spinning disk over {settings.max_utilisation:.0%} busy"
        elif best & ~view.asleep:
            reason = "a disk that costs less to decode can sleep in its place"
        else:
            reason = "decoding takes more power than its sleep saves"
        yield from (Decision(disk, True, reason) for disk in members(leaving))
        return
    if not rule.allows_any(view.lost, view.asleep, free):
        return
    joining = Sleepers(view, rule, drive, settings.max_utilisation, view.surge.peak).joining(free)
    if not joining:
        # Only the load keeps more from sleeping, and no request will say when that has ended.
        verdict.is_due(view.now + WINDOW_SECONDS, view.now)
    for disk in members(joining):
        rested = verdict.is_due(view.up_at[disk] + settings.linger_seconds, view.now)
        if rested and not view.held >> disk & 1:
            yield Decision(disk, False, _why_it_sleeps(rule, disk))


def _free_to_sleep(view: View, rule: SleepRule, settings: PolicySettings, verdict: Verdict) -> int:
    if not verdict.is_due(view.last_wide_write_at + settings.linger_seconds, view.now):
        return 0
    eligible = mask_of(
        disk
        for disk in members(view.spinning & ~view.rebuilding & ~(rule.data_disks & ~view.parked))
        if verdict.is_due(view.kept_until[disk], view.now)
    )
    affordable = mask_of(disk for disk in members(eligible) if view.spin_ups_left[disk])
    if affordable != eligible:
        verdict.is_due(view.now + settings.idle_seconds, view.now)
    return affordable


def _why_it_sleeps(rule: SleepRule, disk: int) -> str:
    if not rule.home.mask >> disk & 1:
        return "the packed layout does not use it at this fill" if rule.data_disks else _LEAVING
    if rule.data_disks and not rule.data_disks >> disk & 1:
        return "it holds only parity, which no read needs"
    return "its data can be decoded from the spinning disks, for less power than it saves"
