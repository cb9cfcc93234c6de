"""The documents that the status routes answer with. Times and energy are simulated."""

from typing import Final, Literal

from pydantic import BaseModel, Field

from coldspin.disk_sim import PowerState
from coldspin.service.settings import BucketAccess
from coldspin.service.storage import Span
from coldspin.store import Health, Layout, Level

DRAINED: Final = "drained"
DiskState = PowerState | Literal["drained"]
DISK_STATES: tuple[DiskState, ...] = (*PowerState, DRAINED)
LostKind = Literal["block", "object", "bucket", "upload", "part", "hidden"]


class Progress(BaseModel):
    running: bool
    done: int
    total: int


class Smart(BaseModel):
    """As last read, which is only while the disk spins anyway. Null is what it does not report."""

    health: Literal["passed", "failing", "unknown"]
    cause: str | None = Field(description="Why it is failing")
    temperature_celsius: int | None
    start_stop_count: int | None
    bad_sectors: int | None = Field(description="Reallocated or pending; for SAS, grown defects")
    age_seconds: float = Field(description="Real seconds since it was read")


class Disk(BaseModel):
    id: int
    state: DiskState
    temperature: Literal["hot", "cold"]
    reason: str = Field(description="Why it sleeps, spins, takes no writes or has failed")
    writable: bool = Field(description="False if it has failed, or is read but not written")
    reads: int
    writes: int
    read_bytes: int
    spin_ups: int
    spin_ups_left: int = Field(description="Of the budget for the last 24 hours")
    energy_joules: float
    utilisation: float = Field(description="The share of the last minute that it was busy")
    used_bytes: int
    size_bytes: int
    folder: str | None = Field(description="Null for a drained disk that is no longer listed")
    device: str | None = Field(None, description="The drive under a real folder, if it is known")
    serial: str | None = None
    smart: Smart | None = None
    outside_wakes: int = Field(0, description="Spin-ups that something else caused")
    warnings: list[str] = Field([], description="What is wrong with its drive, or its commands")
    copying_to: str | None = Field(description="The spare folder, during a swap")
    role: Literal["mixed", "data", "parity", "unused", "leaving", "drained"] = Field(
        description="`mixed` under spread"
    )
    stand_ins: list[int] | None = Field(
        description="For a disk that does not spin: the disks that decode its data, if any can"
    )
    rebuild: Progress | None = Field(description="In chunks, while it has some to be rebuilt")


class Disks(BaseModel):
    disks: list[Disk]


class CodeSummary(BaseModel):
    name: str
    n: int
    k: int
    field_bits: int
    minimum_distance: int | None


class Width(BaseModel):
    data_disks: int
    max_data_disks: int
    reason: str


class Cache(BaseModel):
    size_bytes: int = Field(description="0 where no cache is set")
    used_bytes: int


class Reads(BaseModel):
    cached: int
    direct: int
    decoded: int
    woke: int


class Decodes(BaseModel):
    """For clients' reads. Operations are field operations per symbol, summed over the decodes."""

    bp: int
    ml: int
    operations: int
    reed_solomon_operations: int = Field(description="What Reed-Solomon would need for the same")
    helper_bytes: int


class Task(Progress):
    """Long work. Seconds are real."""

    done_bytes: int
    total_bytes: int
    bytes_per_second: float | None = Field(description="Over the last two minutes")
    seconds_left: float | None
    obstacle: str | None = Field(description="Why it is running but cannot go on at present")


class Rebuild(Task):
    """`done` and `total` are chunks of the present rebuild. These three count since the start."""

    rebuilt_chunks: int
    read_bytes: int
    written_bytes: int


class Scrub(Task):
    """`done` and `total` are segments of the present or the last scrub."""

    found_chunks: int = Field(description="Damaged ones that this scrub has found")
    damaged_chunks: int = Field(description="Found since the start, by scrubs and by reads")


class Move(Task):
    """`done` and `total` are bytes of the present or the last move."""

    job: Literal["upgrade", "reshape", "drain", "swap"] | None


class LostName(BaseModel):
    key: str = Field(description="Empty if hidden")
    namespace: str = Field(description="As it is stored: empty for a plain block of the REST API")
    kind: LostKind = Field(description="`hidden` is anything of S3, if `buckets_over_rest` is off")
    name: str = Field(description="What it is and where, in words")


class Finding(BaseModel):
    """Commands stand in backticks."""

    level: Level
    what: str
    causes: list[str]
    next_step: str
    disks: list[int] = Field(description="Those that it is about")
    lost: list[LostName] = Field([], description="If it is about lost blocks: the first few")


class Outlook(BaseModel):
    """What a reshape or a drain comes to."""

    code: CodeSummary
    layout: Layout
    joining_folders: list[str]
    leaving_disks: list[int]
    move_bytes: int
    capacity_bytes: int
    failures_survived: int = Field(description="At every moment on the way, if none has failed")


class Status(BaseModel):
    health: Health
    findings: list[Finding] = Field(description="What is wrong; first the cause of the health")
    warnings: list[str] = Field(description="The same and its causes, as plain lines")
    version: str
    format: int
    array_id: str
    code: CodeSummary
    layout: Layout
    policy: str
    reserve: int
    drive: str
    kernel: str
    time_scale: float
    fault_injection: bool
    free_spares: int = Field(description="Spare folders, as last configured, that hold no disk")
    buckets_over_rest: BucketAccess
    disk_states: dict[DiskState, int]
    failures_survived: int = Field(description="Further failures that lose nothing; -1 if lost")
    failures_survived_without_wake: int
    background_errors: int = Field(description="Errors in background work since the start")
    blocks: int
    stored_bytes: int
    lost_blocks: int = Field(description="Those of them that are known to be lost")
    lost_bytes: int = Field(description="Their whole size, also where only a part is lost")
    landed_bytes: int
    capacity_bytes: int
    free_bytes: int
    disk_bytes: int = Field(description="The size of the smallest disk")
    width: Width
    overloaded: bool = Field(description="Reads have long asked more than the spinning disks carry")
    cache: Cache
    reads: Reads
    decodes: Decodes
    settle: Task
    scrub: Scrub
    rebuild: Rebuild
    reshape: Move


class Energy(BaseModel):
    """Modelled disk energy, beside an always-on array doing the same work.

    It counts from the start, or with a power driver over all runs.
    """

    basis: Literal["modelled disk energy"] = "modelled disk energy"
    elapsed_seconds: float
    used_joules: float
    baseline_joules: float
    saved_joules: float
    saved_fraction: float
    watts: float
    baseline_watts: float


class HistoryStep(BaseModel):
    """Where the daemon did not run, `seconds` is 0, the watts are null and the lists empty."""

    seconds_ago: float = Field(description="Since it began")
    seconds: float = Field(description="How much of it the daemon ran")
    watts: float | None
    baseline_watts: float | None
    asleep: list[float] = Field(description="For each disk, the share of that time that it slept")
    out: list[float] = Field(description="Likewise that it was failed, drained or not there")


class History(BaseModel):
    """Across restarts. The totals are over its steps."""

    basis: Literal["modelled disk energy"] = "modelled disk energy"
    span: Span
    step_seconds: int
    seconds: float = Field(description="How much of the span the daemon ran")
    used_kwh: float
    baseline_kwh: float
    saved_kwh: float
    saved_fraction: float
    saved_money: float
    price_per_kwh: float
    currency: str
    steps: list[HistoryStep] = Field(description="Oldest first")


class Event(BaseModel):
    id: int
    time_seconds: float
    unix_time: float = Field(description="When it was, by the real clock")
    kind: str
    disk: int | None
    reason: str


class Events(BaseModel):
    events: list[Event]


class LostBlock(LostName):
    size: int


class LostPage(BaseModel):
    lost: list[LostBlock]
    next: str | None = Field(description="Pass this as `after` until it is null, even if none came")


class CheckReport(BaseModel):
    blocks: int
    lost: list[LostBlock]
    failed_disks: list[int]
    damaged_chunks: int = Field(description="Missing or corrupt, and not repaired yet")
    salvage: str | None = Field(description="Why further, unknown blocks may be lost, if they may")
