"""Reading what is to be stored, such that a file that changes meanwhile is never stored torn."""

import os
import stat
import time
from collections.abc import Iterator
from typing import BinaryIO

from xxhash import xxh3_128

from coldspin import ColdspinError

CHUNK_BYTES = 1 << 20

# Linux stamps files from a clock that moves every 10 ms at the slowest.
_STAMP_SECONDS = 0.02


class Source:
    """A file or a pipe, with the size that the daemon was told, if any."""

    def __init__(self, file: BinaryIO, size: int | None, key: str) -> None:
        self.digest = xxh3_128()
        self._file, self._size, self._key = file, size, key

    def chunks(self) -> Iterator[bytes]:
        """Raises before the end, so that the daemon keeps what the key held."""
        stamp = self._stamp()
        # A write in the same tick as the last one would leave the stamp as it is.
        if stamp is not None and abs(time.time() - stamp / 1e9) < _STAMP_SECONDS:
            time.sleep(_STAMP_SECONDS)
        count, last = 0, b""
        while not last and (chunk := self._file.read(CHUNK_BYTES)):
            count += len(chunk)
            self.digest.update(chunk)
            if self._size is None or count < self._size:
                yield chunk
            else:
                last = chunk
        if self._size is not None and (count != self._size or self._file.read(1)):
            raise ColdspinError(f"the file for {self._key!r} changed its size while it was read")
        if self._stamp() != stamp and not self._still_holds(count):
            raise ColdspinError(f"the file for {self._key!r} changed while it was read")
        if last:
            yield last

    def _stamp(self) -> int | None:
        """A file's time of change, which unlike its time of modification cannot be set back."""
        try:
            status = os.fstat(self._file.fileno())
        except OSError:
            return None
        return status.st_ctime_ns if stat.S_ISREG(status.st_mode) else None

    def _still_holds(self, count: int) -> bool:
        """A new name, mode or time also changes the stamp, so the bytes read are compared."""
        again, handle, end = xxh3_128(), self._file.fileno(), self._file.tell()
        for start in range(end - count, end, CHUNK_BYTES):
            again.update(os.pread(handle, min(CHUNK_BYTES, end - start), start))
        return again.digest() == self.digest.digest()
