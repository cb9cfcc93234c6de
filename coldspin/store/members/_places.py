"""Folders that hold no disk of the array: looking at them, and finding free ones."""

from collections.abc import Callable, Container, Sequence
from typing import TypeVar

from coldspin.disk_sim import NO_RESOURCES, Bay, DiskUnavailableError, Volume
from coldspin.store._errors import DiskConflictError, NoSpareError
from coldspin.store._options import Environment, Options
from coldspin.store.members._array import Array
from coldspin.store.members._folders import FolderReport, examine, examine_and_weigh, unreadable

T = TypeVar("T")

Place = tuple[Volume, FolderReport]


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
    volumes: Sequence[Volume],
    options: Options,
    environment: Environment,
    how: Callable[[Volume], FolderReport] = examine,
) -> dict[str, FolderReport]:
    outcomes = on_each([(volume, how) for volume in volumes], options, environment)
    return {
        name: outcome if isinstance(outcome, FolderReport) else unreadable(name, str(outcome))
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


def free_places(array: Array, count: int) -> tuple[list[Place], list[str]]:
    """For growing to `count` disks: the places after those of the present ones, then the spares."""
    environment, present = array.environment, array.roster.count
    places, in_use = environment.volumes(count), _in_use(array)
    if environment.lists_folders:
        following = places[sum(volume.name in in_use for volume in places) :]
        return _free(array, [*following, *environment.spares()])
    following = places[present:count]
    return _free(array, [*following, *environment.spares()], {each.name for each in following})


def first_spare(array: Array) -> Place:
    places, problems = _free(array, array.environment.spares())
    if not places:
        raise NoSpareError("; ".join(["no folder of spare_folders is free", *problems[:5]]))
    return places[0]


def is_listed(array: Array, disk: int) -> bool:
    """Whether the disk's folder is still one that may be used."""
    environment = array.environment
    volumes = (*environment.volumes(array.roster.count), *environment.spares())
    return any(volume.name == array.disks[disk].bay.name for volume in volumes)


def listed_place(array: Array, disk: int) -> Place:
    """For a disk whose own folder has been taken off the lists."""
    listed = array.environment.volumes(0) if array.environment.lists_folders else ()
    places, problems = _free(array, listed)
    if not places:
        lack = f"disk {disk} has no folder in the configuration, and none of disk_folders is free"
        raise DiskConflictError("; ".join([lack, *problems[:5]]))
    return places[0]


def _in_use(array: Array) -> set[str]:
    swap = array.roster.label.swap
    names = {disk.bay.name for disk in array.disks[: array.roster.count]}
    return names | {swap.source, swap.target} if swap else names


def _free(
    array: Array, volumes: Sequence[Volume], creatable: Container[str] = ()
) -> tuple[list[Place], list[str]]:
    """Those that may be erased, and what is wrong with the others."""
    in_use = _in_use(array)
    volumes = [volume for volume in volumes if volume.name not in in_use]
    reports = look(volumes, array.options, array.environment, examine_and_weigh)
    problems = {name: _problem(array, found, name in creatable) for name, found in reports.items()}
    free = [(volume, reports[volume.name]) for volume in volumes if not problems[volume.name]]
    return free, list(filter(None, problems.values()))


def _problem(array: Array, report: FolderReport, may_create: bool) -> str:
    name = report.name
    if report.is_unreadable or report.is_retired or (report.is_missing and not may_create):
        return report.problem
    if report.other_files:
        return f"{name} is not empty: it holds {report.other_files[0]!r}"
    if not report.identity:
        return report.problem if report.has_data else ""
    owner, disk = report.identity
    if owner != array.id:
        return f"{name} belongs to another array"
    # Unless it has a ledger, it is only what a swap left that was given up.
    is_needed = report.ledger or disk not in array.healthy()
    if disk in array.roster.members and report.has_data and is_needed:
        return f"{name} holds a copy of disk {disk}"
    return ""
