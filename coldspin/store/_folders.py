"""Telling which disk a folder holds, and making a blank one. A path proves nothing."""

from contextlib import suppress
from dataclasses import dataclass

from coldspin.disk_sim._disk import NO_RESOURCES
from coldspin.disk_sim._volume import Volume
from coldspin.store._chunk import FOLDER, TAIL_BYTES, chunk_ids, chunk_path, read_trailer
from coldspin.store._errors import CorruptError, OpenError
from coldspin.store._format import Label, Ledger, read_label, unpack, unseal

LABEL = "label"
LEDGER = "ledger"

_MAX_FILE_BYTES = 64 << 20
_CHUNKS_TO_TRY = 8


@dataclass(frozen=True)
class Finding:
    """`identity` is an array id and a disk number. Without one, `problem` says why."""

    volume: Volume
    identity: tuple[bytes, int] | None = None
    label: Label | None = None
    ledger: Ledger | None = None
    problem: str = ""


def examine(volume: Volume) -> Finding:
    try:
        sizes = volume.sizes("")
    except FileNotFoundError:
        return Finding(volume, problem=f"{volume.name} is missing")
    except OSError as error:
        return Finding(volume, problem=f"{volume.name} cannot be read: {error.strerror}")
    if LABEL not in sizes:
        state = "has no label" if sizes else "is blank"
        return Finding(volume, problem=f"{volume.name} {state}")

    def content(name: str) -> bytes:
        return bytes(volume.read(name, [(0, min(sizes.get(name, 0), _MAX_FILE_BYTES))])[0])

    label = ledger = None
    with suppress(OSError, CorruptError):
        label = read_label(content(LABEL))
    with suppress(OSError, CorruptError):
        ledger = unpack(unseal(content(LEDGER)), Ledger)
    if label:
        identity = (bytes.fromhex(label.array_id), label.disk)
        if ledger and ledger.array_id != identity[0]:
            ledger = None
        return Finding(volume, identity, label, ledger)
    if witness := (ledger.array_id, ledger.disk) if ledger else _identity_in_chunks(volume):
        return Finding(volume, witness, None, ledger)
    return Finding(volume, problem=f"{volume.name} has a corrupt label and nothing else to go by")


def holds_disk(volume: Volume, label: bytes) -> bool:
    """A corrupt label passes: that is damage to repair, not another disk."""
    try:
        stored = bytes(volume.read(LABEL, [(0, 2 * len(label))])[0])
    except OSError as error:
        if error.errno in NO_RESOURCES:
            raise
        return False
    if stored == label:
        return True
    try:
        read_label(stored)
    except (CorruptError, OpenError) as error:
        return isinstance(error, CorruptError)
    return False


def stored_chunks(volume: Volume) -> dict[int, int]:
    try:
        return chunk_ids(volume.sizes(FOLDER))
    except (FileNotFoundError, NotADirectoryError):
        return {}


def make_blank(volume: Volume, label: bytes) -> None:
    """Make an empty disk of a folder. Files that coldspin did not name are left alone."""
    volume.make_folder("")
    for path in [LEDGER, *map(chunk_path, stored_chunks(volume))]:
        with suppress(FileNotFoundError):
            volume.unlink(path)
    volume.make_folder(FOLDER)
    _sync(volume, volume.create(f"{LABEL}.new", [label]))
    volume.rename(f"{LABEL}.new", LABEL)
    for folder in (FOLDER, "", ".."):
        _sync(volume, volume.open(folder))


def _sync(volume: Volume, handle: int) -> None:
    try:
        volume.sync(handle)
    finally:
        volume.close(handle)


def _identity_in_chunks(volume: Volume) -> tuple[bytes, int] | None:
    with suppress(OSError):
        for chunk_id in sorted(stored_chunks(volume))[:_CHUNKS_TO_TRY]:
            with suppress(OSError, CorruptError):
                (tail,) = volume.read(chunk_path(chunk_id), [(-TAIL_BYTES, TAIL_BYTES)])
                chunk = read_trailer(bytes(tail))
                return chunk.array_id, chunk.disk
    return None
