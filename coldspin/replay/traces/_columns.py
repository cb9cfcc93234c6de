"""What the columns of a table mean, from its header or from --columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

SECTOR_BYTES = 512

# For each role, the names that it goes by. Where a table has several, the earliest wins.
_NAMES = {
    "time": "time timestamp ts t datetime date arrival arrivaltime starttime requesttime",
    "op": "op operation opcode iotype optype rw readwrite method requesttype type action cmd",
    "offset": "offset byteoffset off address addr lbn lba sector startsector",
    "size": "size iosize requestsize length len bytes nbytes sectors nsectors nrsectors "
    "objectsize objsize",
    "key": "key objectkey object objectid objid url uri path file filename",
}
_VOLUME_NAMES = (
    "host hostname disk disknumber diskid device deviceid dev volume volumeid lun asu bucket"
)
_DATE_NAMES = ("date", "day")
_STATUS_NAMES = "status statuscode httpstatus httpcode scstatus code response responsecode"
_IN_SECTORS = frozenset({"lbn", "lba", "sector", "startsector", "sectors", "nsectors", "nrsectors"})
_TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "\u03bcs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), "ns"),
    "100ns": "100ns",
}
# These may mean powers of 1,000 too. A spreadsheet's mostly come from Windows, which means 1,024.
LOOSE_UNITS = {
    **dict.fromkeys(("kb", "kbytes", "kilobytes"), 1 << 10),
    **dict.fromkeys(("mb", "mbytes", "megabytes"), 1 << 20),
    **dict.fromkeys(("gb", "gbytes", "gigabytes"), 1 << 30),
}
BYTE_UNITS = {
    **dict.fromkeys(("b", "byte", "bytes"), 1),
    **dict.fromkeys(("sector", "sectors"), SECTOR_BYTES),
    "kib": 1 << 10,
    "mib": 1 << 20,
    "gib": 1 << 30,
    **LOOSE_UNITS,
}
# A column in one of these is rounded, so any other column of its role is preferred.
_ROUNDED_UNITS = {*LOOSE_UNITS, "gib"}


@dataclass(frozen=True)
class Columns:
    """Indexes into a row. `count` is how many cells a row has.

    `date` is a column beside the time's, and `statuses` are those that may hold an HTTP status.
    """

    names: tuple[str, ...]
    count: int
    time: int
    date: int | None
    op: int | None
    size: int
    offset: int | None
    key: int | None
    volume: tuple[int, ...]
    statuses: tuple[int, ...]
    time_unit: str | None
    offset_unit: str
    size_unit: str

    @property
    def used(self) -> list[int]:
        indexes = (self.time, self.op, self.size, self.offset, self.key, *self.volume)
        return [index for index in indexes if index is not None]

    @property
    def needed(self) -> int:
        """The fewest cells that a row may have."""
        return 1 + max(self.used)


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def roles_named(names: Sequence[str]) -> int:
    """How many of the roles a would-be header names."""
    return sum(bool(_candidates(names, role)) for role in _NAMES)


def columns_from(names: Sequence[str]) -> Columns:
    """Raises ValueError if a column that is needed is missing, or named twice."""
    found = {role: _find(names, role) for role in _NAMES}
    time, op, size, offset, key = (found[role] for role in ("time", "op", "size", "offset", "key"))
    # Lists of fetched objects often have no operation, but the trace of a volume always has one.
    needs = {"time": time, "op": op or key, "size": size, "offset or key": offset or key}
    if time is None or size is None or not all(needs.values()):
        missing = [role for role, column in needs.items() if not column]
        raise ValueError(f"no column for {', '.join(missing)} among {', '.join(names)[:200]}")
    return Columns(
        names=tuple(names),
        count=len(names),
        time=time[0],
        date=next((at for at in _named(names, _DATE_NAMES) if at != time[0]), None),
        op=op[0] if op else None,
        size=size[0],
        offset=offset[0] if offset else None,
        key=key[0] if key else None,
        volume=_named(names, _VOLUME_NAMES.split()),
        statuses=_named(names, _STATUS_NAMES.split()) if key else (),
        time_unit=_TIME_UNITS.get(time[2]),
        offset_unit=_byte_unit(offset) if offset else "b",
        size_unit=_byte_unit(size),
    )


def _named(names: Sequence[str], known: Sequence[str]) -> tuple[int, ...]:
    return tuple(index for index, name in enumerate(names) if plain_name(name) in known)


def _byte_unit(column: tuple[int, str, str]) -> str:
    _, name, unit = column
    return unit or ("sector" if name in _IN_SECTORS else "b")


def _candidates(names: Sequence[str], role: str) -> list[tuple[int, str, str]]:
    """The columns that could play a role, best first, as (index, name, unit)."""
    units = [*_TIME_UNITS] if role == "time" else [*BYTE_UNITS] * (role in ("offset", "size"))
    plain = [plain_name(name) for name in names]
    return [
        (index, known, name[len(known) :].removeprefix("in"))
        for known in _NAMES[role].split()
        for index, name in enumerate(plain)
        if name == known
        or (name.startswith(known) and name[len(known) :].removeprefix("in") in units)
    ]


def _find(names: Sequence[str], role: str) -> tuple[int, str, str] | None:
    candidates = _candidates(names, role)
    # "ts" and "sectors" are names of their own, not "t" in seconds or "sector" with a unit.
    exact = {index for index, _, unit in candidates if not unit}
    candidates = [each for each in candidates if not each[2] or each[0] not in exact]
    candidates = [each for each in candidates if each[2] not in _ROUNDED_UNITS] or candidates
    if len(candidates) > 1 and candidates[0][1] == candidates[1][1]:
        first, second = (names[index] for index, _, _ in candidates[:2])
        raise ValueError(f"two columns could be the {role}: {first!r} and {second!r}")
    return candidates[0] if candidates else None
