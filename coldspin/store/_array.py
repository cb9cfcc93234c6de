"""The disks of one array, with their labels and their power."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from msgspec.structs import replace

from coldspin import ColdspinError
from coldspin.codecs import Code
from coldspin.disk_sim._disk import Disk, UnreadableFileError
from coldspin.policy._controller import PowerController
from coldspin.store._chunk import FOLDER
from coldspin.store._errors import DiskConflictError, OpenError
from coldspin.store._folders import LABEL, Finding, examine, holds_disk, make_blank
from coldspin.store._format import Label, Ledger, write_label
from coldspin.store._options import Environment, Options, Outcome

log = logging.getLogger("coldspin")

# Real I/O is not slowed to the model's pace, so the modelled queue must not grow without end.
_MAX_BACKLOG_SECONDS = 30.0


class Array:
    def __init__(
        self,
        label: Label,
        code: Code,
        findings: Sequence[Finding],
        options: Options,
        environment: Environment,
        is_new: bool,
    ) -> None:
        if code.minimum_distance is None:
            raise OpenError("the label does not give the code's distance")
        self.id = bytes.fromhex(label.array_id)
        self.is_new = is_new
        self.code = code
        self.distance = code.minimum_distance
        self.layout = label.layout
        self.options = options
        self.environment = environment
        self.clock = environment.clock
        volumes = [finding.volume for finding in findings]
        driver = environment.make_driver(volumes)
        self.power = PowerController(
            code, self.clock, options.policy, options.drive, driver, _MAX_BACKLOG_SECONDS
        )
        self._labels = [write_label(replace(label, disk=disk)) for disk in range(code.n)]
        self.disks = [
            Disk(disk, volume, self.power, partial(holds_disk, volume, self._labels[disk]))
            for disk, volume in enumerate(volumes)
        ]
        self.ledgers = [_if_within(finding.ledger, code.n) for finding in findings]
        self.chunk_writes = [0] * code.n
        self._take_stock(findings)

    def healthy(self) -> frozenset[int]:
        return frozenset(range(self.code.n)) - self.power.failed()

    def newest_ledger(self) -> Ledger | None:
        return max(filter(None, self.ledgers), key=lambda ledger: ledger.generation, default=None)

    @contextmanager
    def awake(self, disks: Iterable[int], reason: str) -> Iterator[None]:
        with self.power.hold(disks, reason) as hold:
            self.power.wait(hold)
            yield

    def on_each(
        self, disks: Iterable[int], action: Callable[[Disk], object]
    ) -> dict[int, Exception]:
        """Act on disks in parallel. Returns the error of each on which that failed."""

        def attempt(disk: int) -> Outcome:
            try:
                action(self.disks[disk])
            except (ColdspinError, OSError) as error:
                return error
            return None

        numbers = sorted(disks)
        outcomes = zip(numbers, self.environment.map_disks(attempt, numbers), strict=True)
        return {disk: error for disk, error in outcomes if error}

    def mend_label(self, disk: Disk) -> None:
        label = self._labels[disk.number]
        with suppress(UnreadableFileError):
            if disk.read(LABEL, [(0, len(label) + 1)])[0] == label:
                return
        disk.write(LABEL, [label], through=f"{LABEL}.new")
        log.warning("disk %d had a corrupt label, now repaired", disk.number)

    def is_there(self, disk: int) -> bool:
        return examine(self.disks[disk].volume).identity == (self.id, disk)

    def restore(self, disk: int) -> None:
        finding = examine(self.disks[disk].volume)
        if finding.identity != (self.id, disk):
            problem = finding.problem or f"{finding.volume.name} holds another disk"
            raise DiskConflictError(
                f"disk {disk} cannot be restored: {problem}; put the disk back, or replace it"
            )
        self.ledgers[disk] = _if_within(finding.ledger, self.code.n)
        self._bring_in(disk)

    def replace(self, disk: int) -> None:
        volume = self.disks[disk].volume
        if examine(volume).identity not in (None, (self.id, disk)):
            raise DiskConflictError(
                f"disk {disk} cannot be replaced: {volume.name} holds another disk; "
                "move that away first"
            )
        self.disks[disk].fail("it is being replaced")
        self.disks[disk].wait_for_writers()
        try:
            make_blank(volume, self._labels[disk])
        except OSError as error:
            raise DiskConflictError(f"disk {disk} cannot be replaced: {error}") from error
        self.ledgers[disk] = None
        self._bring_in(disk)

    def _bring_in(self, number: int) -> None:
        disk = self.disks[number]
        disk.fault = None
        self.power.restore(number)
        self._mend([number])

    def _take_stock(self, findings: Sequence[Finding]) -> None:
        ledger = self.newest_ledger()
        faults = ledger.faults if ledger else {}
        for disk, finding in zip(self.disks, findings, strict=True):
            if finding.identity:
                disk.reads += 2  # its label and its ledger
            if reason := finding.problem or faults.get(disk.number):
                disk.fail(reason, lasting=disk.number in faults)
                log.warning("disk %d is out of service: %s", disk.number, reason)
        self._mend(self.healthy())

    def _mend(self, disks: Iterable[int]) -> None:
        def mend(disk: Disk) -> None:
            self.mend_label(disk)
            disk.volume.make_folder(FOLDER)

        if not self.options.read_only:
            with self.awake(disks, "its label is checked"):
                self.on_each(disks, mend)


def _if_within(ledger: Ledger | None, disks: int) -> Ledger | None:
    return ledger if ledger and max([0, *ledger.missing, *ledger.faults]) < disks else None
