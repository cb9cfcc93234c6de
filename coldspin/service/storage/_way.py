"""The way from a path to its folder, held open so that the kernel's memory tells of any change."""

import errno
import os
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from stat import S_ISLNK

from coldspin._files import real_path
from coldspin.disk_sim import Mount, mount_of

# Far more than a path has, unless its links form a loop.
_MOST_STEPS = 256


class Way:
    def __init__(self, folder: Path, mounts: Sequence[Mount]) -> None:
        """This follows the path, so it may wait for a drive. `mounts` were listed before."""
        # By handle, what the kernel called each link and folder on the way.
        self._names: dict[int, str] = {}
        self.close = weakref.finalize(self, _close_all, self._names)
        try:
            if hasattr(os, "O_PATH"):
                self._follow(folder, None)
            self.end, self.real_path = folder.stat(), real_path(folder)
        except OSError:
            self.close()
            raise
        # A change to a folder shows in the names of all that lie in it.
        parents = {parent for name in self._names.values() for parent in Path(name).parents}
        for handle in [h for h, name in self._names.items() if Path(name) in parents]:
            del self._names[handle]
            os.close(handle)
        self._mounts = self._mounts_among(mounts)

    def has_changed(self, mounts: Sequence[Mount]) -> bool:
        """Whether a step has been removed, renamed, unmounted or hidden. Touches no disk."""
        is_renamed = any(_name_of(handle) != name for handle, name in self._names.items())
        return is_renamed or self._mounts_among(mounts) != self._mounts

    def _follow(self, path: Path, at: int | None) -> int | None:
        for part in path.parts:
            if len(self._names) >= _MOST_STEPS:
                raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
            step = os.open(part, os.O_PATH | os.O_NOFOLLOW, dir_fd=at)
            self._names[step] = _name_of(step)
            is_link = S_ISLNK(os.fstat(step).st_mode)
            at = self._follow(Path(os.readlink("", dir_fd=step)), at) if is_link else step
        return at

    def _mounts_among(self, mounts: Sequence[Mount]) -> list[object]:
        found = (mount_of(Path(name), mounts) for name in self._names.values())
        return [mount and (mount.target, mount.source) for mount in found]


def _name_of(handle: int) -> str:
    with suppress(OSError):
        return os.readlink(f"/proc/self/fd/{handle}")
    return ""


def _close_all(names: dict[int, str]) -> None:
    while names:
        os.close(names.popitem()[0])
