"""The access log, in the form that `coldspin simulate` replays."""

from pathlib import Path
from typing import Literal
from urllib.parse import quote

from coldspin import ColdspinError
from coldspin.disk_sim import Clock

_HEADER = "time,op,key,offset,size,block_size\n"

Operation = Literal["read", "write", "delete", "flush"]


class AccessLog:
    """Rows wait in memory until `write_out`, so that a request never waits for the file."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("a+", encoding="ascii")
            self._base_seconds = _last_time(path) if self._file.tell() else 0.0
        except OSError as error:
            raise ColdspinError(f"cannot open the access log {path}: {error.strerror}") from None
        self._rows = [] if self._file.tell() else [_HEADER]

    def add(
        self, clock: Clock, op: Operation, name: str, offset: int, size: int, block_size: int
    ) -> None:
        # With "-" escaped too, no spreadsheet takes a key for a formula.
        key = quote(name).replace("-", "%2D", name.startswith("-"))
        time = self._base_seconds + clock.now()
        self._rows.append(f"{time:.6f},{op},{key},{offset},{size},{block_size}\n")

    def write_out(self) -> None:
        if count := len(self._rows):
            rows, self._rows[:count] = self._rows[:count], []
            self._file.write("".join(rows))
            self._file.flush()

    def close(self) -> None:
        self.write_out()
        self._file.close()


def _last_time(path: Path) -> float:
    """Each run's clock starts at 0, but the times in one log must go on rising."""
    with path.open("rb") as file:
        if file.readline(len(_HEADER)) != _HEADER.encode():
            raise ColdspinError(f"{path} is not an access log; name another file")
        file.seek(max(0, path.stat().st_size - 8192))
        rows = file.read().split(b"\n")
    try:
        return float(rows[-2].split(b",")[0])
    except (ValueError, IndexError):
        return 0.0
