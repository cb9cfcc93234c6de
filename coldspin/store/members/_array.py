"""The disks of one array, with their labels and their power."""

import errno
import logging
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import TypeVar

from msgspec.structs import replace

from coldspin import ColdspinError
from coldspin.codecs import Code
from coldspin.disk_sim._disk import Disk, Files
from coldspin.disk_sim._lane import Job
from coldspin.disk_sim._peeker import Peeker
from coldspin.disk_sim._volume import Volume
from coldspin.policy._controller import PowerController
from coldspin.policy._shapes import Shape
from coldspin.store._errors import CorruptError, OpenError
from coldspin.store._options import Environment, Options
from coldspin.store._placement import landing_shape
from coldspin.store.format import (
    FOLDER,
    FORMAT_VERSION,
    Label,
    Ledger,
    LedgerCopy,
    Stripe,
    fingerprint,
    write_label,
)
from coldspin.store.members._folders import LABEL, Finding, examine, has_label

log = logging.getLogger("coldspin")

T = TypeVar("T")

# Real I/O is not slowed to the model's pace, so the modelled queue must not grow without end.
_MAX_BACKLOG_SECONDS = 30.0


def errors_of(jobs: Mapping[int, Job[T]]) -> dict[int, Exception]:
    """Wait for a job on each disk. Returns the errors that a disk or a shortage explains."""
    errors = {disk: error for disk, job in jobs.items() if (error := job.wait(jobs.values()))}
    for error in errors.values():
        if not isinstance(error, ColdspinError | OSError):
            raise error
    return errors


def raise_shortage(errors: Mapping[int, Exception]) -> None:
    """If the process was short of something, nothing may be concluded about the disks."""
    for error in errors.values():
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror)


@lru_cache(maxsize=4096)
def _placed_shape(code: Code, disks: tuple[int, ...], positions: tuple[int, ...]) -> Shape:
    disk_at = dict(zip(positions, disks, strict=True))
    return Shape(code, tuple(map(disk_at.get, range(code.n))))


class Array:
    def __init__(
        self,
        label: Label,
        code: Code,
        members: Sequence[tuple[Volume, Finding]],
        options: Options,
        environment: Environment,
        is_new: bool,
    ) -> None:
        if code.minimum_distance is None:
            raise OpenError("the label does not give the code's distance")
        self.id = bytes.fromhex(label.array_id)
        self.is_new = is_new
        self.code = code
        self.code_id = fingerprint(code)
        self.distance = code.minimum_distance
        self.layout = label.layout
        self.options = options
        self.environment = environment
        self.clock = environment.clock
        self.threads = threads = environment.threads
        volumes = [volume for volume, _ in members]
        driver = environment.make_driver(volumes)
        self.power = PowerController(
            code,
            self.clock,
            options.policy,
            options.drive,
            driver,
            _MAX_BACKLOG_SECONDS,
            threads.lock(),
        )
        current = replace(label, format=FORMAT_VERSION)
        self.labels = [write_label(replace(current, disk=disk)) for disk in range(code.n)]
        self.damaged_labels: set[int] = set()
        self.outdated_labels: set[int] = set()
        self.disks = [
            Disk(
                disk, volume, self.power, partial(self._holds, disk), threads, options.disk_timeout
            )
            for disk, volume in enumerate(volumes)
        ]
        self.peeker = Peeker(threads)
        self.ledgers: list[LedgerCopy | None] = [None] * code.n
        self._take_stock([finding for _, finding in members])

    def close(self) -> None:
        self.peeker.close()
        for disk in self.disks:
            disk.bay.close()

    def healthy(self) -> frozenset[int]:
        """The disks that are read."""
        return frozenset(range(self.code.n)) - self.power.failed()

    def writable(self) -> frozenset[int]:
        return self.healthy().difference(self.power.unwritable())

    def newest_ledger(self) -> Ledger | None:
        """A copy that makes no sense counts as lost."""
        while True:
            generation, disk = max(
                (c.generation if c else 0, d) for d, c in enumerate(self.ledgers)
            )
            if not generation or not (copy := self.ledgers[disk]):
                return None
            with suppress(CorruptError):
                ledger = copy.ledger()
                if max([0, *ledger.missing, *ledger.faults, *ledger.held]) < self.code.n:
                    return ledger
            self.ledgers[disk] = None

    def shape_of(self, stripe: Stripe) -> Shape:
        """Remembered on the stripe, since every read needs it."""
        shape: Shape | None = vars(stripe).get("shape")
        if shape is None:
            if stripe.landing:
                shape = landing_shape(stripe.data_disks, stripe.parity_disks)
            else:
                shape = _placed_shape(self.code, stripe.disks, stripe.positions)
            vars(stripe)["shape"] = shape
        return shape

    def can_read(self, stripe: Stripe) -> bool:
        """Whether this array has the stripe's disks and its code."""
        if max(stripe.disks) >= self.code.n:
            return False
        positions = stripe.positions
        is_placed = len(set(positions)) == len(positions) == len(stripe.disks)
        is_ours = stripe.code in (0, self.code_id) and max(positions) < self.code.n
        return stripe.landing or (is_placed and is_ours)

    def can_recover(self, stripe: Stripe, lost: Container[int]) -> bool:
        shape = self.shape_of(stripe)
        erased = [at for at, disk in enumerate(shape.disks) if disk is not None and disk in lost]
        return shape.code.can_recover(erased)

    @contextmanager
    def awake(self, disks: Iterable[int], reason: str) -> Iterator[None]:
        with self.power.hold(disks, reason) as hold:
            self.power.wait(hold)
            yield

    def change_each(
        self, disks: Iterable[int], action: Callable[[Files], object]
    ) -> dict[int, Exception]:
        """Act on disks in parallel. Returns the error of each on which that failed."""
        return errors_of({disk: self.disks[disk].change(action) for disk in sorted(disks)})

    def check_present(self, disks: Iterable[int]) -> None:
        """Fail those that are gone, and note damaged labels. The caller holds the disks."""
        jobs = {disk: self.disks[disk].read(Files.check_present) for disk in sorted(disks)}
        raise_shortage(errors_of(jobs))

    def note_finding(self, disk: int, finding: Finding) -> None:
        self.ledgers[disk] = finding.ledger
        self._note_label(disk, finding)

    def mend_labels(self) -> None:
        """On the disks that spin; the others wait until they do."""

        def mend(files: Files) -> None:
            files.replace(LABEL, [self.labels[files.number]], through=f"{LABEL}.new")
            if files.number in self.damaged_labels:
                log.warning("disk %d had a corrupt label, now repaired", files.number)
            self.damaged_labels.discard(files.number)
            self.outdated_labels.discard(files.number)

        if (wrong := self.damaged_labels | self.outdated_labels) and not self.options.read_only:
            disks = self.writable() & self.power.spinning() & wrong
            with self.awake(disks, "its label is repaired"):
                raise_shortage(self.change_each(disks, mend))

    def make_chunk_folders(self, disks: Iterable[int]) -> dict[int, Exception]:
        with self.awake(disks, "its folders are checked"):
            errors = self.change_each(disks, lambda files: files.make_folder(FOLDER))
        raise_shortage(errors)
        return errors

    def _holds(self, disk: int, volume: Volume) -> bool:
        """A damaged label passes if the ledger or the chunks still name this disk."""
        if has_label(volume, self.labels[disk]):
            return True
        try:
            finding = examine(volume)
        except OpenError:
            return False
        if finding.is_unreadable:
            raise OSError(errno.EIO, "its folder gives errors")
        if finding.identity != (self.id, disk):
            return False
        self._note_label(disk, finding)
        return True

    def _note_label(self, disk: int, finding: Finding) -> None:
        if finding.identity and not finding.is_label_intact:
            self.damaged_labels.add(disk)
        elif finding.label and write_label(finding.label) != self.labels[disk]:
            self.outdated_labels.add(disk)

    def _take_stock(self, findings: Sequence[Finding]) -> None:
        for number, finding in enumerate(findings):
            self.note_finding(number, finding)
        ledger = self.newest_ledger()
        faults = ledger.faults if ledger else {}
        for disk, finding in zip(self.disks, findings, strict=True):
            if finding.identity:
                disk.reads += 2  # its label and its ledger
            if disk.number in faults:
                disk.fail(faults[disk.number])
            if finding.is_unreadable:
                disk.bypass(finding.problem)
            elif finding.problem:
                disk.fail(finding.problem, lasting=False)
