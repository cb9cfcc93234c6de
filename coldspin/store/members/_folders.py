"""Telling which disk a folder holds, and making a blank one. A path proves nothing.

An OSError from `examine` means that the process is short of something: nothing follows from it.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from coldspin.disk_sim import NO_RESOURCES, FolderVolume, FreeSpace, Volume
from coldspin.store._errors import CorruptError
from coldspin.store.format import (
    FOLDER,
    MAX_LEDGER_BYTES,
    PAGE_BYTES,
    TRAILER_BYTES,
    Label,
    LedgerCopy,
    chunk_ids,
    chunk_path,
    read_label,
    read_ledger,
    read_trailer,
)

LABEL = "label"
LEDGER = "ledger"
# A chunk that is being rebuilt or copied, until it is whole.
NEW_CHUNK = "chunk.new"
# Marks a folder whose disk was swapped out, so that it is not taken for a new one.
RETIRED = "retired-by-coldspin"
# For a drained disk whose folder is no longer listed.
NOWHERE = FolderVolume(Path(os.devnull))

_CHUNKS_TO_TRY = 8
_TEMPORARIES = (f"{LEDGER}.new", f"{LABEL}.new", NEW_CHUNK)


@dataclass(frozen=True)
class FolderReport:
    """`identity` is an array id and a disk number. Without one, `problem` says why."""

    name: str
    identity: tuple[bytes, int] | None = None
    # From the label's file or, where that is damaged, from the ledger.
    label: Label | None = None
    is_label_intact: bool = False
    ledger: LedgerCopy | None = None
    has_data: bool = False
    problem: str = ""
    # It gave an error or no answer, so it may hold anything.
    is_unreadable: bool = False
    is_missing: bool = False
    is_retired: bool = False
    # Where there is no identity: what the folder holds that may be somebody's own.
    other_files: Sequence[str] = ()
    was_used: bool = False
    free_space: FreeSpace | None = None
    # Of its chunks. Where there is a ledger, `examine` does not list them.
    stored_bytes: int = 0
    # It sleeps, and was not read: all this is as the last run noted it.
    is_dormant: bool = False


def examine(volume: Volume) -> FolderReport:
    try:
        return replace(_examine(volume), free_space=volume.free_space())
    except (FileNotFoundError, NotADirectoryError):
        return FolderReport(volume.name, problem=f"{volume.name} is missing", is_missing=True)
    except OSError as error:
        if error.errno in NO_RESOURCES:
            raise
        return unreadable(volume.name, f"{volume.name} cannot be read: {error.strerror}")


def examine_and_weigh(volume: Volume) -> FolderReport:
    """For a folder that is to be erased, whose chunks will then be free space."""
    report = examine(volume)
    if report.ledger and report.free_space:
        with _unless_damaged():
            return replace(report, stored_bytes=sum(stored_chunks(volume).values()))
    return report


def unreadable(name: str, problem: str) -> FolderReport:
    return FolderReport(name, problem=problem, is_unreadable=True)


def has_label(volume: Volume, label: bytes) -> bool:
    with _unless_damaged():
        return bytes(volume.read(LABEL, [(0, len(label) + 1)])[0]) == label
    return False


def is_bare(volume: Volume) -> bool:
    """Whether neither a label nor a ledger is to be seen. No file is opened."""
    with _unless_damaged():
        return not any(volume.sizes("", (LABEL, LEDGER)))
    return True


def stored_chunks(volume: Volume) -> dict[int, int]:
    try:
        return chunk_ids(volume.sizes(FOLDER))
    except (FileNotFoundError, NotADirectoryError):
        return {}


def durable_chunks(volume: Volume) -> dict[int, int]:
    """The listing, once its names are synced: the process that wrote them may have died first."""
    with _unless_damaged():
        _sync(volume, volume.open(FOLDER))
    return stored_chunks(volume)


def make_blank(volume: Volume, label: bytes, ledger: bytes | None = None) -> None:
    """Make an empty disk of a folder. Files that coldspin did not name are left alone."""
    volume.make_folder("")
    _remove_data(volume)
    with suppress(FileNotFoundError):
        volume.unlink(RETIRED)
    volume.make_folder(FOLDER)
    for name, content in ((LABEL, label), (LEDGER, ledger)):
        if content:
            _sync(volume, volume.create(f"{name}.new", [content]))
            volume.rename(f"{name}.new", name)
    for folder in (FOLDER, "", ".."):
        _sync(volume, volume.open(folder))


def let_go(volume: Volume, identity: tuple[bytes, int], *, retire: bool = False) -> None:
    """Empty the folder of a disk that has left, so that it never passes for a stale one."""
    report = examine(volume)
    if not (report.identity == identity or report.is_retired):
        return
    if retire and not report.is_retired:
        text = b"This disk was swapped out. Remove this file to offer the folder again.\n"
        _sync(volume, volume.create(RETIRED, [text]))
        _sync(volume, volume.open(""))
    _remove_data(volume)
    with _unless_damaged():
        _sync(volume, volume.open(FOLDER))
    with suppress(FileNotFoundError):
        volume.unlink(LABEL)
    _sync(volume, volume.open(""))


def _remove_data(volume: Volume) -> None:
    # The ledger must be gone for good first, or it would vouch for chunks that are not there.
    for paths in ([LEDGER, *_TEMPORARIES], map(chunk_path, stored_chunks(volume))):
        for path in paths:
            with suppress(FileNotFoundError):
                volume.unlink(path)
        _sync(volume, volume.open(""))


def _examine(volume: Volume) -> FolderReport:
    name, sizes = volume.name, dict(volume.sizes(""))
    if RETIRED in sizes:
        return FolderReport(name, problem=f"{name} was swapped out", is_retired=True)

    def content(path: str) -> bytes:
        return bytes(volume.read(path, [(0, min(sizes.get(path, 0), MAX_LEDGER_BYTES))])[0])

    label = ledger = None
    with _unless_damaged():
        label = read_label(content(LABEL))
    with _unless_damaged():
        ledger = read_ledger(content(LEDGER))
    is_label_intact = label is not None
    if ledger and not label:
        with _unless_damaged():
            label = read_label(ledger.label)
    identity = (bytes.fromhex(label.array_id), label.disk) if label else None
    if ledger and identity and ledger.array_id != identity[0]:
        ledger = None
    if ledger and ledger.generation:
        identity = identity or (ledger.array_id, ledger.disk)
        return FolderReport(name, identity, label, is_label_intact, ledger, has_data=True)
    chunks = stored_chunks(volume)
    if identity := identity or _identity_in_chunks(volume, chunks):
        found = FolderReport(name, identity, label, is_label_intact, ledger, bool(chunks))
        return replace(found, stored_bytes=sum(chunks.values()))
    state = "has no label" if sizes else "is blank"
    if LABEL in sizes:
        state = "has a corrupt label and nothing else to go by"
    others = sorted(sizes.keys() - {FOLDER, "lost+found", *_TEMPORARIES})
    return FolderReport(
        name,
        has_data=bool(chunks),
        problem=f"{name} {state}",
        other_files=others,
        was_used=FOLDER in sizes,
    )


def _identity_in_chunks(volume: Volume, chunks: dict[int, int]) -> tuple[bytes, int] | None:
    for chunk_id in islice(sorted(chunks), _CHUNKS_TO_TRY):
        for span in ((-TRAILER_BYTES, TRAILER_BYTES), (0, PAGE_BYTES)):
            with _unless_damaged():
                chunk = read_trailer(bytes(volume.read(chunk_path(chunk_id), [span])[0]))
                return chunk.array_id, chunk.disk
    return None


@contextmanager
def _unless_damaged() -> Iterator[None]:
    try:
        yield
    except CorruptError:
        pass
    except OSError as error:
        if error.errno in NO_RESOURCES:
            raise


def _sync(volume: Volume, handle: int) -> None:
    try:
        volume.sync(handle)
    finally:
        volume.close(handle)
