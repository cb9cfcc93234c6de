"""The store for coroutines. Whatever may block runs in a thread, never on the event loop."""

import asyncio
import threading
from collections import Counter
from collections.abc import AsyncIterable, Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import ParamSpec, TypeVar

from coldspin import ColdspinError
from coldspin.disk_sim import Bytes
from coldspin.service.storage._access_log import AccessLog, Operation
from coldspin.store import (
    BLOCKS,
    BlockReader,
    Change,
    Name,
    Record,
    Store,
    Upload,
    Way,
    read_at_once,
)

P = ParamSpec("P")
T = TypeVar("T")

_MAX_TICK_SECONDS = 0.1
_MIN_TICK_SECONDS = 0.01
_MAX_BATCH = 32


class Download:
    """A range of a block whose first bytes have been read, so that errors precede the headers."""

    def __init__(self, threads: ThreadPoolExecutor, reader: BlockReader, start: int, end: int):
        self.length = end - start
        self._start = start
        self._threads = threads
        self._reader = reader
        self._windows = reader.windows(start, end)
        self._left = self.length
        self._first: list[Bytes] = []
        self._ahead: Future[list[Bytes]] | None = None

    @property
    def way(self) -> Way:
        return self._reader.way

    @property
    def is_in_hand(self) -> bool:
        """The first `read` gives all of it, at once."""
        return bool(self._first)

    async def begin(self) -> None:
        self._first = read_at_once(self._reader, self._start, self._start + self.length)
        if not self._first:
            self._ahead = self._threads.submit(next, self._windows, [])
            await asyncio.wrap_future(self._ahead)

    async def read(self) -> list[Bytes]:
        """The next buffers, while those after them are fetched. Empty at the end."""
        if not self._left:
            return []
        buffers, self._first = self._first, []
        if ahead := self._ahead:
            buffers = ahead.result() if ahead.done() else await asyncio.wrap_future(ahead)
        self._left -= sum(map(len, buffers))
        if self._left:
            self._ahead = self._threads.submit(next, self._windows, [])
        return buffers

    def close(self) -> None:
        if self._ahead:
            self._ahead.add_done_callback(self._let_go)
        else:
            self._let_go()

    def _let_go(self, _: object = None) -> None:
        self._windows.close()
        self._reader.close()


@dataclass(slots=True)
class _Batch:
    names: list[Name] = field(default_factory=list)
    found: dict[Name, tuple[Record, bytes]] | None = None


class AsyncStore:
    def __init__(self, store: Store, max_requests: int, access_log: AccessLog | None) -> None:
        self.store = store
        self.reads: Counter[Way] = Counter()
        self.quick_way: Way = "cached" if store.cache else "direct"
        self._access_log = access_log
        self._threads = ThreadPoolExecutor(max_requests, "request")
        self._batch = _Batch()
        self._submitted = threading.Event()
        self._needs_room = threading.Event()
        self._stopping = threading.Event()

    def start(self, job: Callable[[], T]) -> Future[T]:
        return self._threads.submit(job)

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.wrap_future(self._threads.submit(function, *args, **kwargs))

    async def receive(self, upload: Upload, chunks: AsyncIterable[Bytes]) -> None:
        """Take in a body. One piece is written while the next arrives."""
        writing: Future[None] | None = None

        async def drain(*, is_last: bool) -> None:
            nonlocal writing
            while upload.has_job(is_last=is_last):
                if writing:
                    # Shielded, since a job that was taken must run: it holds buffers and a pin.
                    await asyncio.shield(asyncio.wrap_future(writing))
                writing = self._threads.submit(upload.next_job())

        async for chunk in chunks:
            upload.add(chunk)
            await drain(is_last=False)
        await drain(is_last=True)
        if writing:
            await asyncio.shield(asyncio.wrap_future(writing))

    async def commit(self, change: Change, upload: Upload | None = None) -> list[Record]:
        """Returns the records written, once they are durable."""
        future = self.store.submit(change, upload)
        self._submitted.set()
        return self._logged(await asyncio.wrap_future(future), upload)

    def commit_blocking(self, change: Change) -> list[Record]:
        """For a thread of the caller's own."""
        return self._logged(self.store.commit(change), None)

    async def stat(self, key: str, namespace: str = BLOCKS) -> Record | None:
        reader = await self.open(key, namespace)
        if reader is None:
            return None
        reader.close()
        return reader.record

    async def is_lost(self, record: Record) -> bool:
        """It fails no request: an index that has just closed knows of no loss."""
        with suppress(ColdspinError):
            return any(await self.run(self.store.lost_among, [record]))
        return False

    async def open(self, key: str, namespace: str = BLOCKS) -> BlockReader | None:
        store = self.store
        return store.open_at_once(key, namespace) or await self.run(store.open, key, namespace)

    async def download(self, reader: BlockReader, start: int, end: int) -> Download:
        """Takes the reader over, even if it raises. The caller closes the download."""
        download = Download(self._threads, reader, start, end)
        try:
            await download.begin()
        except BaseException:
            download.close()
            raise
        self.reads[download.way] += 1
        self._log("read", reader.record, start, end - start)
        return download

    async def read_small(self, key: str, namespace: str = BLOCKS) -> tuple[Record, bytes] | None:
        """The requests that arrive in one turn of the loop share one hand-over to a worker."""
        if len(self._batch.names) == _MAX_BATCH or self._batch.found is not None:
            self._batch = _Batch()
        batch = self._batch
        batch.names.append((namespace, key))
        await asyncio.sleep(0)
        if batch.found is None:
            batch.found = {}
            batch.found = self.store.read_small_blocks(batch.names)
        if found := batch.found.get((namespace, key)):
            self.reads[self.quick_way] += 1
            self._log("read", found[0], 0, len(found[1]))
        return found

    async def flush(self) -> None:
        if self._access_log:
            self._access_log.add(self.store.clock, "flush", "", 0, 0, 0)
        await self.run(self.store.flush)

    @contextmanager
    def running(self, time_scale: float) -> Iterator[None]:
        """Run the commits, the policy and the background work, each in a thread of its own."""
        tick = min(_MAX_TICK_SECONDS, max(_MIN_TICK_SECONDS, 2 / time_scale))
        loops = {
            "committing": (self._commit_step, 0.0),
            "making room": (self._room_step, 0.0),
            "the policy": (self._policy_step, tick),
            "watching the disks": (self.store.watch, _MAX_TICK_SECONDS),
            "maintenance": (self.store.maintain, tick),
        }
        threads = [
            threading.Thread(target=self._repeat, args=loop, name=name, daemon=True)
            for name, loop in loops.items()
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self.store.stop_background_work()
            self._threads.shutdown()
            self._stopping.set()
            self._submitted.set()
            self._needs_room.set()
            for thread in threads:
                thread.join()

    def _repeat(self, step: Callable[[], bool | None], pause_seconds: float) -> None:
        while not self._stopping.is_set():
            try:
                if not step():
                    self._stopping.wait(pause_seconds)
            except Exception as error:
                self.store.setbacks.note(threading.current_thread().name, error)
                self._stopping.wait(1)

    def _commit_step(self) -> bool:
        self._submitted.clear()
        is_busy = self.store.commit_next()
        if self.store.needs_room:
            self._needs_room.set()
        return is_busy or self._stopping.is_set() or self._submitted.wait()

    def _room_step(self) -> bool:
        self._needs_room.clear()
        is_busy = self.store.commit_needing_room()
        # With a time limit, since a caller of `Store.commit` may set others' changes aside.
        return is_busy or self._stopping.is_set() or self._needs_room.wait(_MAX_TICK_SECONDS)

    def _policy_step(self) -> bool:
        self.store.power.step()
        if self._access_log:
            self._access_log.write_out()
        return False

    def _logged(self, records: list[Record], upload: Upload | None) -> list[Record]:
        for record in records if self._access_log else ():
            if not record.parts:
                self._log("delete", record, 0, 0)
            elif upload:
                self._log("write", record, 0, upload.size)
        return records

    def _log(self, op: Operation, record: Record, offset: int, size: int) -> None:
        if self._access_log:
            name = f"{record.namespace}/{record.key}" if record.namespace else record.key
            self._access_log.add(self.store.clock, op, name, offset, size, record.size)
