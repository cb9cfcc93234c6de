"""A call on a drive or a folder that may never return, made in a thread of its own."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from coldspin._files import real_path

# What a folder needs to open, unless its drive sleeps or hangs.
MOMENT_SECONDS = 1.0


class Errand:
    def __init__(self, work: Callable[[], object]) -> None:
        self._began_at = time.monotonic()
        self._thread = threading.Thread(target=work, name="errand", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def ends_within(self, seconds: float) -> bool:
        """Counted from its beginning, so that waiting again, or for many, takes no longer."""
        self._thread.join(max(0.0, self._began_at + seconds - time.monotonic()))
        return not self.is_running


def wait_for_all(errands: Iterable[Errand], seconds: float) -> None:
    for errand in list(errands):
        errand.ends_within(seconds)


def real_paths(folders: Sequence[Path]) -> dict[Path, Path]:
    """Leaves out a folder whose links cannot be followed in a moment, as on a hung mount."""
    found: dict[Path, Path] = {}

    def follow(folder: Path) -> None:
        found[folder] = real_path(folder)

    wait_for_all([Errand(partial(follow, folder)) for folder in folders], MOMENT_SECONDS)
    return {folder: found[folder] for folder in folders if folder in found}
