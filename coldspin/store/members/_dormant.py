"""Starting without waking the real drives that the last run left stopped.

A clean stop notes what each sleeper holds. The next start goes by that note for a drive that has
not spun since, which is then as it would be had the daemon run on. More than half of the disks are
always read: any other run has claimed its epoch on one of those, and so shows the note to be old.
"""

import logging
from collections.abc import Sequence, Set
from contextlib import suppress

from msgspec import Struct

from coldspin import ColdspinError
from coldspin._files import read_limited, replace_durably
from coldspin.disk_sim import Volume
from coldspin.store._errors import CorruptError
from coldspin.store._options import Environment, Options
from coldspin.store.format import pack, read_label, read_ledger, seal, unpack, unseal, write_ledger
from coldspin.store.members._array import Array
from coldspin.store.members._folders import FolderReport, unreadable
from coldspin.store.members._places import look

log = logging.getLogger("coldspin")

_NOTE = "sleepers"
_MAX_NOTE_BYTES = 256 << 20


class _Disk(Struct, array_like=True):
    number: int
    epoch: int
    generation: int
    # Empty for a disk that the next start must read.
    ledger: bytes


class _Note(Struct, array_like=True):
    array_id: bytes
    quorum: int
    by_folder: dict[str, _Disk]


def leave_note(array: Array, untidy: Set[int]) -> None:
    """After the last ledger of a clean stop. An array that is not sound gets none.

    `untidy` disks have files that wait to be removed, which only a listing would find again.
    """
    environment, roster = array.environment, array.roster
    if not (environment.drives and environment.drives.can_stop and environment.index_folder):
        return
    copies = {disk: copy for disk in roster.members if (copy := array.ledgers[disk])}
    is_whole = array.writable() == copies.keys() == roster.members
    if not is_whole or roster.job or roster.label.swap:
        return
    to_be_read = array.power.spinning() | array.damaged_labels | array.outdated_labels | untidy
    by_folder = {}
    for disk, copy in copies.items():
        ledger = b"" if disk in to_be_read or not copy.generation else write_ledger(copy)
        by_folder[array.disks[disk].bay.name] = _Disk(disk, copy.epoch, copy.generation, ledger)
    note = _Note(array.id, max(quorum.needed for quorum in roster.quorums()), by_folder)
    try:
        replace_durably(environment.index_folder / _NOTE, seal(pack(note)))
    except (ColdspinError, OSError, UnicodeError) as error:
        log.warning("the next start will wake every disk, since no note can be left: %s", error)


def first_look(
    volumes: Sequence[Volume], options: Options, environment: Environment
) -> dict[str, FolderReport]:
    """As `look`, but a drive is started before it is read, and a dormant one is neither."""
    if not (drives := environment.drives):
        return look(volumes, options, environment)

    def read(some: Sequence[Volume]) -> dict[str, FolderReport]:
        by_name = {volume.name: volume for volume in some}
        reports = drives.read_each(
            list(by_name), lambda name: look([by_name[name]], options, environment)[name]
        )
        return {
            name: report or unreadable(name, f"the drive of {name} does not answer")
            for name, report in zip(by_name, reports, strict=True)
        }

    note = _read_note(environment) if drives.can_stop and not options.read_only else None
    if not note or not note.by_folder.keys() <= {volume.name for volume in volumes}:
        return read(volumes)
    recalled = _recall(note, drives.untouched())
    found = read([volume for volume in volumes if volume.name not in recalled])
    if recalled and not _bears_out(note, found):
        log.warning("the disks are not as the last run left them, so all are read")
        recalled = read([volume for volume in volumes if volume.name in recalled])
    elif recalled:
        log.info("%d disks are as the last run left them, and stay asleep", len(recalled))
    return found | recalled


def _read_note(environment: Environment) -> _Note | None:
    with suppress(CorruptError):
        if folder := environment.index_folder:
            content = read_limited(folder / _NOTE, _MAX_NOTE_BYTES, CorruptError, "")
            return unpack(unseal(content), _Note)
    return None


def _recall(note: _Note, untouched: Sequence[str]) -> dict[str, FolderReport]:
    sleepers = [name for name in untouched if (disk := note.by_folder.get(name)) and disk.ledger]
    reports = {}
    for name in sleepers[: len(note.by_folder) - note.quorum]:
        disk = note.by_folder[name]
        ledger = read_ledger(disk.ledger)
        reports[name] = FolderReport(
            name,
            (note.array_id, disk.number),
            read_label(ledger.label),
            is_label_intact=True,
            ledger=ledger,
            has_data=True,
            is_dormant=True,
        )
    return reports


def _bears_out(note: _Note, found: dict[str, FolderReport]) -> bool:
    """Whether each disk that was read is where it was, with the ledger that it had."""

    def is_as_noted(name: str, report: FolderReport) -> bool:
        if not (disk := note.by_folder.get(name)):
            is_foreign = report.identity and report.identity[0] != note.array_id
            return bool(is_foreign) or not report.has_data
        ledger = report.ledger
        return report.identity == (note.array_id, disk.number) and bool(
            ledger and (ledger.epoch, ledger.generation) == (disk.epoch, disk.generation)
        )

    return all(is_as_noted(*each) for each in found.items())
