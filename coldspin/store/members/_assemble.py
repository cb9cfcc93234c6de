"""Finding the array among the folders, or creating it."""

import logging
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from msgspec.structs import replace

from coldspin._files import as_utf8
from coldspin.codecs import Code, get_code, list_codes, named_code
from coldspin.disk_sim import Volume
from coldspin.store._errors import OpenError
from coldspin.store._options import DEFAULT_CODE, Environment, Options
from coldspin.store.format import (
    FORMAT_VERSION,
    MAX_DISKS,
    Label,
    newest_ledger,
    read_label,
    write_label,
)
from coldspin.store.members._array import Array
from coldspin.store.members._dormant import first_look
from coldspin.store.members._folders import LABEL, LEDGER, NOWHERE, FolderReport, make_blank
from coldspin.store.members._places import look, on_each
from coldspin.store.members._roster import Roster, newest_label

log = logging.getLogger("coldspin")


def assemble(options: Options, environment: Environment, has_index: bool) -> Array:
    try:
        spares = environment.spares()
        places = environment.volumes(0)
        found = first_look([*places, *spares], options, environment)
        voters = _voters(
            [found[v.name] for v in places], [found[v.name] for v in spares], environment
        )
        is_new = _is_new(voters, has_index)
        if is_new and options.read_only:
            raise OpenError("there is no array here")
        label = _create(options, environment) if is_new else _label_of(voters, found.values())
        roster = Roster(_with_folders_as_found(label, found))
        _check_matches(options, roster)
        volumes = {volume.name: volume for volume in (*environment.volumes(roster.count), *spares)}
        seen = {volume.name for volume in spares} if is_new else found.keys()
        unseen = [volume for name, volume in volumes.items() if name not in seen]
        found |= look(unseen, options, environment)
    except OSError as error:
        raise OpenError(f"cannot set up the disks: {error}") from error
    _check_count(roster, len(volumes))
    reports = _assign([found[name] for name in volumes], roster, len(volumes) - len(spares))
    members = [(volumes.get(report.name, NOWHERE), report) for report in reports]
    return Array(roster, members, options, environment, is_new)


class Absences(NamedTuple):
    # What is wrong with each disk that no folder holds.
    problems: dict[int, str]
    failures_survived: int


def find_absences(options: Options, environment: Environment, unread: Container[str]) -> Absences:
    """What a start would find. It only reads, and takes the `unread` folders to be in order.

    Raises OpenError if no array is found.
    """

    def read(volumes: Sequence[Volume]) -> dict[str, FolderReport]:
        found = look([each for each in volumes if each.name not in unread], options, environment)
        return {each.name: found.get(each.name, FolderReport(each.name)) for each in volumes}

    places, spares = read(environment.volumes(0)), read(environment.spares())
    found = places | spares
    voters = _voters(list(places.values()), list(spares.values()), environment)
    if not any(each.label for each in voters):
        raise OpenError("no folder has a readable label or ledger")
    roster = Roster(_with_folders_as_found(_label_of(voters, found.values()), found))
    volumes = environment.volumes(roster.count)
    found |= read([volume for volume in volumes if volume.name not in found])
    names = dict.fromkeys([*(volume.name for volume in volumes), *spares])
    reports = _assign([found[name] for name in names], roster, len(names) - len(spares))
    problems = {d: reports[d].problem for d in sorted(roster.members) if reports[d].problem}
    return Absences(problems, roster.least_distance - 1)


def _voters(
    places: list[FolderReport], spares: list[FolderReport], environment: Environment
) -> list[FolderReport]:
    """Spares may hold disks of any array, so they say which this is only if nothing else does."""
    if any(each.label and each.has_data for each in places):
        return places
    if any(each.is_retired for each in places):
        return places + spares
    spare_names = {as_utf8(each.name) for each in spares}

    def was_swapped_in_here(spare: FolderReport) -> bool:
        if not (spare.ledger and (ledger := newest_ledger([spare.ledger]))):
            return False
        disk, folders = spare.ledger.disk, set(ledger.folders.values())
        is_replacement = disk in ledger.replaced_at and ledger.folders.get(disk) == as_utf8(
            spare.name
        )
        place_names = {as_utf8(each.name) for each in environment.volumes(len(ledger.sizes))}
        return is_replacement and (folders <= spare_names or bool(folders & place_names))

    return places + list(filter(was_swapped_in_here, spares))


def _is_new(reports: Sequence[FolderReport], has_index: bool) -> bool:
    """An array whose creation was cut short never took a write, and is created again."""
    if any(report.has_data for report in reports):
        return False
    for report in reports:
        if report.is_unreadable:
            raise OpenError(f"{report.problem}; it may hold an array, so no new one is made")
        if not report.was_used and (taken := {LABEL, LEDGER}.intersection(report.other_files)):
            raise OpenError(f"{report.name} holds a file `{min(taken)}` of its own; move that away")
    if has_index and not any(report.identity for report in reports):
        raise OpenError(
            "there is an index but no disk with a label; mount the disks, "
            "or remove the index folder to start a new, empty array"
        )
    return True


def creation_code(options: Options) -> Code:
    """The code that a new array would get, with its distance verified."""
    name = options.code or DEFAULT_CODE
    return storable(get_code(name), name)


def storable(code: Code, name: str) -> Code:
    """With its distance verified. Raises OpenError if an array cannot use it."""
    if (code.field_bits, code.polynomial) != (8, 0x11D):
        raise OpenError(
            f"{name} is over GF({1 << code.field_bits}) with polynomial {code.polynomial:#x}, "
            "but the store needs GF(256) with 0x11d, where a byte is a symbol"
        )
    if code.n > MAX_DISKS:
        raise OpenError(f"{name} needs {code.n} disks; the limit is {MAX_DISKS}")
    return Code.from_dict(code.to_dict() | {"minimum_distance": _verified_distance(name, code)})


def _create(options: Options, environment: Environment) -> Label:
    code = creation_code(options)
    array_id = environment.random_bytes(16).hex()
    label = Label(FORMAT_VERSION, array_id, 0, options.layout or "spread", code.to_dict())
    volumes = environment.volumes(code.n)
    if environment.lists_folders and len(volumes) != code.n:
        raise OpenError(f"the code needs {code.n} disks, but disk_folders lists {len(volumes)}")
    work = [
        (volume, partial(make_blank, label=write_label(replace(label, disk=disk))))
        for disk, volume in enumerate(volumes[: code.n])
    ]
    for problem in filter(None, on_each(work, options, environment).values()):
        raise OpenError(f"cannot set up the disks: {problem}")
    log.info("created a %s array of %d disks with %s", label.layout, code.n, code.name)
    return label


@lru_cache(maxsize=1)
def _verified_distance(name: str, code: Code) -> int:
    if code.minimum_distance and (
        code.is_mds or (name in list_codes() and named_code(name) == code)
    ):
        return code.minimum_distance
    from coldspin.analysis import minimum_distance

    distance = minimum_distance(code)
    if code.minimum_distance not in (None, distance):
        raise OpenError(f"{name} states distance {code.minimum_distance}, but has {distance}")
    if distance < 2:
        raise OpenError(f"{name} has distance {distance}: it cannot survive the loss of one disk")
    return distance


def _label_of(voters: Sequence[FolderReport], reports: Iterable[FolderReport]) -> Label:
    labels = [report.label for report in voters if report.label]
    votes = Counter(array_id for array_id, _ in {(x.array_id, x.disk) for x in labels})
    if not votes:
        raise OpenError("the disk folders hold data, but none has a readable label or ledger")
    (winner, most), *others = votes.most_common(2)
    if others and others[0][1] == most:
        raise OpenError(
            f"the folders hold {most} disks each of arrays {winner} and {others[0][0]}; "
            "move the disks of one away"
        )
    ours = [report for report in reports if report.label and report.label.array_id == winner]
    return newest_label(
        filter(None, (each.label for each in ours)), filter(None, (each.ledger for each in ours))
    )


def _with_folders_as_found(label: Label, found: Mapping[str, FolderReport]) -> Label:
    """The two drives of a swap may have changed places. The copy is the one with no ledger."""
    if (swap := label.swap) and swap.source in found and swap.target in found:
        source, target = found[swap.source], found[swap.target]
        if source.identity == target.identity and target.ledger and not source.ledger:
            return replace(label, swap=replace(swap, source=swap.target, target=swap.source))
    return label


def check_opens(options: Options, label: bytes, folder_count: int | None) -> None:
    """Raises OpenError if an array with this label would be refused; CorruptError if it is none."""
    roster = Roster(read_label(label))
    _check_matches(options, roster)
    if folder_count is not None:
        _check_count(roster, folder_count)


def _check_count(roster: Roster, folder_count: int) -> None:
    if folder_count < (needed := len(roster.members)):
        raise OpenError(f"the code needs {needed} disks, but disk_folders lists {folder_count}")


def _check_matches(options: Options, roster: Roster) -> None:
    label, code = roster.label, roster.code
    # The settings may still be those that it was created with, and a crash must not leave it down.
    if label.reshaped:
        if options.code not in (None, code.name) or options.layout not in (None, label.layout):
            log.info("the code and layout settings are not used: this array has been reshaped")
        return
    if options.layout not in (None, label.layout):
        raise OpenError(
            f"this array has the {label.layout} layout, not {options.layout}; "
            "leave out --layout, or use another data folder"
        )
    # The label's matrix counts, whatever the catalog now has under that name.
    same_name = options.code == code.name and code.name in list_codes()
    if options.code is not None and not same_name and get_code(options.code) != code:
        relabelled = code.name in list_codes() and named_code(code.name) != code
        raise OpenError(
            f"this array uses {'its own ' if relabelled else ''}{code.name}, not {options.code}; "
            "leave out --code, or use another data folder"
        )


def _assign(reports: Sequence[FolderReport], roster: Roster, places: int) -> list[FolderReport]:
    """One report for each disk: its own folder, or a place for it and what is wrong.

    The reports past `places` are of spare folders.
    """
    array_id, swap = bytes.fromhex(roster.label.array_id), roster.label.swap
    ledger = newest_ledger(f.ledger for f in reports if f.ledger and f.ledger.array_id == array_id)
    assigned, unused = _by_label(reports, roster, places, ledger.replaced_at if ledger else {})
    slots = {as_utf8(report.name): slot for slot, report in unused.items()}
    for disk, name in ledger.folders.items() if ledger else ():
        if disk < roster.count and disk not in assigned and name in slots:
            assigned[disk] = unused.pop(slots.pop(name))

    def distance(disk: int, slot: int) -> tuple[bool, ...]:
        """For a disk whose last folder is not known, or not listed any more."""
        found = reports[slot]
        is_copy = swap is not None and swap.target == found.name
        return is_copy, found.is_retired, slot >= places, slot != disk

    homeless = roster.members - assigned.keys()
    for disk in sorted(homeless, key=lambda disk: (disk not in unused, disk)):
        if not unused:
            raise OpenError(f"disk_folders has no folder left for disk {disk}")
        assigned[disk] = unused.pop(min(sorted(unused), key=partial(distance, disk)))
    nowhere = FolderReport(NOWHERE.name, is_missing=True)
    return [assigned.get(disk, nowhere) for disk in range(roster.count)]


def _by_label(
    reports: Sequence[FolderReport], roster: Roster, places: int, replaced_at: Mapping[int, int]
) -> tuple[dict[int, FolderReport], dict[int, FolderReport]]:
    """The folders that hold a disk, by disk; and the others, by their place in the list."""
    array_id, swap = bytes.fromhex(roster.label.array_id), roster.label.swap
    assigned: dict[int, FolderReport] = {}
    unused: dict[int, FolderReport] = {}

    def freshness(slot: int) -> tuple[int, bool]:
        copy, identity = reports[slot].ledger, reports[slot].identity
        return copy.generation if copy else -1, identity == (array_id, slot)

    for slot in sorted(range(len(reports)), key=freshness, reverse=True):
        report = reports[slot]
        name, generation = report.name, report.ledger and report.ledger.generation
        if report.identity is None:
            unused[slot] = report
            continue
        owner, disk = report.identity
        if owner != array_id:
            problem = f"{name} belongs to another array, {owner.hex()}"
        elif disk >= roster.count:
            problem = f"{name} holds disk {disk}, which is not of the array any more"
        elif swap and name == swap.target and not generation:
            problem = f"{name} holds a copy of disk {disk} that is not finished"
        elif generation and generation < replaced_at.get(disk, 0):
            problem = f"{name} holds disk {disk} as it was before it was replaced"
        elif disk in assigned:
            problem = f"{name} is a clone of disk {disk} in {assigned[disk].name}"
        else:
            assigned[disk] = report
            if slot != disk and slot < places and not roster.label.drained:
                log.warning("disk %d is in %s; it is known by its label", disk, name)
            continue
        if not (swap and name in (swap.source, swap.target)):
            log.warning("%s; it is left alone", problem)
        unused[slot] = FolderReport(name, problem=problem)
    return assigned, unused
