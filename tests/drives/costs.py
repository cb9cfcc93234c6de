"""What one request, or one start, asks of the drives. Counts only, so any machine agrees."""

from contextlib import contextmanager
from dataclasses import dataclass, field

from tests.drives.control import COUNTERS

# Any rate makes the model refuse reads from the page cache. This one costs no time.
_ENDLESS_BYTES_PER_SECOND = 1 << 60


@dataclass
class Cost:
    """Each is a list by disk, which leaves out the disks that counted nothing."""

    seeks: list[int] = field(default_factory=list)
    syncs: list[int] = field(default_factory=list)
    creations: list[int] = field(default_factory=list)
    read_bytes: list[int] = field(default_factory=list)
    written_bytes: list[int] = field(default_factory=list)


@contextmanager
def counted(drives):
    """The cost is filled in when the block ends."""
    cost, rates = Cost(), drives["bytes_per_second"].copy()
    drives["bytes_per_second"][rates == 0] = _ENDLESS_BYTES_PER_SECOND
    drives.reset_counters()
    yield cost
    for name in COUNTERS:
        setattr(cost, name, [int(count) for count in drives[name] if count])
    drives["bytes_per_second"][:] = rates


def crash_start_cost(daemon, drives, recent):
    """Of a start after SIGKILL, with `recent` written since the start before it.

    A start leaves the sealing of open stripes to the background, so the count runs on to a stop.
    """
    daemon.stop()
    daemon.start().put("before the crash", recent)
    daemon.kill()
    with counted(drives) as cost:
        daemon.start().stop()
    if daemon.start().get("before the crash").content != recent:
        raise RuntimeError("the crash lost a write")
    return cost
