"""Between the files of a local folder and keys."""

import os
import threading
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from coldspin import ColdspinError
from coldspin._files import make_folder_durably, real_path
from coldspin._words import count_text
from coldspin.cli.console import say


def files_in(folder: Path, on_error: Callable[[str, OSError], None]) -> dict[Path, int]:
    """With their sizes. Says what a folder of blocks cannot keep."""
    sizes: dict[Path, int] = {}
    links: list[Path] = []
    empty: list[Path] = []

    def unreadable(error: OSError) -> None:
        if Path(error.filename) == folder:
            raise error
        on_error(error.filename, error)

    for parent, folders, names in os.walk(folder, onerror=unreadable):
        folders.sort()
        if not (folders or names):
            empty.append(Path(parent))
        for path in (Path(parent, name) for name in sorted([*folders, *names])):
            try:
                if path.is_file():
                    sizes[path] = path.stat().st_size
                    if path.is_symlink():
                        links.append(path)
                elif path.is_symlink():
                    say(f"skipped {path}: a link that leads to no regular file")
                elif not path.is_dir():
                    say(f"skipped {path}: not a regular file")
            except OSError as error:
                unreadable(error)
    for paths, noun, fate in (
        (links, "link", "a link is stored as a copy of its file"),
        (empty, "empty folder", "an empty folder is not stored"),
    ):
        if paths:
            more = f" and {count_text(len(paths) - 1, f'more {noun}')}" if paths[1:] else ""
            say(f"note: {fate}: {paths[0]}{more}")
    return sizes


def path_for(folder: Path, name: str) -> Path:
    """A name's own steps never lead outside the folder."""
    if "\0" in name or any(step in ("", ".", "..") for step in name.split("/")):
        raise ColdspinError(f"{name!r} is not a safe file name; fetch that block by its key")
    return folder / name


def folders_of(names: Iterable[str]) -> set[str]:
    """All that these names lie in, with no final slash."""
    return {name[:end] for name in names for end, each in enumerate(name) if each == "/"}


class TargetFolder:
    """Makes the way for each file that is fetched into a folder."""

    def __init__(self, root: Path, markers: Collection[str], *, follows_links: bool) -> None:
        """`markers` are the names of empty keys that stand for folders."""
        self._root, self._markers, self._follows_links = root, markers, follows_links
        self._lock = threading.Lock()

    def may_keep(self, name: str) -> bool:
        """Not what is reached through a link, unless links are followed."""
        ends = (*folders_of([name]), name)
        return self._follows_links or not any(os.path.islink(self._root / end) for end in ends)

    def prepare(self, name: str) -> Path:
        """The path to replace, whose folders now exist."""
        path = path_for(self._root, name)
        with self._lock:
            make_folder_durably(self._root)
            for folder in sorted(folders_of([name])):
                self._make_folder(folder)
        if self._follows_links:
            path = real_path(path)
        if not path.is_symlink() and path.exists() and not path.is_file():
            raise ColdspinError(f"{path} is in the way, and is not a regular file")
        return path

    def _make_folder(self, name: str) -> None:
        path = self._root / name
        if path.is_symlink():
            if not self._follows_links:
                raise ColdspinError(f"{path} is a link; pass --follow-links to write through it")
        # A marker is fetched as a file for as long as no key lies under it.
        elif name in self._markers and path.is_file() and not path.stat().st_size:
            path.unlink()
        if os.path.lexists(path) and not path.is_dir():
            raise ColdspinError(f"{path} is in the way, and is not a folder")
        make_folder_durably(path)
