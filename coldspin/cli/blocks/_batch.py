"""Running transfers, with their progress and a summary however they end."""

import json
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.cli.blocks._transfer import Advance
from coldspin.cli.client import RefusedError, UnreachableError
from coldspin.cli.console import Meter, Reading, say, size_text

_PARALLEL_FILES = 8
_REFRESH_SECONDS = 0.1

Block = dict[str, Any]
Transfer = Callable[[Advance], Block]
# Takes a key. Gives the block, and whether it had to be moved.
FileTransfer = Callable[[str, Advance], tuple[Block, bool]]


class Batch:
    """In a folder, one file's failure does not stop the others, so all that can be moved is."""

    def __init__(self, verb: str, noun: str, *, is_folder: bool) -> None:
        self._verb, self._noun, self._is_folder = verb, noun, is_folder
        self._sizes: Mapping[str, int] = {}
        self._done: dict[str, Block] = {}
        self._skipped: set[str] = set()
        self._failed: dict[str, str] = {}
        self._lock = threading.Lock()
        self._moved_bytes = 0

    def _advance(self, size: int) -> None:
        with self._lock:
            self._moved_bytes += size

    def fail(self, name: str, error: Exception) -> None:
        self._failed[name] = str(error)
        if isinstance(error, OSError) and error.strerror:
            is_other = error.filename and str(error.filename) != name
            self._failed[name] = (f"{error.filename}: " if is_other else "") + error.strerror
        say(f"failed {name}: {self._failed[name]}")

    @contextmanager
    def summarised(self, as_json: bool) -> Iterator[None]:
        again = "; the same command goes on from here" if self._is_folder else ""
        try:
            yield
        except KeyboardInterrupt:
            say(f"interrupted: {self._summary()}{again}")
            raise
        except ColdspinError:
            if self._done:
                say(f"stopped: {self._summary()}{again}")
            raise
        if as_json:
            print(json.dumps(self._document()))
        else:
            say(self._summary())
        if self._failed:
            count = len(self._done) + len(self._failed)
            raise ColdspinError(f"{len(self._failed)} of {count} files failed")

    def run_one(self, transfer: Transfer, size: int, *, has_bar: bool = True) -> None:
        """In this thread. Another could take a pipe that Ctrl-C has closed for the block's end."""
        began = time.monotonic()
        with Meter(has_lines=False, has_bars=has_bar) as meter:

            def advance(count: int) -> None:
                self._advance(count)
                meter.show({self._verb: Reading.since(began, self._moved_bytes, size)})

            advance(0)
            block = transfer(advance)
        self._sizes, self._done = {block["key"]: size}, {block["key"]: block}

    def run(self, transfer: FileTransfer, sizes: Mapping[str, int]) -> None:
        self._sizes, waiting = sizes, deque(sizes)
        ended: queue.SimpleQueue[tuple[str, tuple[Block, bool] | Exception]] = queue.SimpleQueue()

        def work() -> None:
            with suppress(IndexError):
                while True:
                    key = waiting.popleft()
                    try:
                        ended.put((key, transfer(key, self._advance)))
                    except Exception as error:
                        ended.put((key, error))

        # Nothing waits for these threads, so Ctrl-C ends the command even while a disk hangs.
        for _ in range(min(_PARALLEL_FILES, len(sizes))):
            threading.Thread(target=work, daemon=True).start()
        left, total, began = len(sizes), sum(sizes.values()), time.monotonic()
        try:
            with Meter(has_lines=False) as meter:
                while left:
                    meter.show({self._verb: Reading.since(began, self._moved_bytes, total)})
                    with suppress(queue.Empty):
                        key, outcome = ended.get(timeout=_REFRESH_SECONDS)
                        total -= 0 if self._note(key, outcome) else sizes[key]
                        left -= 1
        finally:
            waiting.clear()

    def _note(self, key: str, outcome: tuple[Block, bool] | Exception) -> bool:
        """Whether its bytes were moved."""
        if isinstance(outcome, Exception):
            if not _is_of_one_file(outcome):
                raise outcome
            self.fail(key, outcome)
            return False
        self._done[key], is_moved = outcome
        if not is_moved:
            self._skipped.add(key)
        return is_moved

    def _summary(self) -> str:
        moved = [block["size"] for key, block in self._done.items() if key not in self._skipped]
        parts = [f"{self._verb} {count_text(len(moved), self._noun)}, {size_text(sum(moved))}"]
        if self._skipped:
            parts.append(f"skipped {len(self._skipped):,} identical")
        if left := self._sizes.keys() - self._done.keys() - self._failed.keys():
            parts.append(f"{len(left):,} to go")
        return "; ".join(parts)

    def _document(self) -> dict[str, Any]:
        return {
            "blocks": [self._done[key] for key in self._sizes if key in self._done],
            "skipped": [key for key in self._sizes if key in self._skipped],
            "failed": [{"name": name, "error": error} for name, error in self._failed.items()],
        }


def _is_of_one_file(error: Exception) -> bool:
    if isinstance(error, RefusedError):
        return error.status not in (401, 403)
    return isinstance(error, ColdspinError | OSError) and not isinstance(error, UnreachableError)
