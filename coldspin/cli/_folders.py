"""Between the files of a local folder and keys."""

import os
from collections.abc import Callable
from pathlib import Path

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.cli._terminal import say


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
    """A key never leads outside the folder, unless through a link that the user has put there."""
    if "\0" in name or any(step in ("", ".", "..") for step in name.split("/")):
        raise ColdspinError(f"{name!r} is not a safe file name; fetch that block by its key")
    return folder / name
