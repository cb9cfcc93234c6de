"""What a policy may know of the array."""

from collections.abc import Sequence
from dataclasses import dataclass

from coldspin.policy._demand import Surge


@dataclass(frozen=True, slots=True)
class View:
    """The array at one moment. Integers are masks; sequences are indexed by disk."""

    now: float
    spinning: int
    waking: int
    asleep: int
    failed: int
    rebuilding: int
    held: int
    parked: int  # put to sleep by the operator
    heat: Sequence[float]
    surge: Surge
    sources: Sequence[int]  # disks read by the latest decode of this disk's data
    used_at: Sequence[float]
    demanded_at: Sequence[float]  # when an always-on array would last have used it
    up_at: Sequence[float]
    kept_until: Sequence[float]
    spin_ups_left: Sequence[int]
    read_at: Sequence[float]  # the latest client read of this disk's data
    may_stand_ready: bool  # `deep` has energy in hand to keep the sleep rule
    expected_reads: tuple[float, float]  # when `deep` next expects a daily job
    last_read_at: float
    last_wide_write_at: float

    @property
    def lost(self) -> int:
        return self.failed | self.rebuilding
