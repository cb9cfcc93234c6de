"""Sampling the array into its history, and keeping that in a file. No stored data depends on it."""

import copy
import gzip
import logging
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from msgspec import Struct

from coldspin import ColdspinError
from coldspin._files import replace_durably
from coldspin.disk_sim import PowerState
from coldspin.service.settings import Settings
from coldspin.service.storage._data_folder import DATA_FOLDER_STEP
from coldspin.service.storage._history import STEPS, History, Span, Step
from coldspin.store import Finding, Store

log = logging.getLogger("coldspin")

_NAME = "history.json.gz"
_MAX_BYTES = 16 << 20
_SAMPLE_SECONDS = 5.0
_LEAST_REAL_SECONDS = 0.25
_SAVE_SECONDS = 60.0
_OF_DAMAGE = (OSError, EOFError, zlib.error, msgspec.DecodeError, ValueError, RecursionError)


class _Saved(Struct):
    array_id: str
    unix_time: float
    history: History


class Recorder:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._path = settings.data / _NAME
        self._pause_seconds = min(
            _SAMPLE_SECONDS, max(_LEAST_REAL_SECONDS, _SAMPLE_SECONDS / settings.time_scale)
        )
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._problem: str | None = None
        self._history = self._load()
        # The meters' seconds, joules and always-on joules at the last sample.
        self._metered = (0.0, 0.0, 0.0)

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._repeat, name="keeping the history", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            thread.join()
            self._sample()
            self._save()

    def findings(self) -> list[Finding]:
        return [Finding(self._problem, DATA_FOLDER_STEP)] if self._problem else []

    def steps(self, span: Span) -> list[tuple[float, Step]]:
        """Every step of the span, oldest first, each with the seconds since it began."""
        self._sample()
        with self._lock:
            history, length = self._history, STEPS[span][0]
            kept = history.steps.get(span, {})
            return [
                (history.end - number * length, copy.copy(kept.get(number, Step())))
                for number in history.numbers(span)
            ]

    def _repeat(self) -> None:
        saved_at = time.monotonic()
        while not self._stopping.wait(self._pause_seconds):
            try:
                self._sample()
                if time.monotonic() - saved_at >= _SAVE_SECONDS:
                    saved_at = time.monotonic()
                    self._save()
            except Exception as error:
                self._store.setbacks.note(threading.current_thread().name, error)

    def _sample(self) -> None:
        """The energy is exact. A disk's state is taken to have held since the last sample."""
        power, roster = self._store.power, self._store.array.roster
        with self._lock:
            energy, disks = power.energy(), power.disks()[: roster.count]
            metered = energy.elapsed_seconds, energy.used_joules, energy.baseline_joules
            seconds, used, baseline = (
                max(0.0, now - then) for now, then in zip(metered, self._metered, strict=True)
            )
            self._metered = metered
            out = [d.state is PowerState.FAILED or d.id not in roster.members for d in disks]
            asleep = [d.state is PowerState.STANDBY and not out[d.id] for d in disks]
            by_disk = ([seconds * is_so for is_so in each] for each in (asleep, out))
            self._history.extend(Step(seconds, used, baseline, *by_disk))

    def _load(self) -> History:
        try:
            with gzip.open(self._path) as file:
                saved = msgspec.json.decode(file.read(_MAX_BYTES), type=_Saved)
            if saved.array_id != self._store.id.hex():
                raise ColdspinError("it is another array's")
        except FileNotFoundError:
            return History(time.time())
        except (ColdspinError, *_OF_DAMAGE) as error:
            log.warning("%s is not used, and the history begins anew: %s", self._path, error)
            return History(time.time())
        # No clock runs fast while the daemon is stopped.
        saved.history.end += min(max(0.0, time.time() - saved.unix_time), time.time())
        return saved.history

    def _save(self) -> None:
        with self._lock:
            content = msgspec.json.encode(_Saved(self._store.id.hex(), time.time(), self._history))
        try:
            replace_durably(self._path, gzip.compress(content, 1))
        except OSError as error:
            if not self._problem:
                log.warning("the history cannot be saved: %s", error)
            self._problem = f"the history cannot be saved: {error}"
        else:
            self._problem = None
