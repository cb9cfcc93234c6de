"""Folders that hold no disk of the array: looking at them, and finding free ones."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from coldspin.disk_sim._bay import Bay
from coldspin.disk_sim._power import DiskUnavailableError
from coldspin.disk_sim._volume import NO_RESOURCES, Volume
from coldspin.store._errors import DiskConflictError, NoSpareError
from coldspin.store._options import Environment, Options
from coldspin.store.members._array import Array
from coldspin.store.members._folders import Finding, examine, unreadable

T = TypeVar("T")

Place = tuple[Volume, Finding]


def on_each(
    work: Sequence[tuple[Volume, Callable[[Volume], T]]], options: Options, environment: Environment
) -> dict[str, T | DiskUnavailableError]:
    """On all folders at once. One that does not answer holds up none of the others for long."""
    bays = [Bay(volume, environment.threads, options.disk_timeout) for volume, _ in work]
    outcomes: dict[str, T | DiskUnavailableError] = {}
    try:
        jobs = {bay.name: bay.change(action) for bay, (_, action) in zip(bays, work, strict=True)}
        errors = {name: job.wait(jobs.values()) for name, job in jobs.items()}
        for name, error in errors.items():
            is_silent = isinstance(error, DiskUnavailableError)
            outcomes[name] = DiskUnavailableError(error) if is_silent else jobs[name].result()
    finally:
        for bay in bays:
            bay.close()
    return outcomes


def look(
    volumes: Sequence[Volume], options: Options, environment: Environment
) -> dict[str, Finding]:
    outcomes = on_each([(volume, examine) for volume in volumes], options, environment)
    return {
        name: outcome if isinstance(outcome, Finding) else unreadable(name, str(outcome))
        for name, outcome in outcomes.items()
    }


def prepare(array: Array, work: Sequence[tuple[Volume, Callable[[Volume], None]]]) -> None:
    """Raises OSError only if the process is short of something."""
    try:
        problems = list(filter(None, on_each(work, array.options, array.environment).values()))
    except OSError as error:
        if error.errno in NO_RESOURCES:
            raise
        raise DiskConflictError(f"a new folder cannot be written: {error}") from None
    if problems:
        raise DiskConflictError(f"a new folder cannot be written: {problems[0]}")


def free_places(array: Array, count: int | None = None) -> tuple[list[Place], list[str]]:
    """The free spares, and what is wrong with the others.

    To grow to `count` disks, the places that follow those of the present ones come first.
    """
    environment, roster = array.environment, array.roster
    spares = list(environment.spares())
    in_use = {disk.bay.name for disk in array.disks[: roster.count]}
    following: Sequence[Volume] = ()
    if count and environment.lists_folders:
        listed = environment.volumes(count)
        following = listed[sum(volume.name in in_use for volume in listed) :]
    elif count:
        following = environment.volumes(count)[roster.count : count]
    if swap := roster.label.swap:
        in_use |= {swap.source, swap.target}
    volumes = [volume for volume in (*following, *spares) if volume.name not in in_use]
    findings = look(volumes, array.options, environment)
    creatable = () if environment.lists_folders else {volume.name for volume in following}
    problems = {name: _problem(array, findings, name, name in creatable) for name in findings}
    free = [(volume, findings[volume.name]) for volume in volumes if not problems[volume.name]]
    return free, list(filter(None, problems.values()))


def first_spare(array: Array) -> Place:
    places, problems = free_places(array)
    if not places:
        raise NoSpareError("; ".join(["no folder of spare_folders is free", *problems[:5]]))
    return places[0]


def _problem(array: Array, findings: Mapping[str, Finding], name: str, may_create: bool) -> str:
    finding = findings[name]
    if finding.is_unreadable or finding.is_retired or (finding.is_missing and not may_create):
        return finding.problem
    if not finding.identity:
        return finding.problem if finding.has_data else ""
    owner, disk = finding.identity
    if owner != array.id:
        return f"{name} belongs to another array"
    # Unless it has a ledger, it is only what a swap left that was given up.
    is_needed = finding.ledger or disk not in array.healthy()
    if disk in array.roster.members and finding.has_data and is_needed:
        return f"{name} holds a copy of disk {disk}"
    return ""
