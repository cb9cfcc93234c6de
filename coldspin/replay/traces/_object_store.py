"""The traces of IBM's object store: time, operation, key, and perhaps a size and a byte range."""

from collections import OrderedDict

from coldspin.replay.traces._cells import Splitter
from coldspin.replay.traces._rows import Format, Row
from coldspin.replay.traces._values import (
    NANOSECONDS,
    Op,
    key_number,
    parse_count,
    parse_op,
    parse_time,
)

_REMEMBERED_SIZES = 65_536
_NO_SIZE = "a read or write with no size is given its object's last size, or else 0 bytes"


def object_store(split: Splitter, first_line: int, unit: str) -> Format:
    notes: set[str] = set()
    sizes: OrderedDict[int, int] = OrderedDict()

    def parse(line: str) -> Row:
        cells = [cell for cell in map(str.strip, split(line)) if cell]
        if len(cells) not in (3, 4, 6):
            raise ValueError("expected time, operation, key, and perhaps a size and a byte range")
        time_ns = parse_time(cells[0], NANOSECONDS[unit])
        op, key, size = parse_op(cells[1]), key_number(cells[2]), 0
        if len(cells) > 3:
            size = sizes[key] = parse_count(cells[3], "size")
            sizes.move_to_end(key)
            if len(sizes) > _REMEMBERED_SIZES:
                sizes.popitem(last=False)
        elif op in (Op.READ, Op.WRITE):
            size = sizes.get(key, 0)
            notes.add(_NO_SIZE)
        if len(cells) == 6:
            return Row(time_ns, op, key, *_byte_range(*cells[4:]), whole=False)
        return Row(time_ns, op, key, 0, size, whole=True)

    return Format("IBM object store", unit, parse, first_line, notes=notes)


def _byte_range(start: str, end: str) -> tuple[int, int]:
    """The offset and size. The end is included, so that of an empty object is -1."""
    first = parse_count(start, "range start")
    last = -1 if end == "-1" else parse_count(end, "range end")
    if last < first - 1:
        raise ValueError(f"the range {first} to {last} ends before it starts")
    return first, last - first + 1
