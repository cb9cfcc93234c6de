"""What the store says of itself, as plain values. Making them touches no disk."""

from dataclasses import dataclass
from typing import Literal

from coldspin.store._engine import Engine
from coldspin.store.format import Record
from coldspin.store.members import Array

Role = Literal["mixed", "data", "parity", "unused"]


@dataclass(frozen=True)
class Progress:
    running: bool
    done: int
    total: int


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
    settle: Progress
    scrub: Progress
    # In chunks.
    rebuild: Progress
    # In bytes.
    reshape: Progress


@dataclass(frozen=True)
class DiskFacts:
    writable: bool
    reads: int
    writes: int
    read_bytes: int
    used_bytes: int
    role: Role
    rebuild: Progress | None


@dataclass(frozen=True)
class Losses:
    blocks: int
    lost: list[Record]
    failed_disks: list[int]
    damaged_chunks: int
    salvage: str | None


def overview(array: Array, engine: Engine) -> Overview:
    catalog, work = engine.catalog, engine.maintenance
    capacity = catalog.placement.capacity_bytes()
    left, done = sum(work.repairer.waiting().values()), work.repairer.done.total()
    to_move, unmoved = engine.bookkeeper.reshape_bytes, catalog.stripes.format_1_bytes
    return Overview(
        blocks=catalog.totals.blocks,
        stored_bytes=catalog.totals.block_bytes,
        landed_bytes=catalog.stripes.landed_payload_bytes,
        capacity_bytes=capacity,
        free_bytes=max(0, capacity - catalog.totals.live),
        disk_bytes=catalog.placement.disk_bytes,
        width=_width(array, engine),
        settle=Progress(work.settling is not None, work.settler.done, work.settler.total),
        scrub=Progress(work.scrub_reason is not None, work.scrubber.done, work.scrubber.total),
        rebuild=Progress(left > 0, done, done + left),
        reshape=Progress(unmoved > 0, to_move - unmoved, to_move),
    )


def disk_facts(array: Array, engine: Engine) -> list[DiskFacts]:
    repairer, used = engine.maintenance.repairer, engine.catalog.stripes.used
    waiting, writable = repairer.waiting(), array.writable()
    facts = []
    for number, disk in enumerate(array.disks):
        done, left = repairer.done[number], waiting.get(number, 0)
        rebuild = Progress(True, done, done + left) if left else None
        counts = disk.reads, disk.writes, disk.read_bytes, used[number]
        facts.append(DiskFacts(number in writable, *counts, _role(array, engine, number), rebuild))
    return facts


def losses(array: Array, engine: Engine, lost: list[Record]) -> Losses:
    catalog = engine.catalog
    damaged = sum(len(catalog.stripes.missing[disk]) for disk in array.healthy())
    return Losses(catalog.totals.blocks, lost, sorted(array.power.failed()), damaged, engine.doubt)


def _role(array: Array, engine: Engine, disk: int) -> Role:
    if array.layout == "spread":
        return "mixed"
    if disk >= array.code.k:
        return "parity"
    return "data" if disk in engine.catalog.stripes.home_disks else "unused"


def _width(array: Array, engine: Engine) -> Width:
    catalog, most = engine.catalog, array.code.k
    width, wanted = catalog.stripes.width, engine.maintenance.settler.wanted_width()
    fill = f"the array is {catalog.totals.live / catalog.placement.capacity_bytes():.0%} full"
    if array.layout == "spread":
        reason = "the spread layout keeps data on every disk"
    elif wanted != width:
        reason = f"{fill}; the next settling moves to {wanted} data disks"
    elif (needed := engine.maintenance.settler.needed_width()) < width:
        reason = f"{fill}; it narrows to {needed} data disks at a flush, or once that pays"
    elif width < most:
        reason = f"{fill}; {width} data disks hold up to {width / most:.0%}"
    else:
        reason = f"{fill}, which takes all {most} data disks"
    return Width(width, most, reason)
