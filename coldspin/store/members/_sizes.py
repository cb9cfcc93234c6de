"""How much each disk may hold: as set, else as remembered, else as its file system allows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from coldspin.store._options import DEFAULT_DISK_BYTES, Environment, Options
from coldspin.store.format import MIN_DISK_BYTES, Ledger, Swap
from coldspin.store.members._folders import FolderReport

# Drives of one model must come out alike, or each replacement could change the disks' roles.
_SIGNIFICANT_BITS = 8
_ALIKE_SHARE = 0.03


class Sizes:
    def __init__(
        self,
        reports: Sequence[FolderReport],
        ledger: Ledger | None,
        swap: Swap | None,
        options: Options,
        environment: Environment,
    ) -> None:
        # For simulated disks that are added later.
        self.default = options.disk_bytes or (ledger.disk_bytes if ledger else DEFAULT_DISK_BYTES)
        self._options = options
        self._environment = environment
        self._reports = dict(enumerate(reports))
        known = (ledger.sizes or [ledger.disk_bytes] * len(reports)) if ledger else ()
        remembered = dict(enumerate(known))
        if swap:
            is_swapped = reports[swap.disk].name == swap.target
            remembered[swap.disk] = swap.target_bytes if is_swapped else swap.source_bytes
        self.by_disk: list[int] = []
        for disk, report in enumerate(reports):
            # A folder that only stands in for a missing disk says nothing of its size.
            is_found = report.identity or disk not in remembered
            self.by_disk.append(
                (self._set(disk, report) if is_found else options.disk_bytes)
                or remembered.get(disk)
                or _measured(report, self._reports.values())
                or self.default
            )
        # Set to less than they had, which the data on them may not allow.
        self.shrunk = {d for d, size in enumerate(self.by_disk) if size < remembered.get(d, 0)}

    def with_new(self, reports: Mapping[int, FolderReport], used: Sequence[int]) -> list[int]:
        """All the sizes, were these folders added or put in the place of others."""
        sizes = dict(enumerate(self.by_disk))
        staying = {d: replace(each, stored_bytes=used[d]) for d, each in self._reports.items()}
        together = (staying | dict(reports)).values()
        for disk, report in reports.items():
            old, measured = sizes.get(disk), _measured(report, together)
            if old and measured:
                # What is free on a shared file system comes and goes.
                is_shared = len(_sharing(report, together)) > 1
                is_alike = abs(measured - old) <= old * _ALIKE_SHARE
                measured = old if is_alike or (is_shared and measured < old) else measured
            sizes[disk] = self._set(disk, report) or measured or old or self.default
        return [sizes[disk] for disk in range(len(sizes))]

    def take(self, reports: Mapping[int, FolderReport], sizes: list[int]) -> None:
        self._reports |= reports
        self.by_disk = sizes

    def _set(self, disk: int, report: FolderReport) -> int | None:
        return self._environment.set_bytes(disk, report.name) or self._options.disk_bytes


def _sharing(report: FolderReport, reports: Iterable[FolderReport]) -> list[FolderReport]:
    own = report.free_space and report.free_space.file_system
    return [each for each in reports if each.free_space and each.free_space.file_system == own]


def _measured(report: FolderReport, reports: Iterable[FolderReport]) -> int | None:
    """Folders on one file system get equal shares of what is free there and what they hold."""
    if not report.free_space:
        return None
    sharing = _sharing(report, reports)
    total = report.free_space.free_bytes + sum(each.stored_bytes for each in sharing)
    size = max(MIN_DISK_BYTES, total // len(sharing))
    dropped_bits = size.bit_length() - _SIGNIFICANT_BITS
    return size >> dropped_bits << dropped_bits
