"""The disks of one array, with their labels and their power."""

import errno
import logging
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

from coldspin import ColdspinError
from coldspin._files import as_utf8
from coldspin.codecs import Code
from coldspin.disk_sim import Disk, Files, Job, Peeker, Power, Volume
from coldspin.policy import PowerController, Shape
from coldspin.store._errors import OpenError
from coldspin.store._options import Environment, Options
from coldspin.store.format import (
    FOLDER,
    Ledger,
    LedgerCopy,
    Stripe,
    fingerprint,
    newest_ledger,
    write_label,
)
from coldspin.store.layout import Placement, landing_shape
from coldspin.store.members._folders import LABEL, FolderReport, examine, has_label, is_bare
from coldspin.store.members._roster import Roster, shortfall
from coldspin.store.members._sizes import Sizes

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


class Joining(NamedTuple):
    """A blank folder, and the ledger that it has been given."""

    volume: Volume
    ledger: LedgerCopy


class Array:
    """Its lists have an entry for every disk that it has had since the start, and only grow."""

    def __init__(
        self,
        roster: Roster,
        members: Sequence[tuple[Volume, FolderReport]],
        options: Options,
        environment: Environment,
        is_new: bool,
    ) -> None:
        self.id = bytes.fromhex(roster.label.array_id)
        self.is_new = is_new
        self.roster = roster
        self.options = options
        self.environment = environment
        self.clock = environment.clock
        self.threads = threads = environment.threads
        volumes, reports = [volume for volume, _ in members], [found for _, found in members]
        self.power = PowerController(
            roster.code,
            self.clock,
            options.policy,
            options.drive,
            environment.make_driver(volumes),
            _MAX_BACKLOG_SECONDS,
            threads.lock(),
            roster.count,
        )
        self.labels = [roster.label_for(disk) for disk in range(roster.count)]
        # While it starts: the sleepers that were not read.
        self.dormant = {disk for disk, report in enumerate(reports) if report.is_dormant}
        self.damaged_labels: set[int] = set()
        self.outdated_labels: set[int] = set()
        self.disks = [self.new_disk(*each, self.power) for each in enumerate(volumes)]
        # The folder that a disk is being copied to.
        self.spare: Disk | None = None
        self.peeker = Peeker(threads)
        self.ledgers: list[LedgerCopy | None] = [None] * roster.count
        # By fingerprint. One is never dropped, since a reader may be late.
        self._codes = {0: roster.codes[0]} | {fingerprint(code): code for code in roster.codes}
        for number in set(range(roster.count)) - roster.members:
            self._remove(number)
        for number in roster.members:
            self.note_report(number, reports[number])
        ledger = self.newest_ledger()
        # By disk. A folder whose ledger is of a lower generation is one that the disk has left.
        self.replaced_at = dict(ledger.replaced_at) if ledger else {}
        self._last_folders = ledger.folders if ledger else {}
        self.sizes = Sizes(reports, ledger, roster.label.swap, options, environment)
        for number in sorted(roster.members):
            self._take_stock(number, reports[number], ledger)

    def close(self) -> None:
        self.peeker.close()
        for disk in filter(None, [*self.disks, self.spare]):
            disk.bay.close()

    def new_disk(self, number: int, volume: Volume, power: Power) -> Disk:
        is_present = partial(self._holds, number)
        return Disk(number, volume, power, is_present, self.threads, self.options.disk_timeout)

    def use(self, roster: Roster, joining: Sequence[Joining] = ()) -> None:
        """Labels and ledgers are written with it from now on."""
        old = self.roster
        if joining:
            self._tell_driver({each.ledger.disk: each.volume for each in joining})
        self._codes |= {fingerprint(code): code for code in roster.codes}
        self.labels = [roster.label_for(d) for d in range(max(roster.count, len(self.disks)))]
        for volume, ledger in joining:
            if (number := ledger.disk) < len(self.disks):
                self.disks[number].move_to(volume)
                # A call to its old folder may have been given up after it had left.
                self.disks[number].may_return = False
            else:
                self.ledgers.append(None)
                self.disks.append(self.new_disk(number, volume, self.power))
            self.ledgers[number], self.replaced_at[number] = ledger, ledger.generation
            self.power.join(number)
        self.roster = roster
        self.outdated_labels |= roster.members
        for number in sorted(old.members - roster.members):
            self._remove(number)

    def move(self, disk: int, volume: Volume) -> None:
        self._tell_driver({disk: volume})
        self.disks[disk].move_to(volume)
        self.ledgers[disk] = None

    def placement_for(self, roster: Roster, sizes: Sequence[int]) -> Placement:
        serving = roster.members - roster.leaving
        # What is written meanwhile must fit on the spare too.
        if swap := roster.label.swap:
            sizes = [
                min(s, swap.target_bytes) if d == swap.disk else s for d, s in enumerate(sizes)
            ]
        return Placement(
            roster.code,
            roster.distance,
            roster.label.layout,
            [size * (disk in serving) for disk, size in enumerate(sizes)],
            self.options.rows_per_stripe,
            self.environment.space_reserve.share_bytes(len(serving)),
            roster.label.moves_below,
        )

    def healthy(self) -> frozenset[int]:
        """The disks that are read."""
        return self.roster.members - self.power.failed()

    def writable(self) -> frozenset[int]:
        return self.healthy().difference(self.power.unwritable())

    def with_room(self) -> frozenset[int]:
        return frozenset(disk for disk in self.writable() if not self.disks[disk].full_because)

    def needed_to_start(self) -> frozenset[int]:
        """The writable disks, less the dormant ones if the others make a quorum."""
        writable = self.writable()
        if not self.dormant:
            return writable
        others = writable - (self.dormant - self.power.spinning())
        return writable if shortfall(self.roster.quorums(), others) else others

    def is_swapped(self) -> bool:
        """Whether a swap is under way, and its disk is in the new folder already."""
        swap = self.roster.label.swap
        return swap is not None and self.disks[swap.disk].bay.name == swap.target

    def last_folders(self) -> dict[int, str]:
        """Where each disk was when it last worked."""
        present = {disk: as_utf8(self.disks[disk].bay.name) for disk in self.healthy()}
        self._last_folders = self._last_folders | present
        return self._last_folders

    def folders_in_use(self) -> frozenset[str]:
        swap = self.roster.label.swap
        swapped = (swap.source, swap.target) if swap else ()
        return frozenset([*(self.disks[disk].bay.name for disk in self.healthy()), *swapped])

    def newest_ledger(self) -> Ledger | None:
        """A copy that makes no sense counts as lost."""
        ledger = newest_ledger(filter(None, self.ledgers))
        for disk, copy in enumerate(self.ledgers):
            if copy and copy.generation > (ledger.generation if ledger else 0):
                self.ledgers[disk] = None
        return ledger

    def shape_of(self, stripe: Stripe) -> Shape:
        """Remembered on the stripe, since every read needs it."""
        shape: Shape | None = vars(stripe).get("shape")
        if shape is None:
            if stripe.landing:
                shape = landing_shape(stripe.data_disks, stripe.parity_disks)
            else:
                shape = _placed_shape(self._codes[stripe.code], stripe.disks, stripe.positions)
            vars(stripe)["shape"] = shape
        return shape

    def can_read(self, stripe: Stripe) -> bool:
        """Whether this array has the stripe's disks and its code."""
        if not self.roster.members.issuperset(stripe.disks):
            return False
        positions, code = stripe.positions, self._codes.get(stripe.code)
        is_placed = len(set(positions)) == len(positions) == len(stripe.disks)
        is_ours = code is not None and max(positions) < code.n
        return stripe.landing or (is_placed and is_ours)

    def can_recover(
        self, stripe: Stripe, lost: Container[int], wanted: Iterable[int] | None = None
    ) -> bool:
        """Whether the other disks determine the chunks of those that are lost, or of some."""
        shape = self.shape_of(stripe)
        erased = [at for at, disk in enumerate(shape.disks) if disk is not None and disk in lost]
        want = None if wanted is None else map(shape.disks.index, wanted)
        return shape.code.can_recover(erased, want)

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

    def begin_check(self, number: int, *, only_if_bare: bool = False) -> Job[None]:
        """As `check_present`, but it never blocks, and the disk may be asleep."""
        disk = self.disks[number]

        def check(volume: Volume) -> None:
            # One that has failed meanwhile may be blank because it is being replaced.
            if (not only_if_bare or is_bare(volume)) and number in self.healthy():
                Files(disk, volume).check_present()

        return disk.bay.read(check, urgent=False)

    def note_report(self, disk: int, report: FolderReport) -> None:
        self.ledgers[disk] = report.ledger
        self._note_label(disk, report)

    def mend_labels(self) -> None:
        """On the disks that spin; the others wait until they do."""

        def mend(files: Files) -> None:
            label = self.labels[files.number]
            files.replace(LABEL, [label], through=f"{LABEL}.new")
            if files.number in self.damaged_labels:
                log.warning("disk %d had a corrupt label, now repaired", files.number)
            self.damaged_labels.discard(files.number)
            if label == self.labels[files.number]:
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
            report = examine(volume)
        except OpenError:
            return False
        if report.is_unreadable:
            raise OSError(errno.EIO, "its folder gives errors")
        if report.identity != (self.id, disk):
            return False
        self._note_label(disk, report)
        return True

    def _note_label(self, disk: int, report: FolderReport) -> None:
        if report.identity and not report.is_label_intact:
            self.damaged_labels.add(disk)
        elif report.label and write_label(report.label) != self.labels[disk]:
            self.outdated_labels.add(disk)

    def _take_stock(self, number: int, report: FolderReport, ledger: Ledger | None) -> None:
        """Fail the disk if its folder or the ledger says so."""
        disk = self.disks[number]
        if report.identity and not report.is_dormant:
            disk.reads += 2  # its label and its ledger
        if ledger and number in ledger.faults:
            disk.fail(ledger.faults[number])
        if report.is_unreadable:
            disk.bypass(report.problem)
        elif report.problem:
            disk.fail(report.problem, lasting=False)

    def _remove(self, number: int) -> None:
        disk = self.disks[number]
        self.power.remove(number, "it holds nothing, and can be pulled")
        disk.fault, disk.may_return, disk.full_because = None, False, None
        self.ledgers[number] = None
        self.damaged_labels.discard(number)
        self.outdated_labels.discard(number)

    def _tell_driver(self, new: Mapping[int, Volume]) -> None:
        volumes = {disk.number: disk.bay.volume for disk in self.disks} | dict(new)
        self.power.set_driver(self.environment.make_driver(list(volumes.values())))
