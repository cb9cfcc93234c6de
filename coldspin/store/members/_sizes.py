"""How much each disk may hold: as set, else as remembered, else as its file system allows."""

from collections.abc import Mapping, Sequence

from coldspin.store._options import DEFAULT_DISK_BYTES, Environment, Options
from coldspin.store.format import MIN_DISK_BYTES, Ledger, Swap
from coldspin.store.members._folders import Finding

# Drives of one model must come out alike, or each replacement could change the disks' roles.
_SIGNIFICANT_BITS = 8
_ALIKE_SHARE = 0.03


class Sizes:
    def __init__(
        self,
        findings: Sequence[Finding],
        ledger: Ledger | None,
        swap: Swap | None,
        options: Options,
        environment: Environment,
    ) -> None:
        # For simulated disks that are added later.
        self.default = options.disk_bytes or (ledger.disk_bytes if ledger else DEFAULT_DISK_BYTES)
        self._options = options
        self._environment = environment
        self._findings = dict(enumerate(findings))
        known = (ledger.sizes or [ledger.disk_bytes] * len(findings)) if ledger else ()
        remembered = dict(enumerate(known))
        if swap and findings[swap.disk].name == swap.target:
            remembered[swap.disk] = swap.target_bytes
        self.by_disk = [
            self._set(disk, finding)
            or remembered.get(disk)
            or _measured(finding, self._findings)
            or self.default
            for disk, finding in enumerate(findings)
        ]
        # Set to less than they had, which the data on them may not allow.
        self.shrunk = {d for d, size in enumerate(self.by_disk) if size < remembered.get(d, 0)}

    def with_new(self, findings: Mapping[int, Finding]) -> list[int]:
        """All the sizes, were these folders added or put in the place of others."""
        sizes, together = dict(enumerate(self.by_disk)), self._findings | dict(findings)
        for disk, finding in findings.items():
            # One that has a ledger is the disk that it was, and its free space says nothing.
            old, measured = sizes.get(disk), not finding.ledger and _measured(finding, together)
            if old and measured and abs(measured - old) <= old * _ALIKE_SHARE:
                measured = old
            sizes[disk] = self._set(disk, finding) or measured or old or self.default
        return [sizes[disk] for disk in range(len(sizes))]

    def take(self, findings: Mapping[int, Finding], sizes: list[int]) -> None:
        self._findings |= findings
        self.by_disk = sizes

    def _set(self, disk: int, finding: Finding) -> int | None:
        return self._environment.set_bytes(disk, finding.name) or self._options.disk_bytes


def _measured(finding: Finding, findings: Mapping[int, Finding]) -> int | None:
    """Folders on one file system share what is free there."""
    if not (space := finding.free_space):
        return None
    spaces = filter(None, (each.free_space for each in findings.values()))
    sharers = sum(each.file_system == space.file_system for each in spaces)
    size = max(MIN_DISK_BYTES, space.free_bytes // sharers + finding.stored_bytes)
    dropped_bits = size.bit_length() - _SIGNIFICANT_BITS
    return size >> dropped_bits << dropped_bits
