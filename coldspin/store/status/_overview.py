"""What the store says of itself, as plain values. Making them touches no disk."""

from dataclasses import dataclass
from typing import Literal

from coldspin._files import as_utf8
from coldspin.store._engine import Engine
from coldspin.store.format import Record
from coldspin.store.members import NOWHERE, Array, Roster
from coldspin.store.status._pace import Pace
from coldspin.store.upkeep import Obstacles

Role = Literal["mixed", "data", "parity", "unused", "leaving", "drained"]
Job = Literal["upgrade", "reshape", "drain", "swap"]


@dataclass(frozen=True)
class Progress:
    running: bool
    done: int
    total: int


@dataclass(frozen=True)
class Task(Progress):
    """Seconds are real."""

    done_bytes: int
    total_bytes: int
    bytes_per_second: float | None
    seconds_left: float | None
    obstacle: str | None


@dataclass(frozen=True)
class Scrub(Task):
    found_chunks: int


@dataclass(frozen=True)
class Move(Task):
    job: Job | None


class Paces:
    def __init__(self) -> None:
        self.settle, self.scrub, self.rebuild, self.move = Pace(), Pace(), Pace(), Pace()

    def sample(self, now: float, engine: Engine) -> None:
        work, moving = engine.maintenance, engine.moving()
        self.settle.sample(now, work.mover.done_bytes if work.mover.is_running else None)
        self.scrub.sample(now, work.scrubber.done_bytes if work.scrubber.is_running else None)
        self.rebuild.sample(now, work.repairer.done_bytes if work.repairer.has_begun else None)
        self.move.sample(now, moving[0] if moving else None)


@dataclass(frozen=True)
class Width:
    data_disks: int
    max_data_disks: int
    reason: str


@dataclass(frozen=True)
class Overview:
    blocks: int
    stored_bytes: int
    landed_bytes: int
    capacity_bytes: int
    free_bytes: int
    disk_bytes: int
    width: Width
    # In segments.
    settle: Task
    scrub: Scrub
    # In chunks.
    rebuild: Task
    reshape: Move


@dataclass(frozen=True)
class DiskFacts:
    writable: bool
    reads: int
    writes: int
    read_bytes: int
    used_bytes: int
    size_bytes: int
    folder: str | None
    copying_to: str | None
    role: Role
    rebuild: Progress | None


@dataclass(frozen=True)
class Losses:
    blocks: int
    lost: list[Record]
    failed_disks: list[int]
    damaged_chunks: int
    salvage: str | None


def overview(array: Array, engine: Engine, paces: Paces) -> Overview:
    catalog, work = engine.catalog, engine.maintenance
    capacity = catalog.placement.capacity_bytes()
    mover, scrubber = work.mover, work.scrubber
    is_settling = mover.is_running or work.settling.run is not None
    is_scrubbing = scrubber.is_running or work.scrub_reason is not None
    obstacles = work.obstacles()
    if engine.salvage_reason:
        obstacles = Obstacles(*["nothing is written in salvage mode"] * len(obstacles))
    scrub = _task(
        Progress(is_scrubbing, scrubber.done, scrubber.total),
        scrubber.done_bytes,
        scrubber.total_bytes,
        paces.scrub,
        None if scrubber.is_running and engine.salvage_reason else obstacles.scrub,
    )
    return Overview(
        blocks=catalog.totals.blocks,
        stored_bytes=catalog.totals.block_bytes,
        landed_bytes=catalog.stripes.landed_payload_bytes,
        capacity_bytes=capacity,
        free_bytes=max(0, capacity - catalog.totals.live),
        disk_bytes=catalog.placement.smallest_bytes,
        width=_width(engine),
        settle=_task(
            Progress(is_settling, mover.done, mover.total),
            mover.done_bytes,
            mover.total_bytes,
            paces.settle,
            obstacles.settle,
        ),
        scrub=Scrub(**vars(scrub), found_chunks=scrubber.found_chunks),
        rebuild=_rebuild(engine, paces.rebuild, obstacles.rebuild),
        reshape=_move(array, engine, paces.move, obstacles.move),
    )


def disk_facts(array: Array, engine: Engine) -> list[DiskFacts]:
    repairer, used = engine.maintenance.repairer, engine.catalog.stripes.used
    waiting, writable, roster = repairer.waiting(), array.writable(), array.roster
    swap = roster.label.swap
    facts = []
    for number, disk in enumerate(array.disks[: roster.count]):
        done, left = repairer.done[number], waiting.get(number, 0)
        is_copied = swap and swap.disk == number and not array.is_swapped()
        facts.append(
            DiskFacts(
                writable=number in writable,
                reads=disk.reads,
                writes=disk.writes,
                read_bytes=disk.read_bytes,
                used_bytes=used[number],
                size_bytes=array.sizes.by_disk[number] * (number in roster.members),
                folder=None if disk.bay.volume is NOWHERE else disk.bay.name,
                copying_to=swap.target if swap and is_copied else None,
                role=_role(roster, engine, number),
                rebuild=Progress(True, done, done + left) if left else None,
            )
        )
    return facts


def losses(array: Array, engine: Engine, lost: list[Record]) -> Losses:
    catalog = engine.catalog
    damaged = sum(len(catalog.stripes.missing[disk]) for disk in array.healthy())
    return Losses(
        catalog.totals.blocks, lost, sorted(array.power.failed()), damaged, engine.salvage_reason
    )


def _task(
    progress: Progress, done_bytes: int, total_bytes: int, pace: Pace, obstacle: str | None
) -> Task:
    rate = pace.per_second if progress.running else None
    total_bytes = max(done_bytes, total_bytes)
    seconds_left = (total_bytes - done_bytes) / rate if rate else None
    return Task(
        **vars(progress),
        done_bytes=done_bytes,
        total_bytes=total_bytes,
        bytes_per_second=rate,
        seconds_left=seconds_left,
        obstacle=as_utf8(obstacle) if obstacle and progress.running else None,
    )


def _rebuild(engine: Engine, pace: Pace, obstacle: str | None) -> Task:
    repairer = engine.maintenance.repairer
    waiting, done, done_bytes = repairer.waiting(), repairer.done.total(), repairer.done_bytes
    progress = Progress(bool(waiting), done, done + sum(waiting.values()))
    return _task(progress, done_bytes, done_bytes + repairer.bytes_of(waiting), pace, obstacle)


def _move(array: Array, engine: Engine, pace: Pace, obstacle: str | None) -> Move:
    moving, job = engine.moving(), array.roster.job
    done, total = moving or (engine.bookkeeper.reshape_bytes,) * 2
    task = _task(Progress(moving is not None, done, total), done, total, pace, obstacle)
    if moving is None:
        return Move(**vars(task), job=None)
    is_upgrade = engine.catalog.stripes.legacy_stripes
    return Move(**vars(task), job=job or ("upgrade" if is_upgrade else "swap"))


def _role(roster: Roster, engine: Engine, disk: int) -> Role:
    placement = engine.catalog.placement
    if disk not in roster.members:
        return "drained"
    if disk in roster.leaving:
        return "leaving"
    if placement.layout == "spread":
        return "mixed"
    if disk in placement.space.parity_disks:
        return "parity"
    return "data" if disk in engine.catalog.stripes.home_disks else "unused"


def _width(engine: Engine) -> Width:
    catalog, placement = engine.catalog, engine.catalog.placement
    width, wanted = catalog.stripes.width, engine.maintenance.widths.wanted()
    most, capacity = placement.widths[-1], placement.capacity_bytes()
    fill = f"the array is {catalog.totals.live / capacity:.0%} full"
    if placement.layout == "spread":
        reason = "the spread layout keeps data on every disk"
    elif wanted != width:
        reason = f"{fill}; the next settling moves to {wanted} data disks"
    elif (needed := engine.maintenance.widths.needed()) < width:
        reason = f"{fill}; it narrows to {needed} data disks at a flush, or once that pays"
    elif width < most:
        share = placement.capacity_bytes(width) / capacity
        reason = f"{fill}; {width} data disks hold up to {share:.0%}"
    else:
        reason = f"{fill}, which takes all {most} data disks"
    return Width(width, most, reason)
