"""A queue of jobs for one folder, and the worker that does them.

A call on a sick disk may never return, so only a worker makes one. A lane can be given up: its
callers go on at once, and its worker, should it ever wake, makes no further call.
"""

import errno
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Generic, TypeVar, cast

from coldspin import ColdspinError
from coldspin.disk_sim.files._volume import Bytes, FreeSpace, Span, Volume
from coldspin.disk_sim.model import DiskUnavailableError
from coldspin.disk_sim.runtime import Threads

T = TypeVar("T")

_SLICES = 20


def without_frames(error: Exception) -> Exception:
    """An expected error is kept as a value, and must not keep its callers' buffers alive."""
    if isinstance(error, ColdspinError | OSError):
        error.__traceback__ = error.__cause__ = error.__context__ = None
    return error


class Job(Generic[T]):
    __slots__ = ("action", "bell", "error", "is_done", "lane", "value")

    def __init__(self, lane: "Lane", action: Callable[[Volume], T], threads: Threads) -> None:
        self.lane = lane
        self.action: Callable[[Volume], T] | None = action
        self.bell = threads.bell()
        self.is_done = False
        self.value: T | None = None
        self.error: Exception | None = None

    def wait(self, others: Iterable["Job[Any]"] = ()) -> Exception | None:
        """Until it is done or its disk is given up. Returns its error, if it has one.

        The disks of `others` are watched too, so that those which hang together go together.
        """
        while not self.is_done:
            if not self.bell.wait(self.lane.slice_seconds):
                for job in (self, *others):
                    job.lane.watch()
        return self.error

    def result(self) -> T:
        if self.wait():
            raise self._take_error()
        return cast(T, self.value)

    def _take_error(self) -> Exception:
        """Raised while the job still held it, the error would be part of a cycle."""
        error, self.error = cast(Exception, self.error), DiskUnavailableError("it failed before")
        return error


class Lane:
    """`on_hang` is called, by whoever waits, once a job has taken `limit_seconds`."""

    def __init__(
        self, volume: Volume, threads: Threads, limit_seconds: float, on_hang: Callable[[], None]
    ) -> None:
        self.slice_seconds = limit_seconds / _SLICES
        # Whether the worker is in a call, and whether that call changes a file.
        self.is_calling = False
        self.is_changing = False
        self._volume = _WatchedVolume(volume, self)
        self._threads = threads
        self._limit_seconds = limit_seconds
        self._on_hang = on_hang
        self._lock = threading.Lock()
        self._bell = threads.bell()
        self._urgent: deque[Job[Any]] = deque()
        self._patient: deque[Job[Any]] = deque()
        self._current: Job[Any] | None = None
        self._has_worker = False
        self._progress_at = self._watched_at = threads.now()
        self._suspect: Job[Any] | None = None
        self._given_up_because: str | None = None

    def submit(self, action: Callable[[Volume], T], *, urgent: bool = True) -> Job[T]:
        """Never blocks. Urgent jobs go first."""
        job = Job(self, action, self._threads)
        with self._lock:
            if self._given_up_because:
                _finish(job, None, DiskUnavailableError(self._given_up_because))
                return job
            if not self._has_worker:
                try:
                    self._threads.start(self._volume.name, self._work)
                except RuntimeError:
                    _finish(job, None, OSError(errno.ENOMEM, "no thread can be started"))
                    return job
                self._has_worker = True
            (self._urgent if urgent else self._patient).append(job)
        self._bell.ring()
        return job

    def watch(self) -> None:
        """Call it now and then while a job is waited for."""
        now, job = self._threads.now(), self._current
        # Time in which nobody looked does not count: the process itself may have been paused.
        unwatched, self._watched_at = now - self._watched_at, now
        if job is None or unwatched > 2 * self.slice_seconds:
            self._suspect = None
        elif now - self._progress_at >= self._limit_seconds - self.slice_seconds:
            if self._suspect is job and now - self._progress_at >= self._limit_seconds:
                self._on_hang()
            self._suspect = job

    def note_progress(self) -> None:
        self._progress_at = self._threads.now()

    def give_up(self, reason: str) -> None:
        with self._lock:
            self._given_up_because = reason
            for job in filter(None, [self._current, *self._urgent, *self._patient]):
                _finish(job, None, DiskUnavailableError(reason))
            self._urgent.clear()
            self._patient.clear()
        self._bell.ring()

    def call(self, is_changing: bool, function: Callable[..., T], *arguments: object) -> T:
        """Make one call on the folder. For the worker alone."""
        with self._lock:
            if self._given_up_because:
                raise DiskUnavailableError(self._given_up_because)
            self.is_calling, self.is_changing = True, is_changing
        try:
            return function(*arguments)
        except OSError:
            # By now the folder may hold a new disk, which this error must not be held against.
            if self._given_up_because:
                raise DiskUnavailableError(self._given_up_because) from None
            raise
        finally:
            self.is_calling = self.is_changing = False

    def close_handle(self, close: Callable[[int], None], handle: int) -> None:
        """Also after the lane is given up, or the handle would leak."""
        self.is_calling = True
        try:
            close(handle)
        finally:
            self.is_calling = False

    def _work(self) -> None:
        while self._bell.wait() and self._do_next():
            pass

    def _do_next(self) -> bool:
        with self._lock:
            if self._given_up_because:
                return False
            self.note_progress()
            job = self._current = (self._urgent or self._patient).popleft()
            action = job.action
        value = error = None
        try:
            value = action(self._volume) if action else None
        except Exception as raised:
            error = without_frames(raised)
        with self._lock:
            self._current = self._suspect = None
            _finish(job, value, error)
        return True


def _finish(job: Job[Any], value: object, error: Exception | None) -> None:
    if not job.is_done:
        job.action, job.value, job.error, job.is_done = None, value, error, True
        job.bell.ring()


class _WatchedVolume:
    """What a job sees of the folder: each call is timed, and refused once the lane is given up."""

    def __init__(self, volume: Volume, lane: Lane) -> None:
        self._volume = volume
        self._call = lane.call
        self._note_progress = lane.note_progress
        self._close_handle = lane.close_handle

    @property
    def name(self) -> str:
        return self._volume.name

    def read(self, path: str, spans: Sequence[Span], *, cached: bool = False) -> list[memoryview]:
        return _twice(self._call, False, partial(self._volume.read, cached=cached), path, spans)

    def drop_cached(self, path: str) -> None:
        _twice(self._call, False, self._volume.drop_cached, path)

    def create(self, path: str, parts: Sequence[Bytes]) -> int:
        return self._call(True, self._volume.create, path, parts)

    def append(self, path: str, offset: int, parts: Sequence[Bytes]) -> int:
        return self._call(True, self._volume.append, path, offset, parts)

    def open(self, path: str) -> int:
        return self._call(False, self._volume.open, path)

    def sync(self, handle: int) -> None:
        self._call(False, self._volume.sync, handle)

    def close(self, handle: int) -> None:
        self._close_handle(self._volume.close, handle)

    def rename(self, path: str, target: str) -> None:
        self._call(True, self._volume.rename, path, target)

    def unlink(self, path: str) -> None:
        self._call(True, self._volume.unlink, path)
        # One job may remove a whole disk's files.
        self._note_progress()

    def make_folder(self, path: str) -> None:
        self._call(True, self._volume.make_folder, path)

    def sizes(self, path: str, names: Sequence[str] | None = None) -> Iterator[tuple[str, int]]:
        return iter(_twice(self._list, path, names))

    def free_space(self) -> FreeSpace | None:
        return self._call(False, self._volume.free_space)

    def _list(self, path: str, names: Sequence[str] | None) -> list[tuple[str, int]]:
        """Each entry has the whole time limit, since a listing may be long."""
        entries, listed = self._call(False, self._volume.sizes, path, names), []
        while entry := self._call(False, next, entries, None):
            listed.append(entry)
            self._note_progress()
        return listed


def _twice(read: Callable[..., T], *arguments: object) -> T:
    """One I/O error may be the cable's, and much follows from taking a file for lost."""
    try:
        return read(*arguments)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
    return read(*arguments)
