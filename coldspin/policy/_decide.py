"""The policies, as one pure function from a view of the array to decisions with reasons.

`coded`, `always-on` and `deep` (while reads arrive) first wake what the sleep rule needs.
Heat is the share of its time that a disk would spend serving the demand for its data. A disk
wakes at twice the heat at which it may sleep, and sleeps only while its budget can pay for the
wake that follows, so load near a threshold cannot cycle it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coldspin.disk_sim._masks import mask_of, members
from coldspin.disk_sim._profiles import DriveProfile
from coldspin.policy._rule import SleepRule
from coldspin.policy._settings import PolicySettings

_HYSTERESIS = 2.0
# A sleeper trades places with a disk this much colder, once decoding eats this share of its saving.
_SWAP_HEAT_RATIO = 4.0
_SWAP_SHARE_OF_SAVING = 1 / 3


@dataclass(frozen=True, slots=True)
class View:
    """The array at one moment. Integers are masks; sequences are indexed by disk."""

    now: float
    spinning: int
    waking: int
    asleep: int
    failed: int
    rebuilding: int
    held: int
    parked: int  # put to sleep by the operator
    heat: Sequence[float]
    sources: Sequence[int]  # disks read by the latest decode of this disk's data
    used_at: Sequence[float]
    demanded_at: Sequence[float]  # when an always-on array would last have used it
    up_at: Sequence[float]
    kept_until: Sequence[float]
    spin_ups_left: Sequence[int]
    read_at: Sequence[float]  # the latest client read of this disk's data
    may_stand_ready: bool  # `deep` has energy in hand to keep the sleep rule
    expected_reads: tuple[float, float]  # when `deep` next expects a daily job
    last_read_at: float
    last_wide_write_at: float

    @property
    def lost(self) -> int:
        return self.failed | self.rebuilding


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
    elif wakes := _rule_wakes(view, rule):
        verdict.decisions += wakes
    elif settings.name == "always-on":
        verdict.decisions += _always_on(view, rule)
    elif wakes := list(_load_wakes(view, rule, settings, drive)):
        verdict.decisions += wakes
    elif not view.waking:
        verdict.decisions += _coded_sleeps(view, rule, settings, drive, verdict)
    return verdict


def peak_load(view: View) -> float:
    """The busiest spinning disk's own demand, plus an even share of all decoding."""
    own = max((view.heat[disk] for disk in members(view.spinning)), default=0.0)
    return own + _helper_load(view, view.asleep | view.failed)


def _stands_ready(view: View, settings: PolicySettings, verdict: Verdict) -> bool:
    """Whether `deep` acts as `coded` now, because reads are arriving or are expected."""
    start, end = view.expected_reads
    are_expected = verdict.is_due(start, view.now) and not verdict.is_due(end, view.now)
    are_arriving = not verdict.is_due(view.last_read_at + settings.idle_seconds, view.now)
    return view.may_stand_ready and (are_expected or are_arriving)


def _helper_load(view: View, decoded: int) -> float:
    work = sum(view.heat[disk] * view.sources[disk] for disk in members(decoded))
    return work / max(1, (view.spinning | view.waking).bit_count())


def _share_of_saving(heat: float, sources: int, drive: DriveProfile) -> float:
    """The power that decoding for a disk adds, over the power that its sleep saves."""
    added_watts = heat * (sources - 1) * (drive.active_watts - drive.idle_watts)
    return added_watts / (drive.idle_watts - drive.standby_watts)


def _sleep_order(view: View, rule: SleepRule, disks: int, staying: int) -> list[int]:
    """The order in which `disks` should join the sleepers `staying`. Ties go to parity."""
    cheap = _cheapest_set(view, rule, disks, staying)

    def rank(disk: int) -> tuple[int, int, int, bool, float, int]:
        unparked = ~view.parked >> disk & 1
        in_use, has_data = rule.home.mask >> disk & 1, rule.data_disks >> disk & 1
        return unparked, in_use, has_data, disk not in cheap, view.heat[disk], -disk

    return sorted(members(disks), key=rank)


def _cheapest_set(view: View, rule: SleepRule, disks: int, staying: int) -> Mapping[int, int]:
    """A set that should cost fewer helper reads than the coldest disks would; or an empty one."""
    within_reach = [
        sources
        for sources in rule.cheap_sets
        if not staying & ~(mask := mask_of(sources)) and not mask & ~(disks | staying)
    ]
    if not within_reach:
        return {}
    # Demand moves, so even the coldest disk is expected to get some.
    floor = sum(view.heat) / len(view.heat) / 2 + 1e-12
    by_heat = [*members(staying), *sorted(members(disks), key=view.heat.__getitem__)]
    coldest = dict.fromkeys(by_heat[: len(within_reach[0])], rule.data_width)
    best = min(
        [coldest, *within_reach],
        key=lambda each: sum((view.heat[disk] + floor) * count for disk, count in each.items()),
    )
    return {} if best is coldest else best


def _rule_wakes(view: View, rule: SleepRule) -> list[Decision]:
    objection = rule.objection(view.lost, view.asleep)
    if objection is None:
        return []
    stay = rule.extend(view.lost, 0, _sleep_order(view, rule, view.asleep, 0))
    reason = f"the sleep rule needs it: {objection}"
    return [Decision(disk, True, reason) for disk in members(view.asleep & ~stay)]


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


def _load_wakes(
    view: View, rule: SleepRule, settings: PolicySettings, drive: DriveProfile
) -> Iterator[Decision]:
    """Wake sleepers whose data is in such demand that decoding it costs too much."""
    helper_load = _helper_load(view, view.asleep)
    spinning_count = max(1, (view.spinning | view.waking).bit_count())
    for disk in sorted(members(view.asleep & ~view.parked), key=lambda d: -view.heat[d]):
        heat = view.heat[disk]
        share = _share_of_saving(heat, view.sources[disk], drive)
        if share > 1:
            reason = "decoding its data takes more power than its sleep saves"
        elif helper_load > settings.max_utilisation:
            reason = f"decoding keeps the spinning disks {helper_load:.0%} busy"
        elif share > _SWAP_SHARE_OF_SAVING and _has_colder_stand_in(view, rule, disk):
            yield Decision(disk, True, "a much colder disk can sleep in its place")
            return
        else:
            return
        helper_load -= heat * view.sources[disk] / spinning_count
        yield Decision(disk, True, reason)


def _has_colder_stand_in(view: View, rule: SleepRule, sleeper: int) -> bool:
    if view.waking:
        return False
    colder = (
        disk
        for disk in members(view.spinning & ~view.rebuilding & ~rule.data_disks)
        if view.heat[disk] * _SWAP_HEAT_RATIO < view.heat[sleeper]
        and view.spin_ups_left[disk]
        and view.kept_until[disk] <= view.now
    )
    return bool(rule.extend(view.lost, view.asleep & ~(1 << sleeper), colder))


def _coded_sleeps(
    view: View, rule: SleepRule, settings: PolicySettings, drive: DriveProfile, verdict: Verdict
) -> Iterator[Decision]:
    """Choose the coldest set that the rule allows, and stop those of it that are free now.

    A disk that is only briefly in use keeps its place in the set; otherwise a warmer one would
    take that place for good.
    """
    if not verdict.is_due(view.last_wide_write_at + settings.linger_seconds, view.now):
        return
    eligible = mask_of(
        disk
        for disk in members(view.spinning & ~view.rebuilding & ~(rule.data_disks & ~view.parked))
        if verdict.is_due(view.kept_until[disk], view.now)
    )
    affordable = mask_of(disk for disk in members(eligible) if view.spin_ups_left[disk])
    chosen = rule.extend(view.lost, view.asleep, _sleep_order(view, rule, affordable, view.asleep))
    if affordable != eligible:
        verdict.is_due(view.now + settings.idle_seconds, view.now)
    helper_load = _helper_load(view, view.asleep)
    helpers = max(1, (view.spinning & ~chosen).bit_count())
    for disk in sorted(members(chosen), key=view.heat.__getitem__):
        helper_load += view.heat[disk] * rule.data_width / helpers
        share = _share_of_saving(view.heat[disk], rule.data_width, drive)
        if max(share, helper_load / settings.max_utilisation) * _HYSTERESIS > 1:
            verdict.is_due(view.now + settings.linger_seconds, view.now)
            return
        rested = verdict.is_due(view.up_at[disk] + settings.linger_seconds, view.now)
        if rested and not view.held >> disk & 1:
            yield Decision(disk, False, _why_it_sleeps(rule, disk))


def _why_it_sleeps(rule: SleepRule, disk: int) -> str:
    if not rule.home.mask >> disk & 1:
        return "the packed layout does not use it at this fill"
    if rule.data_disks and not rule.data_disks >> disk & 1:
        return "it holds only parity, which no read needs"
    return "it is among the coldest, and its data can be decoded from the spinning disks"
