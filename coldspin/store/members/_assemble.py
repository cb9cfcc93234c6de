"""Finding the array among the folders, or creating it."""

import logging
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, partial

from msgspec.structs import replace

from coldspin.codecs import Code, get_code, list_codes, named_code
from coldspin.store._errors import OpenError
from coldspin.store._options import DEFAULT_CODE, Environment, Options
from coldspin.store.format import FORMAT_VERSION, MAX_DISKS, Label, write_label
from coldspin.store.members._array import Array
from coldspin.store.members._dormant import first_look
from coldspin.store.members._folders import NOWHERE, Finding, make_blank
from coldspin.store.members._places import look, on_each
from coldspin.store.members._roster import Roster, newest_label

log = logging.getLogger("coldspin")


def assemble(options: Options, environment: Environment, has_index: bool) -> Array:
    try:
        spares = environment.spares()
        found = first_look([*environment.volumes(0), *spares], options, environment)
        is_new = _is_new(list(found.values()), has_index)
        if is_new and options.read_only:
            raise OpenError("there is no array here")
        roster = Roster(_create(options, environment) if is_new else _label_of([*found.values()]))
        _check_matches(options, roster)
        volumes = {volume.name: volume for volume in (*environment.volumes(roster.count), *spares)}
        unseen = [volume for name, volume in volumes.items() if is_new or name not in found]
        found |= look(unseen, options, environment)
    except OSError as error:
        raise OpenError(f"cannot set up the disks: {error}") from error
    if len(volumes) < len(roster.members):
        raise OpenError(
            f"the code needs {len(roster.members)} disks, but disk_folders lists {len(volumes)}"
        )
    findings = _assign([found[name] for name in volumes], roster, len(volumes) - len(spares))
    members = [(volumes.get(finding.name, NOWHERE), finding) for finding in findings]
    return Array(roster, members, options, environment, is_new)


def _is_new(findings: Sequence[Finding], has_index: bool) -> bool:
    """An array whose creation was cut short never took a write, and is created again."""
    if any(finding.has_data for finding in findings):
        return False
    for finding in findings:
        if finding.is_unreadable:
            raise OpenError(f"{finding.problem}; it may hold an array, so no new one is made")
    if has_index and not any(finding.identity for finding in findings):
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


def _label_of(findings: Sequence[Finding]) -> Label:
    labels = [finding.label for finding in findings if finding.label]
    votes = Counter(array_id for array_id, _ in {(x.array_id, x.disk) for x in labels})
    if not votes:
        raise OpenError("the disk folders hold data, but none has a readable label or ledger")
    (winner, most), *others = votes.most_common(2)
    if others and others[0][1] == most:
        raise OpenError(
            f"the folders hold {most} disks each of arrays {winner} and {others[0][0]}; "
            "move the disks of one away"
        )
    ours = [finding for finding in findings if finding.label and finding.label.array_id == winner]
    return newest_label(
        filter(None, (each.label for each in ours)), filter(None, (each.ledger for each in ours))
    )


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


def _assign(findings: Sequence[Finding], roster: Roster, places: int) -> list[Finding]:
    """One finding for each disk: its own folder, or a place for it and what is wrong.

    The findings past `places` are of spare folders.
    """
    array_id, swap = bytes.fromhex(roster.label.array_id), roster.label.swap
    assigned: dict[int, Finding] = {}
    unused: dict[int, Finding] = {}

    def freshness(slot: int) -> tuple[int, bool, bool]:
        ledger, identity = findings[slot].ledger, findings[slot].identity
        is_copy = swap is not None and swap.target == findings[slot].name
        return ledger.generation if ledger else -1, not is_copy, identity == (array_id, slot)

    for slot in sorted(range(len(findings)), key=freshness, reverse=True):
        finding = findings[slot]
        name = finding.name
        if finding.identity is None:
            unused[slot] = finding
            continue
        owner, disk = finding.identity
        if owner == array_id and disk < roster.count and disk not in assigned:
            assigned[disk] = finding
            if slot != disk and slot < places and not roster.label.drained:
                log.warning("disk %d is in %s; it is known by its label", disk, name)
            continue
        if owner != array_id:
            problem = f"{name} belongs to another array, {owner.hex()}"
        elif disk in assigned:
            problem = f"{name} is a clone of disk {disk} in {assigned[disk].name}"
        else:
            problem = f"{name} holds disk {disk}, which is not of the array any more"
        if not (swap and name in (swap.source, swap.target)):
            log.warning("%s; it is left alone", problem)
        unused[slot] = Finding(name, problem=problem)

    def distance(disk: int, slot: int) -> tuple[bool, bool, bool, int]:
        return unused[slot].is_retired, slot != disk, not unused[slot].is_missing, slot

    for disk in sorted(
        roster.members - assigned.keys(), key=lambda disk: (disk not in unused, disk)
    ):
        if not unused:
            raise OpenError(f"disk_folders has no folder left for disk {disk}")
        assigned[disk] = unused.pop(min(unused, key=partial(distance, disk)))
    for disk in set(range(roster.count)) - assigned.keys():
        has_place = disk in unused and disk < places
        assigned[disk] = unused[disk] if has_place else Finding(NOWHERE.name, is_missing=True)
    return [assigned[disk] for disk in range(roster.count)]
