"""Counting the bytes read and the decodes made, for the metrics."""

from collections import Counter
from dataclasses import dataclass, field

from coldspin.codecs import Plan


@dataclass
class Tally:
    """The work done for one kind of reader. Operations are per symbol, summed over decodes."""

    background: bool = True
    # Not for a reader that looks for where a stripe ends, and so expects to read past it.
    reports_damage: bool = True
    read_bytes: int = 0
    helper_bytes: int = 0
    damaged_chunks: int = 0
    written_chunks: int = 0
    written_bytes: int = 0
    decodes: Counter[str] = field(default_factory=Counter)
    operations: Counter[str] = field(default_factory=Counter)
    reed_solomon_operations: int = 0

    def count_decode(self, plan: Plan, helper_bytes: int, data_disks: int) -> None:
        self.helper_bytes += helper_bytes
        self.decodes[plan.stage] += 1
        self.operations["addition"] += plan.operations.additions
        self.operations["multiplication"] += plan.operations.multiplications
        self.operations["inversion"] += plan.operations.inversions
        # Reed-Solomon of the same shape sums one product for each data disk, for each target.
        self.reed_solomon_operations += len(plan.targets) * (2 * data_disks - 1)
