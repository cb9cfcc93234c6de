"""Sense data: the bytes in which a SCSI drive, or a bridge, says how things stand."""

from typing import NamedTuple

_FIXED_FORMATS = (0x70, 0x71)
_DESCRIPTOR_FORMATS = (0x72, 0x73)
_ATA_REGISTERS = 0x09
_RECOVERED_ERROR = 0x1
_NOT_READY = 0x2
_LOW_POWER = 0x5E
# The kinds of low power. Each is entered by a timer or by a command.
_IDLE = (0x01, 0x03, 0x05, 0x06, 0x07, 0x08, 0x42)
_STANDBY = (0x02, 0x04, 0x09, 0x0A, 0x43, 0x45)


class Sense(NamedTuple):
    key: int = 0
    code: int = 0
    qualifier: int = 0
    # Whether an ATA drive's own answer comes with it, in the one form that hdparm reads.
    has_registers: bool = False

    @property
    def is_failure(self) -> bool:
        return self.key > _RECOVERED_ERROR

    @property
    def spins(self) -> bool | None:
        """None if it does not say, as when the drive is active."""
        is_low = self.code == _LOW_POWER
        if self.key == _NOT_READY or (is_low and self.qualifier in _STANDBY):
            return False
        return True if is_low and self.qualifier in _IDLE else None


def read_sense(data: bytes) -> Sense:
    """Bytes of no known format say nothing."""
    data = data.ljust(14, b"\0")
    form = data[0] & 0x7F
    if form in _FIXED_FORMATS:
        return Sense(data[2] & 0xF, data[12], data[13])
    if form in _DESCRIPTOR_FORMATS:
        return Sense(data[1] & 0xF, data[2], data[3], data[8] == _ATA_REGISTERS)
    return Sense()
