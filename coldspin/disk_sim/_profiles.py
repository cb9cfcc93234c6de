"""What a drive draws and how long it takes. docs/energy.md gives the source of each figure."""

from collections.abc import Mapping
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from coldspin import ColdspinError

_DAYS_PER_YEAR = 365


class UnknownDriveError(ColdspinError):
    """No built-in or configured drive profile has this name."""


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

    @model_validator(mode="after")
    def _check_power_order(self) -> Self:
        if not self.standby_watts < self.idle_watts <= self.active_watts:
            raise ValueError("the power figures must rise: standby < idle <= active")
        return self

    @property
    def sleep_saving_watts(self) -> float:
        return self.idle_watts - self.standby_watts

    @property
    def spin_ups_per_day(self) -> int:
        """The budget that makes the rated start/stop cycles last the service life."""
        return int(self.rated_spin_ups / (self.service_years * _DAYS_PER_YEAR))


BUILT_IN_DRIVES: Mapping[str, DriveProfile] = {
    "es2": DriveProfile(
        active_watts=11.3,
        idle_watts=7.4,
        standby_watts=1.37,
        spin_up_watts=23.4,
        spin_up_seconds=15.0,
    ),
    "36z15": DriveProfile(
        active_watts=13.5,
        idle_watts=10.2,
        standby_watts=2.5,
        spin_up_watts=135 / 10.9,
        spin_up_seconds=10.9,
        seek_seconds=0.0055,
        transfer_bytes_per_second=55e6,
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
