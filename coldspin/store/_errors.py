"""The errors that the store raises."""

from coldspin import ColdspinError


class OpenError(ColdspinError):
    """The array cannot be opened as asked. Nothing was changed."""


class InvalidRequestError(ColdspinError):
    """A key, size or piece of metadata breaks a stated rule."""


class BlockTooLargeError(InvalidRequestError):
    """A block is over the size limit."""


class ArrayFullError(ColdspinError):
    """There is no room for a write. Reads, deletes and compaction still work."""


class NoRoomYetError(ColdspinError):
    """A write might fit after settling or, if `disks` are named, once those spin."""

    def __init__(self, disks: tuple[int, ...] = ()) -> None:
        super().__init__("a write needs room")
        self.disks = disks


class UnavailableError(ColdspinError):
    """Too many disks are damaged to do this now. It may work once they are back."""


class MemoryFaultError(UnavailableError):
    def __init__(self) -> None:
        super().__init__(
            "bytes changed in memory on their way to the disks, and were not written; "
            "try again, and test this machine's memory"
        )


class DiskConflictError(ColdspinError):
    """The disks cannot be changed as asked, in their present state."""


class NoSpareError(DiskConflictError):
    """No spare folder is free."""


class CorruptError(ColdspinError):
    """Bytes from a disk fail their checksum, or do not follow the format."""


class TooLargeToStoreError(ColdspinError):
    """A structure is over the size at which it could be read back, so it is not written."""
