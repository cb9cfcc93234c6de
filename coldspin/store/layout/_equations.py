"""Checking the code's parity equations. Pure."""

from collections.abc import Mapping, Sequence

import numpy as np

from coldspin.disk_sim import Bytes
from coldspin.policy import Shape


def disagreements(
    shape: Shape, parity_disks: Sequence[int], columns: Mapping[int, Bytes], run_bytes: int
) -> list[tuple[int, int]]:
    """The ranges, in whole runs, where the same range of these disks' chunks is no code word.

    A disk that is left out takes its equations with it. Short columns count as padded with zeros.
    """
    position = {disk: at for at, disk in enumerate(shape.disks) if disk is not None}
    erased = {at for disk, at in position.items() if disk not in columns}
    order = [*erased, *(position[disk] for disk in parity_disks), *position.values()]
    checked = set(shape.code.independent(order)) - erased
    length = max(map(len, columns.values()), default=0)
    if not (checked and length):
        return []
    shards = {
        position[disk]: data if len(data) == length else bytes(data).ljust(length, b"\0")
        for disk, data in columns.items()
    }
    plan = shape.code.plan(erased | checked, checked, shape.absent())
    runs: set[int] = set()
    for at, expected in zip(plan.targets, plan.run(shards, length=length), strict=True):
        if (differs := expected != np.frombuffer(shards[at], np.uint8)).any():
            runs.update(np.unique(np.flatnonzero(differs) // run_bytes).tolist())
    starts = sorted(run for run in runs if run - 1 not in runs)
    ends = sorted(run + 1 for run in runs if run + 1 not in runs)
    return [(start * run_bytes, end * run_bytes) for start, end in zip(starts, ends, strict=True)]
