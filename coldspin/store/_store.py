"""The store as its callers see it. Thread-safe; a method blocks unless it says otherwise."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from coldspin import ColdspinError
from coldspin.store._assemble import assemble
from coldspin.store._block_reader import BlockReader
from coldspin.store._committer import Change
from coldspin.store._engine import Engine
from coldspin.store._errors import DiskConflictError, UnavailableError
from coldspin.store._format import Record
from coldspin.store._index_folder import IndexFolder
from coldspin.store._limits import check_key, check_text
from coldspin.store._maintenance import Work
from coldspin.store._options import Environment, Options
from coldspin.store._scrubber import take_inventory
from coldspin.store._stripe_reader import Tally
from coldspin.store._stripes import shape_of
from coldspin.store._upload import MemoryBudget, Upload, check_size

log = logging.getLogger("coldspin")

# The namespace of the REST API's blocks. Other front ends keep to namespaces of their own.
BLOCKS = ""

_UPLOAD_BUFFER_BYTES = 96 << 20
# Room to write one chunk and a ledger.
_BALLAST_BYTES_PER_DISK = 9 << 17


class Store:
    def __init__(self, options: Options, environment: Environment) -> None:
        self._folder = IndexFolder(environment.index_folder, options.read_only)
        self.array = assemble(options, environment, self._folder.has_index())
        self.power = self.array.power
        self.tallies: dict[Work, Tally] = {
            "client": Tally(background=False),
            "settle": Tally(),
            "repair": Tally(),
            "scrub": Tally(),
        }
        self._upload_budget = MemoryBudget(_UPLOAD_BUFFER_BYTES)
        self._operator = threading.RLock()
        self._is_closed = False
        environment.ballast.load(self.array.code.n * _BALLAST_BYTES_PER_DISK)
        self.engine = Engine(self.array, self._folder, self.tallies)

    def stop_background_work(self) -> None:
        """Never blocks. A flush or a check that is running ends with an error."""
        self.engine.maintenance.is_stopping = True

    def close(self) -> None:
        self.stop_background_work()
        with self._operator:
            if not self._is_closed:
                self._is_closed = True
                self.engine.close("the store is stopping")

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

    def open(self, key: str, namespace: str = BLOCKS) -> BlockReader | None:
        """Touches no disk. The caller closes the reader."""
        check_key(key)
        engine = self.engine
        reader = engine.reads.open(namespace, key)
        if reader is None:
            engine.require_certain()
        return reader

    def read_cached(self, key: str, namespace: str = BLOCKS) -> tuple[Record, bytes] | None:
        """Never waits for a disk. None means only that the caller must use `open`."""
        return self.engine.reads.read_cached(namespace, key)

    def upload(self, expected_bytes: int = 0) -> Upload:
        """Never blocks. Refuses at once a size that cannot fit. The caller closes the upload."""
        engine = self.engine
        engine.require_certain()
        check_size(expected_bytes)
        engine.writer.check_capacity(expected_bytes)
        return Upload(engine.catalog, engine.writer, self._upload_budget)

    def submit(self, change: Change, upload: Upload | None = None) -> Future[list[Record]]:
        """Never blocks. Someone must then call `commit_next` until the future is done."""
        engine = self.engine
        engine.require_certain()
        if upload and upload.catalog is not engine.catalog:
            raise UnavailableError("the index was rebuilt during this upload; send it again")
        return engine.committer.submit(change, upload.tail() if upload else None)

    def commit_next(self) -> bool:
        return self.engine.committer.commit_next()

    def commit(self, change: Change, upload: Upload | None = None) -> list[Record]:
        future = self.submit(change, upload)
        while not future.done() and self.commit_next():
            pass
        return future.result()

    def flush(self) -> None:
        self.engine.require_certain()
        self.engine.maintenance.flush()

    def start_scrub(self) -> None:
        """Never blocks."""
        self.engine.require_certain()
        self.engine.maintenance.start_scrub("the operator asked")

    def check(self) -> list[Record]:
        """Read everything, and return the blocks that are lost."""
        return self.engine.maintenance.check()

    def maintain(self) -> bool:
        """One short step of background work. False if there is none to do."""
        engine = self.engine
        if engine.catalog.closed_because:
            with self._operator:
                if engine is self.engine and not self._is_closed:
                    log.error("%s", engine.catalog.closed_because)
                    self.array.environment.ballast.drop()
                    self._restart()
            return False
        return not engine.doubt and engine.maintenance.step()

    def fail(self, disk: int) -> None:
        with self._operator:
            if disk in self.array.healthy():
                self.array.disks[disk].fail("failed by the operator")
                self._record_disks()

    def restore(self, disk: int) -> None:
        """Bring a failed disk back. What it missed is rebuilt in the background."""
        with self._operator:
            if disk not in self.array.healthy():
                self._bring_in(disk, self.array.restore)

    def replace(self, disk: int, *, force: bool = False) -> None:
        """Put a blank disk in, which is rebuilt in the background."""
        with self._operator:
            if not force and self.array.is_there(disk) and self._depends_on(disk):
                raise DiskConflictError(
                    f"disk {disk} holds data that the other disks cannot rebuild; restore "
                    "failed disks first, or force the replacement and lose that data"
                )
            self._bring_in(disk, self.array.replace)

    def accept_loss(self) -> None:
        """Leave salvage mode, giving up whatever only the absent disks know."""
        with self._operator:
            if self.engine.doubt:
                log.warning("the operator accepted the loss")
                self.engine.accept_loss()

    def _bring_in(self, disk: int, action: Callable[[int], None]) -> None:
        # Until its inventory is taken the disk looks whole, so no other may fall asleep.
        with self.power.hold([*self.power.spinning(), disk], "a disk is changed"):
            action(disk)
            if self.engine.doubt:
                self._restart()
            else:
                take_inventory(self.array, self.engine.catalog, [disk])
                self._record_disks()

    def _record_disks(self) -> None:
        if not self.engine.doubt:
            with suppress(ColdspinError):
                self.engine.bookkeeper.checkpoint()

    def _depends_on(self, disk: int) -> bool:
        catalog = self.engine.catalog
        if self.engine.doubt:
            return True
        failed = self.power.failed() | {disk}
        with catalog.lock:
            patterns = {
                (shape_of(self.array.code, stripe), failed | catalog.stripes.missing_from(stripe))
                for stripe in catalog.stripes.by_id.values()
                if disk in stripe.disks and stripe.id not in catalog.stripes.missing[disk]
            }
        return not all(
            shape.code.can_recover(
                [at for at, each in enumerate(shape.disks) if each in lost],
                [shape.disks.index(disk)],
            )
            for shape, lost in patterns
        )

    def _restart(self) -> None:
        self.engine.close("the index is being rebuilt")
        self.engine = Engine(self.array, self._folder, self.tallies)
