"""What a drive says of its own health, from smartctl's JSON."""

import re
import time
from pathlib import Path

import msgspec
from msgspec import Struct, field

from coldspin.disk_sim.drives._programs import DriverError, run

# Bits 0 and 1 of the exit status mean that nothing was read. The higher ones describe the drive.
_NOTHING_READ = 0b11
_ASLEEP = 3
_START_STOP_COUNT = 4
_REALLOCATED_AND_PENDING = (5, 197)
# The upper bytes of a raw value are the vendor's.
_COUNT_MASK = 0xFFFF_FFFF
_CAP_SYS_RAWIO = 1 << 17


class Smart(Struct, frozen=True):
    """None is what the drive does not report."""

    read_at: float
    is_failing: bool | None
    cause: str | None
    temperature_celsius: int | None
    start_stop_count: int | None
    bad_sectors: int | None
    serial: str | None
    is_off: bool = False
    is_defect_list_denied: bool = False

    def blind_spot(self) -> tuple[str, str] | None:
        """What would keep a warning of failure from being heard, and the remedy."""
        if self.is_off:
            return "SMART is turned off", "run `smartctl -s on` on the drive"
        if self.is_failing is None:
            advice = "check it with `smartctl -H`; if no drive has SMART, set `smart_minutes = 0`"
            return "SMART gives no verdict on its health", advice
        if self.is_defect_list_denied:
            advice = "give the daemon CAP_SYS_RAWIO, as deploy/coldspin.service does"
            return "its bad sectors cannot be counted", advice
        return None


class _Device(Struct):
    protocol: str = ""


class _Support(Struct):
    enabled: bool | None = None


class _Message(Struct):
    string: str = ""


class _Run(Struct):
    messages: list[_Message] = []


class _Verdict(Struct):
    ie_string: str | None = None


class _Status(Struct):
    passed: bool | None = None
    scsi: _Verdict = field(default_factory=_Verdict)


class _Temperature(Struct):
    current: int | None = None


class _Raw(Struct):
    value: int = 0


class _Flags(Struct):
    prefailure: bool = False


class _Attribute(Struct):
    id: int
    name: str = ""
    when_failed: str = ""
    flags: _Flags = field(default_factory=_Flags)
    raw: _Raw = field(default_factory=_Raw)


class _Attributes(Struct):
    table: list[_Attribute] = []


class _Cycles(Struct):
    accumulated_start_stop_cycles: int | None = None


class _Report(Struct):
    smartctl: _Run = field(default_factory=_Run)
    device: _Device = field(default_factory=_Device)
    serial_number: str | None = None
    smart_support: _Support = field(default_factory=_Support)
    smart_status: _Status = field(default_factory=_Status)
    temperature: _Temperature = field(default_factory=_Temperature)
    ata_smart_attributes: _Attributes = field(default_factory=_Attributes)
    scsi_start_stop_cycle_counter: _Cycles = field(default_factory=_Cycles)
    scsi_grown_defect_list: int | None = None


def read_smart(device: str) -> Smart | None:
    """None if the drive turns out to be in standby, in which case it stays so."""
    command = ["smartctl", "--json", "-n", f"standby,{_ASLEEP}", "-i", "-H", "-A", device]
    answer = run(command, expected=range(256))
    if answer.status == _ASLEEP:
        return None
    try:
        report = msgspec.json.decode(answer.output, type=_Report)
    except msgspec.DecodeError as error:
        raise DriverError(f"smartctl gave no report as its version 7 does: {error}") from None
    if answer.status & _NOTHING_READ:
        cause = "; ".join(message.string for message in report.smartctl.messages)[:200]
        raise DriverError(f"`{' '.join(command)}` exited with {answer.status}: {cause}")
    return _summary(report)


def _summary(report: _Report) -> Smart:
    table, status = report.ata_smart_attributes.table, report.smart_status
    counts = {each.id: each.raw.value & _COUNT_MASK for each in table}
    bad = [counts[each] for each in _REALLOCATED_AND_PENDING if each in counts]
    worn = [each.name for each in table if each.flags.prefailure and each.when_failed == "now"]
    cause = None
    if worn:
        cause = f"{', '.join(worn)} past the maker's threshold"
    elif status.passed is False:
        cause = status.scsi.ie_string or "its self-assessment failed"
    cycles = report.scsi_start_stop_cycle_counter.accumulated_start_stop_cycles
    # A SCSI drive passes even when it is set to report nothing.
    is_off = report.smart_support.enabled is False
    lacks_list = report.device.protocol == "SCSI" and report.scsi_grown_defect_list is None
    return Smart(
        read_at=time.time(),
        is_failing=None if (is_off or status.passed is None) and not cause else bool(cause),
        cause=cause,
        # A SCSI drive with no sensor reports 0.
        temperature_celsius=report.temperature.current or None,
        start_stop_count=counts.get(_START_STOP_COUNT, cycles),
        bad_sectors=sum(bad) if bad else report.scsi_grown_defect_list,
        serial=report.serial_number,
        is_off=is_off,
        is_defect_list_denied=lacks_list and not _may_send_any_command(),
    )


def _may_send_any_command() -> bool:
    """If not, Linux turns down READ DEFECT DATA (12), and smartctl says nothing of that."""
    granted = re.search(rb"CapEff:\s*(\w+)", Path("/proc/self/status").read_bytes())
    return bool(granted and int(granted[1], 16) & _CAP_SYS_RAWIO)
