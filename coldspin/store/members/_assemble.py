"""Finding the array among the folders, or creating it."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import TypeVar

from msgspec.structs import replace

from coldspin.codecs import Code, get_code, list_codes, named_code
from coldspin.disk_sim._bay import Bay
from coldspin.disk_sim._power import DiskUnavailableError
from coldspin.disk_sim._volume import Volume
from coldspin.store._errors import OpenError
from coldspin.store._options import DEFAULT_CODE, Environment, Options
from coldspin.store.format import FORMAT_VERSION, MAX_DISKS, Label, write_label
from coldspin.store.members._array import Array
from coldspin.store.members._folders import Finding, examine, make_blank, unreadable

log = logging.getLogger("coldspin")

T = TypeVar("T")


def assemble(options: Options, environment: Environment, has_index: bool) -> Array:
    def look(volumes: Sequence[Volume]) -> dict[str, Finding]:
        outcomes = _on_each([(volume, examine) for volume in volumes], options, environment)
        return {
            name: outcome if isinstance(outcome, Finding) else unreadable(name, str(outcome))
            for name, outcome in outcomes.items()
        }

    try:
        found = look(environment.volumes(0))
        is_new = _is_new(list(found.values()), has_index)
        if is_new and options.read_only:
            raise OpenError("there is no array here")
        label = _create(options, environment) if is_new else _label_of(list(found.values()))
        code = Code.from_dict(label.code)
        _check_matches(options, label, code)
        volumes = {volume.name: volume for volume in environment.volumes(code.n)}
        found |= look([volume for name, volume in volumes.items() if is_new or name not in found])
    except OSError as error:
        raise OpenError(f"cannot set up the disks: {error}") from error
    findings = _assign([found[name] for name in volumes], label, code.n)
    members = [(volumes[finding.name], finding) for finding in findings]
    return Array(label, code, members, options, environment, is_new)


def _on_each(
    work: Sequence[tuple[Volume, Callable[[Volume], T]]], options: Options, environment: Environment
) -> dict[str, T | DiskUnavailableError]:
    """On all folders at once. One that does not answer holds up none of the others for long."""
    bays = [Bay(volume, environment.threads, options.disk_timeout) for volume, _ in work]
    outcomes: dict[str, T | DiskUnavailableError] = {}
    try:
        jobs = {bay.name: bay.change(action) for bay, (_, action) in zip(bays, work, strict=True)}
        errors = {name: job.wait(jobs.values()) for name, job in jobs.items()}
        for name, error in errors.items():
            is_silent = isinstance(error, DiskUnavailableError)
            outcomes[name] = DiskUnavailableError(error) if is_silent else jobs[name].result()
    finally:
        for bay in bays:
            bay.close()
    return outcomes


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
    code = get_code(name)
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
    work = [
        (volume, partial(make_blank, label=write_label(replace(label, disk=disk))))
        for disk, volume in enumerate(environment.volumes(code.n)[: code.n])
    ]
    for problem in filter(None, _on_each(work, options, environment).values()):
        raise OpenError(f"cannot set up the disks: {problem}")
    log.info("created a %s array of %d disks with %s", label.layout, code.n, code.name)
    return label


@lru_cache(maxsize=1)
def _verified_distance(name: str, code: Code) -> int:
    if code.minimum_distance and (code.is_mds or name in list_codes()):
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
    return next(label for label in labels if label.array_id == winner)


def _check_matches(options: Options, label: Label, code: Code) -> None:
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


def _assign(findings: Sequence[Finding], label: Label, count: int) -> list[Finding]:
    """One finding for each disk: its own folder, or a place for it and what is wrong."""
    array_id = bytes.fromhex(label.array_id)
    assigned: dict[int, Finding] = {}
    spare: dict[int, Finding] = {}

    def freshness(slot: int) -> tuple[int, bool]:
        ledger, identity = findings[slot].ledger, findings[slot].identity
        return ledger.generation if ledger else -1, identity == (array_id, slot)

    for slot in sorted(range(len(findings)), key=freshness, reverse=True):
        finding = findings[slot]
        name = finding.name
        if finding.identity is None:
            spare[slot] = finding
            continue
        owner, disk = finding.identity
        if owner == array_id and disk < count and disk not in assigned:
            assigned[disk] = finding
            if slot != disk:
                log.warning("disk %d is in %s; it is known by its label", disk, name)
            continue
        if owner == array_id and disk in assigned:
            problem = f"{name} is a clone of disk {disk} in {assigned[disk].name}"
        else:
            problem = f"{name} belongs to another array, {owner.hex()}"
        log.warning("%s; it is left alone", problem)
        spare[slot] = Finding(name, problem=problem)
    homeless = [disk for disk in range(count) if disk not in assigned]
    for disk in sorted(homeless, key=lambda disk: disk not in spare):
        assigned[disk] = spare.pop(disk if disk in spare else min(spare))
    return [assigned[disk] for disk in range(count)]
