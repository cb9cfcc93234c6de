"""What a drive draws and how long it takes. docs/energy.md gives the source of each figure."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from coldspin import ColdspinError

_DAYS_PER_YEAR = 365


class UnknownDriveError(ColdspinError):
    """No built-in or configured drive profile has this name."""


class IdleState(BaseModel):
    """A state that a spinning drive enters by itself, `after_seconds` after its last access."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    after_seconds: float = Field(gt=0)
    watts: float = Field(gt=0)
    # The next access waits this long, at the active power.
    recovery_seconds: float = Field(ge=0, le=600)


class DriveProfile(BaseModel):
    """One drive model. The fields that have a default are assumptions."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    active_watts: float = Field(gt=0)
    idle_watts: float = Field(gt=0)
    standby_watts: float = Field(ge=0)
    spin_up_watts: float = Field(gt=0)
    spin_up_seconds: float = Field(gt=0, le=600)
    # A drive draws its idle power while it spins down.
    spin_down_seconds: float = Field(default=2.0, ge=0, le=600)
    seek_seconds: float = Field(default=0.008, ge=0, le=10)
    transfer_bytes_per_second: float = Field(default=150e6, ge=1e3)
    rated_spin_ups: int = Field(default=50_000, gt=0)
    service_years: float = Field(default=5.0, gt=0)
    idle_states: tuple[IdleState, ...] = Field(default=(), max_length=8)

    @model_validator(mode="after")
    def _check_power_order(self) -> Self:
        if not self.standby_watts < self.idle_watts <= self.active_watts:
            raise ValueError("the power figures must rise: standby < idle <= active")
        watts = [self.idle_watts, *(state.watts for state in self.idle_states), self.standby_watts]
        if any(higher <= lower for higher, lower in pairwise(watts)):
            raise ValueError("the watts of idle_states must fall, from below idle to above standby")
        if any(a.after_seconds >= b.after_seconds for a, b in pairwise(self.idle_states)):
            raise ValueError("the after_seconds of idle_states must rise")
        return self

    @property
    def lowest_idle_watts(self) -> float:
        return self.idle_states[-1].watts if self.idle_states else self.idle_watts

    @property
    def sleep_saving_watts(self) -> float:
        return self.idle_watts - self.standby_watts

    @property
    def extra_spin_up_joules(self) -> float:
        """Beyond the idle power for as long."""
        return max(0.0, self.spin_up_watts - self.idle_watts) * self.spin_up_seconds

    @property
    def spin_ups_per_day(self) -> int:
        """The budget that makes the rated start/stop cycles last the service life."""
        return int(self.rated_spin_ups / (self.service_years * _DAYS_PER_YEAR))


def _with_states(drive: DriveProfile, *states: IdleState) -> DriveProfile:
    return DriveProfile.model_validate(drive.model_dump() | {"idle_states": states})


_ES2 = DriveProfile(
    active_watts=11.3,
    idle_watts=7.4,
    standby_watts=1.37,
    spin_up_watts=23.4,
    spin_up_seconds=15.0,
)
_EXOS = DriveProfile(
    active_watts=9.5,
    idle_watts=6.53,
    standby_watts=1.01,
    spin_up_watts=24.0,
    spin_up_seconds=30.0,
    transfer_bytes_per_second=250e6,
    idle_states=(
        IdleState(after_seconds=600, watts=3.99, recovery_seconds=0.5),
        IdleState(after_seconds=1800, watts=2.99, recovery_seconds=4.0),
    ),
)

# A released profile never changes, so that figures can be compared. A correction gets a new name.
BUILT_IN_DRIVES: Mapping[str, DriveProfile] = {
    "es2": _ES2,
    "36z15": DriveProfile(
        active_watts=13.5,
        idle_watts=10.2,
        standby_watts=2.5,
        spin_up_watts=135 / 10.9,
        spin_up_seconds=10.9,
        seek_seconds=0.0055,
        transfer_bytes_per_second=55e6,
    ),
    "exos": _EXOS,
    "red-plus": DriveProfile(
        active_watts=4.7,
        idle_watts=3.1,
        standby_watts=0.3,
        spin_up_watts=15.0,
        spin_up_seconds=10.0,
        seek_seconds=0.012,
    ),
    "es2-idle": _with_states(
        _ES2,
        IdleState(after_seconds=120, watts=6.22, recovery_seconds=0.4),
        IdleState(after_seconds=600, watts=4.18, recovery_seconds=5.0),
    ),
    "exos-stock": _with_states(
        _EXOS, IdleState(after_seconds=120, watts=3.99, recovery_seconds=0.4)
    ),
}


def get_drive(name: str, custom: Mapping[str, DriveProfile] | None = None) -> DriveProfile:
    """Look a profile up by name. A configured one hides a built-in one of the same name."""
    drives = {**BUILT_IN_DRIVES, **(custom or {})}
    if name not in drives:
        raise UnknownDriveError(
            f"unknown drive {name!r}: use one of {', '.join(drives)}, "
            "or define it under [drives.NAME] in the configuration file"
        )
    return drives[name]
