"""The store as its callers see it. Thread-safe; a method blocks unless it says otherwise."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Self

from coldspin.codecs import Code
from coldspin.store._engine import Engine
from coldspin.store._errors import ArrayFullError, DiskConflictError, OpenError, UnavailableError
from coldspin.store._finding import Finding
from coldspin.store._limits import check_key, check_text
from coldspin.store._options import Environment, Options
from coldspin.store.admin import Membership, Outlook, Reshaping, Swapping
from coldspin.store.catalog import ENTRIES_PER_TURN, IndexFolder
from coldspin.store.format import Layout, Record
from coldspin.store.members import assemble, first_spare, is_listed, listed_place
from coldspin.store.reading import (
    BlockReader,
    Cache,
    KnownLosses,
    Name,
    Tally,
    open_at_once,
    read_small_blocks,
)
from coldspin.store.resources import MemoryBudget
from coldspin.store.status import (
    Diagnosis,
    DiskFacts,
    HealthLog,
    Losses,
    Overview,
    Paces,
    disk_facts,
    losses,
    overview,
)
from coldspin.store.upkeep import Setbacks, Work
from coldspin.store.writing import Change, Upload, check_size

log = logging.getLogger("coldspin")

# The namespace of the REST API's blocks. Other front ends keep to namespaces of their own.
BLOCKS = ""

_UPLOAD_BUFFER_BYTES = 96 << 20
_MAX_SEARCHED_PAGES = 1000
# Room to write one chunk and a ledger.
_RESERVE_BYTES_PER_DISK = 9 << 17


class Store:
    def __init__(self, options: Options, environment: Environment) -> None:
        self._folder = IndexFolder(environment.index_folder, options.read_only)
        self.array = assemble(options, environment, self._folder.has_index())
        self.id, self.clock, self.power = self.array.id, self.array.clock, self.array.power
        self.tallies: dict[Work, Tally] = {
            "client": Tally(background=False),
            "settle": Tally(),
            "repair": Tally(),
            "scrub": Tally(),
        }
        self._upload_budget = MemoryBudget(_UPLOAD_BUFFER_BYTES)
        self.setbacks = Setbacks(self.array)
        self._health = HealthLog(self.array)
        self._paces = Paces()
        self._folders: frozenset[str] = frozenset()
        self._operator = environment.threads.lock()
        self._is_stopping = self._is_closed = False
        volume = environment.cache if options.cache_bytes and not options.read_only else None
        self.cache = Cache(self.array, volume) if volume else None
        try:
            environment.space_reserve.load(self.array.roster.count * _RESERVE_BYTES_PER_DISK)
            if not options.read_only:
                self.array.make_chunk_folders(self.array.needed_to_start())
            self.engine = Engine(self.array, self._folder, self.tallies, self.setbacks, self.cache)
        except Exception as error:
            self._close_devices()
            if isinstance(error, OSError):
                raise OpenError(f"cannot open the array: {error}") from error
            raise
        self.array.dormant.clear()
        self.diagnose()

    @property
    def code(self) -> Code:
        """During a reshape, the one that it moves to."""
        return self.array.roster.code

    @property
    def layout(self) -> Layout:
        return self.array.roster.label.layout

    def stop_background_work(self) -> None:
        """Never blocks. A flush or a check that is running ends with an error."""
        self._is_stopping = self.engine.maintenance.is_stopping = True

    def close(self) -> None:
        self.stop_background_work()
        with self._operator:
            if not self._is_closed:
                self._is_closed = True
                self.engine.close("the store is stopping")
                self._close_devices()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def stat(self, key: str, namespace: str = BLOCKS) -> Record | None:
        """Touches no disk."""
        check_key(key)
        engine = self.engine
        with engine.catalog.index() as index:
            record = index.get(namespace, key)
        if record is None:
            engine.require_certain()
        return record

    def page(self, prefix: str, after: str, limit: int, namespace: str = BLOCKS) -> list[Record]:
        """Records in the order of their keys' UTF-8 bytes. Touches no disk."""
        check_text(prefix, "prefix")
        check_text(after, "marker")
        with self.engine.catalog.index() as index:
            return index.page(namespace, prefix, after, limit)

    def whole_among(self, records: Sequence[Record]) -> list[Record]:
        """Those that no accepted loss has cost a part, or what replaced them. Touches no disk."""
        catalog = self.engine.catalog
        whole: list[Record] = []
        for start in range(0, len(records), ENTRIES_PER_TURN):
            with catalog.turn(), catalog.index() as index:
                for record in records[start : start + ENTRIES_PER_TURN]:
                    if index.is_whole(record):
                        whole.append(record)
                    # An overwrite since the listing has freed the old bytes, which is no loss.
                    elif (now := index.get(record.namespace, record.key)) and index.is_whole(now):
                        whole.append(now)
        return whole

    def lost_among(self, records: Sequence[Record]) -> list[bool]:
        """Whether each is known to be lost, in whole or in part. Touches no disk."""
        catalog, found = self.engine.catalog, list[bool]()
        while page := records[len(found) : len(found) + ENTRIES_PER_TURN]:
            with catalog.index() as index:
                losses = KnownLosses(self.array, catalog)
                found += losses.among(index, page)
            if losses.are_possible:
                catalog.let_others_in()
        return found

    def lost(self, after: Name, limit: int) -> tuple[list[Record], Name | None]:
        """Lost blocks by namespace and key, and where to go on. Touches no disk.

        A call looks at a bounded number of blocks, so a short page need not be the last.
        """
        check_text(after[1], "marker")
        found: list[Record] = []
        for count, (lost, last) in enumerate(self.engine.maintenance.census.pages(after)):
            found += lost
            if len(found) >= limit:
                return found[:limit], (found[limit - 1].namespace, found[limit - 1].key)
            if count == _MAX_SEARCHED_PAGES:
                return found, last
        return found, None

    def namespaces(self, prefix: str) -> list[str]:
        """Those that hold a block, in order. Touches no disk."""
        names: list[str] = []
        while True:
            with self.engine.catalog.index() as index:
                name = index.namespace_after(names[-1] if names else prefix)
                if name is None or not name.startswith(prefix):
                    break
            names.append(name)
        return [name for name in names if self.page("", "", 1, name)]

    def open(self, key: str, namespace: str = BLOCKS) -> BlockReader | None:
        """Touches no disk. The caller closes the reader."""
        check_key(key)
        engine = self.engine
        reader = engine.reads.open(namespace, key)
        if reader is None:
            engine.require_certain()
        return reader

    def open_at_once(self, key: str, namespace: str = BLOCKS) -> BlockReader | None:
        """Never blocks. None means only that the caller must use `open`."""
        check_key(key)
        return open_at_once(self.engine.reads, (namespace, key))

    def read_small_blocks(self, names: Sequence[Name]) -> dict[Name, tuple[Record, bytes]]:
        """Never waits for a disk. For a name that is left out, the caller must use `open`."""
        return read_small_blocks(self.engine.reads, names)

    def upload(self, expected_bytes: int = 0) -> Upload:
        """Never blocks. Refuses at once a size that cannot fit. The caller closes the upload."""
        engine = self.engine
        engine.require_certain()
        check_size(expected_bytes)
        engine.writer.check_capacity(expected_bytes)
        return Upload(engine.catalog, engine.write_piece, self._upload_budget)

    def submit(self, change: Change, upload: Upload | None = None) -> Future[list[Record]]:
        """Never blocks. The future is done by later calls of the two methods below."""
        return self._submit(self.engine, change, upload)

    def commit_next(self) -> bool:
        return self.engine.committer.commit_next()

    @property
    def needs_room(self) -> bool:
        return self.engine.committer.needs_room

    def commit_needing_room(self) -> bool:
        """It may settle and wake disks, so it is not for the thread that calls `commit_next`."""
        engine = self.engine
        return engine.committer.commit_needing_room(engine.maintenance.with_room)

    def commit(self, change: Change, upload: Upload | None = None) -> list[Record]:
        engine = self.engine
        future = self._submit(engine, change, upload)
        while not future.done():
            if not engine.committer.commit_next() and not future.done():
                engine.committer.commit_needing_room(engine.maintenance.with_room)
        return future.result()

    def overview(self) -> Overview:
        return overview(self.array, self.engine, self._paces)

    def disks(self) -> list[DiskFacts]:
        return disk_facts(self.array, self.engine)

    def diagnose(self) -> Diagnosis:
        """Touches no disk. A change of health is logged."""
        engine = self.engine
        # A catalog that has closed is being replaced, and the next one is counted.
        with suppress(UnavailableError, ArrayFullError):
            engine.maintenance.census.step()
        diagnosis = self._health.review(engine)
        work = engine.maintenance.settling.findings() + self.setbacks.findings()
        if self.cache and self.cache.problem:
            what = f"the cache takes nothing new: {self.cache.problem}"
            work.append(Finding(what, "Free space in the data folder, or lower `cache_size`."))
        return replace(diagnosis, findings=diagnosis.findings + work)

    def flush(self) -> None:
        self.engine.require_certain()
        self.engine.maintenance.flush()

    def start_scrub(self) -> None:
        """Never blocks."""
        self.engine.require_certain()
        self.engine.maintenance.start_scrub("the operator asked")

    def check(self) -> Losses:
        """Read everything, and name the blocks that are lost."""
        engine = self.engine
        return losses(self.array, engine, engine.maintenance.check())

    def maintain(self) -> bool:
        """One short step of background work. False if there is none to do."""
        engine = self.engine
        if engine.catalog.closed_because:
            return self.setbacks.attempt("rebuilding the index", self._rebuild_index)
        if engine.salvage_reason:
            return False
        return (
            self.setbacks.attempt("changing the roster", self._roster_step)
            or self.setbacks.attempt("changing folders", self._swap_step)
            or engine.maintenance.step()
        )

    def watch(self) -> None:
        """Log changes of health, and take back disks that have recovered. Call it often."""
        self.diagnose()
        self._paces.sample(self.array.threads.now(), self.engine)
        if (folders := self.array.folders_in_use()) != self._folders:
            self._folders = folders
            self.array.environment.on_folders_in_use(folders)
        if self.cache:
            self.cache.watch()
        for disk in Membership(self.array, self.engine).patients():
            if self._is_stopping or not self._operator.acquire(blocking=False):
                return
            try:
                self._change_disks(partial(Membership.try_again, disk=disk))
            except OSError as error:
                log.warning("disk %d cannot be tried now: %s", disk, error)
            finally:
                self._operator.release()

    def fail(self, disk: int) -> None:
        # At once, since whoever holds the lock may be waiting for this very disk.
        Membership(self.array, self.engine).fail(disk)
        with self._operator:
            self._change_disks(partial(Membership.fail, disk=disk))
            self.engine.record()

    def restore(self, disk: int) -> None:
        """Bring a failed or read-only disk back. What it missed is rebuilt in the background."""
        self._change_disks(partial(Membership.restore, disk=disk), disk)

    def replace(self, disk: int, *, force: bool = False) -> None:
        """Put a blank disk in, which is rebuilt in the background."""

        def put_in(membership: Membership) -> None:
            other = None if is_listed(self.array, disk) else listed_place(self.array, disk)
            if disk in self.array.roster.members:
                membership.replace(disk, force=force, spare=other)
            else:
                Reshaping(self.array, self.engine).rejoin(disk, other or membership.own_place(disk))

        self._change_disks(put_in, disk)

    def swap(self, disk: int, *, force: bool = False) -> None:
        """Put a spare folder in. A disk that works is copied to it; any other is rebuilt there."""

        def put_in(membership: Membership) -> None:
            spare = first_spare(self.array)
            if disk in self.array.healthy():
                Swapping(self.array, self.engine).begin(disk, spare)
            elif disk in self.array.roster.members:
                membership.replace(disk, force=force, spare=spare)
            else:
                Reshaping(self.array, self.engine).rejoin(disk, spare)

        self._change_disks(put_in, disk)

    def reshape(
        self, code: Code | None, layout: Layout | None, *, is_trial: bool = False
    ) -> Outlook:
        """Begin to move the array, unless this is a trial. None means as it is."""
        with self._changing_disks():
            return Reshaping(self.array, self.engine).reshape(code, layout, is_trial=is_trial)

    def drain(self, disk: int, *, is_trial: bool = False) -> Outlook:
        """Begin to move everything off a disk, unless this is a trial."""
        with self._changing_disks(disk):
            return Reshaping(self.array, self.engine).drain(disk, is_trial=is_trial)

    def keep(self, disk: int) -> None:
        """Call off the disk's drain or swap."""
        with self._changing_disks(disk):
            Reshaping(self.array, self.engine).keep(disk)

    def accept_loss(self) -> None:
        """Leave salvage mode, giving up whatever only the absent disks know."""
        with self._operator:
            if self.engine.salvage_reason:
                log.warning("the operator accepted the loss")
                self.engine.accept_loss()
        self.diagnose()

    def _close_devices(self) -> None:
        if self.cache:
            self.cache.close()
        self.array.close()

    def _submit(
        self, engine: Engine, change: Change, upload: Upload | None
    ) -> Future[list[Record]]:
        engine.require_certain()
        if upload and upload.catalog is not engine.catalog:
            raise UnavailableError("the index was rebuilt during this upload; send it again")
        tail = upload.tail() if upload else None
        future = engine.committer.submit(change, tail)
        if upload and tail and self.cache and self.cache.ranges.keeps(upload.size):
            # Before the answer: if the change is refused, no record will ever name these bytes.
            self.cache.keep(upload.part(), tail.start, tail.buffers)
        return future

    @contextmanager
    def _changing_disks(self, disk: int = 0) -> Iterator[None]:
        with self._operator:
            if self._is_closed:
                raise UnavailableError("the store is stopping")
            if disk >= self.array.roster.count:
                raise DiskConflictError(f"disk {disk} has left the array")
            try:
                yield
            finally:
                self._folders = frozenset()
                self.setbacks.retry_now()
                self.diagnose()

    def _change_disks(self, change: Callable[[Membership], None], disk: int = 0) -> None:
        with self._changing_disks(disk):
            membership = Membership(self.array, self.engine)
            change(membership)
            if membership.needs_reload:
                self._restart()

    def _roster_step(self) -> bool:
        reshaping = Reshaping(self.array, engine := self.engine)
        return self._when_due(engine, reshaping.is_due, reshaping.step)

    def _swap_step(self) -> bool:
        swapping = Swapping(self.array, engine := self.engine)
        return self._when_due(engine, swapping.is_due, swapping.step)

    def _when_due(
        self, engine: Engine, is_due: Callable[[], bool], step: Callable[[], None]
    ) -> bool:
        """A step that changes the disks, and so takes its turn with the operator's calls."""
        if not (is_due() and self._operator.acquire(blocking=False)):
            return False
        try:
            if self._is_stopping or engine is not self.engine or not is_due():
                return False
            step()
            return True
        finally:
            self._operator.release()

    def _rebuild_index(self) -> None:
        with self._operator:
            if self.engine.catalog.closed_because and not self._is_stopping:
                log.error("%s", self.engine.catalog.closed_because)
                self.array.environment.space_reserve.drop()
                self._restart()

    def _restart(self) -> None:
        old = self.engine
        old.close("the index is being rebuilt")
        self.engine = Engine(
            self.array,
            self._folder,
            self.tallies,
            self.setbacks,
            self.cache,
            distrusts_index=old.catalog.is_corrupt,
        )
        self.engine.maintenance.is_stopping = self._is_stopping
