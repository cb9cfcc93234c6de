"""The text that blkparse makes of a blktrace."""

import re
from collections import Counter
from collections.abc import Sequence

from coldspin.replay.traces._columns import SECTOR_BYTES
from coldspin.replay.traces._lines import Line
from coldspin.replay.traces._rows import Format, Row
from coldspin.replay.traces._values import NANOSECONDS, Op, key_number, parse_time

_EVENT = re.compile(
    r"\s*(\d+,\d+)\s+\d+\s+\d+\s+(\d+[.,]\d+)\s+\d+\s+([A-Z]{1,2})\s+(\w+)(?:\s+(\d+) \+ (\d+))?",
    re.IGNORECASE,
)
_PART_OF_EVENT = re.compile(r"^\s*\d+\s*,|\d \+ \d")


def blkparse(sample: Sequence[Line]) -> Format | None:
    """Each request shows as several events. Count one: queued, or else issued or completed."""
    events = [event for _, line in sample if (event := _EVENT.match(line))]
    if not events:
        return None
    actions = Counter(event[3].upper() for event in events if event[5])
    counted = next((action for action in "QDIC" if actions[action]), "Q")

    def parse(line: str) -> Row | None:
        event = _EVENT.match(line)
        if event is None:
            if _PART_OF_EVENT.search(line):
                raise ValueError(f"{line!r:.80} is not a blkparse event")
            return None  # the summary
        device, time, action, kind, sector, sectors = event.groups()
        kinds = {"R": Op.READ, "W": Op.WRITE, "D": Op.DELETE}
        op = next((op for letter, op in kinds.items() if letter in kind.upper()), None)
        if action.upper() != counted or op is None or sector is None:
            return None
        offset, size = int(sector) * SECTOR_BYTES, int(sectors) * SECTOR_BYTES
        return Row(parse_time(time, NANOSECONDS["s"]), op, key_number(device), offset, size, False)

    return Format("blkparse", "s", parse, first_line=1)
