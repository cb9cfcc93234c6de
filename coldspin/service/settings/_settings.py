"""The daemon's settings: flags first, then COLDSPIN_* variables, then the configuration file."""

import difflib
import ipaddress
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ByteSize,
    Field,
    FilePath,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict

from coldspin import ColdspinError
from coldspin._files import real_path
from coldspin.codecs import named_code
from coldspin.disk_sim import DriveProfile, DriverName, get_drive, real_paths
from coldspin.policy import PolicyName, PolicySettings
from coldspin.service.settings._s3_key import EVERY_BUCKET, S3Key
from coldspin.service.settings._typed_words import WithTypedWords, known_spelling
from coldspin.store import MIN_DISK_BYTES, Layout, Options

Port = Annotated[int, Field(ge=0, le=65535)]
DiskSize = Annotated[ByteSize, Field(ge=MIN_DISK_BYTES, le=1 << 50)]

BucketAccess = Literal["read", "list", "off"]

SECRET_SETTINGS = frozenset({"token", "s3_secret_key", "s3_keys"})

# An IPv4 address is told by its last label, which is a number.
_HOST_NAME = re.compile(r"([\w-]+\.)*(?![0-9]+\Z)[\w-]+", re.ASCII)


class SettingsError(ColdspinError):
    """A setting is missing, unknown or out of range."""


class Settings(WithTypedWords, BaseModel):
    model_config = SettingsConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    data: Path
    host: str = Field("127.0.0.1", min_length=1)
    port: Port = 8080
    code: str | None = None
    layout: Layout | None = None
    disk_size: Annotated[ByteSize, Field(le=1 << 50)] | None = None
    cache_size: Annotated[ByteSize, Field(le=1 << 50)] = ByteSize(0)
    policy: PolicyName = "coded"
    reserve: int = Field(0, ge=0)
    idle_seconds: float = Field(PolicySettings.idle_seconds, gt=0)
    drives: dict[str, DriveProfile] = {}
    drive: str = "es2"
    time_scale: float = Field(1, gt=0, le=1e6)
    price_per_kwh: float = Field(0.25, ge=0, le=1e9)
    currency: str = Field("$", max_length=8)
    scrub_days: float = Field(30, ge=0)
    disk_timeout: float = Field(Options.disk_timeout, ge=0.1, le=86400)

    disk_folders: Annotated[list[Path], NoDecode] = []
    spare_folders: Annotated[list[Path], NoDecode] = []
    disk_sizes: Annotated[list[DiskSize], NoDecode] = []
    power_driver: DriverName | None = None
    devices: Annotated[list[str], NoDecode] = []
    never_sleep: Annotated[list[int | Path], NoDecode] = []
    spin_up_limit_watts: float = Field(PolicySettings.spin_up_limit_watts, gt=0)
    poll_seconds: float = Field(20, ge=0.05, le=60)
    smart_minutes: float = Field(30, ge=0)

    token: SecretStr | None = None
    allow_no_token: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = []
    fault_injection: bool = True
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    max_requests: int = Field(256, ge=1, le=4096)
    client_timeout: float = Field(60, gt=0, le=86400)
    access_log: Path | None = None

    s3_port: Port | None = None
    s3_domain: Annotated[list[str], NoDecode] = []
    s3_access_key: str | None = None
    s3_secret_key: SecretStr | None = None
    s3_keys: list[S3Key] = []
    buckets_over_rest: BucketAccess | None = None

    @field_validator(
        "disk_folders",
        "spare_folders",
        "disk_sizes",
        "devices",
        "allowed_hosts",
        "s3_domain",
        mode="before",
    )
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        return [item.strip() for item in value.split(",")] if isinstance(value, str) else value

    @field_validator("never_sleep", mode="before")
    @classmethod
    def _as_numbers_or_folders(cls, value: object) -> object:
        items = cls._split_at_commas(value)
        if not isinstance(items, list) or not all(type(each) in (int, str) for each in items):
            raise ValueError("it takes a list of disk numbers or folders")
        if any(re.fullmatch(r"-[0-9]+", str(each)) for each in items):
            raise ValueError("disks are numbered from 0")
        return [int(e) if re.fullmatch(r"[0-9]{1,9}", str(e)) else Path(str(e)) for e in items]

    @field_validator("code")
    @classmethod
    def _as_a_codes_name(cls, code: str | None) -> str | None:
        """In a file's path, case matters."""
        return code if code is None or os.path.exists(code) else known_spelling(code, named_code)

    @field_validator("drive")
    @classmethod
    def _as_a_profiles_name(cls, name: str, info: ValidationInfo) -> str:
        own = info.data.get("drives", {})
        return known_spelling(name, lambda each: get_drive(each, own))

    @field_validator("s3_domain")
    @classmethod
    def _as_host_names(cls, domains: list[str]) -> list[str]:
        names = [domain.lower().removesuffix(".") for domain in domains]
        if not all(map(_HOST_NAME.fullmatch, names)):
            raise ValueError(
                "it takes host names such as s3.example.org, with no scheme or port, and no address"
            )
        return names

    @field_validator("token")
    @classmethod
    def _fit_for_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        text = token.get_secret_value() if token is not None else "unset"
        if not text or not all("!" <= character <= "~" for character in text):
            raise ValueError("it must be printable ASCII, with no spaces")
        return token

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if not (_is_loopback(self.host) or self.token or self.allow_no_token):
            raise ValueError(
                f"listening on {self.host} needs a token: set COLDSPIN_TOKEN, "
                "or pass --allow-no-token to let anyone who can connect read and delete"
            )
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("tls_cert and tls_key go together")
        is_half_a_pair = bool(self.s3_access_key) != bool(self.s3_secret_key)
        if self.s3_port is not None and (is_half_a_pair or not self.all_s3_keys):
            raise ValueError(
                "the S3 endpoint needs COLDSPIN_S3_ACCESS_KEY and COLDSPIN_S3_SECRET_KEY, "
                "both or neither, and with neither some s3_keys"
            )
        keys = self.all_s3_keys
        if len({key.access_key for key in keys}) < len(keys):
            raise ValueError("two S3 keys have the same access_key")
        # Access keys travel in the clear, so a shared secret would give away the stronger key.
        if len({key.secret_key for key in keys}) < len(keys):
            raise ValueError("two S3 keys have the same secret_key")
        if self.s3_port and self.s3_port == self.port:
            raise ValueError(f"port and s3_port are both {self.port}")
        return self

    @model_validator(mode="after")
    def _check_folders(self) -> Self:
        folders = self.real_folders
        lists = "disk_folders" + " with spare_folders" * bool(self.spare_folders)
        real = real_paths(folders)
        if len({real.get(folder, folder) for folder in folders}) < len(folders):
            raise ValueError(f"{lists} lists one folder twice")
        simulated = real_path(self.data / "disks")
        if not self.disk_folders and any(simulated in each.parents for each in real.values()):
            raise ValueError(f"spare_folders must lie outside {simulated}")
        if self.power_driver and not self.disk_folders:
            raise ValueError("power_driver needs disk_folders")
        for each in self.never_sleep:
            if isinstance(each, Path) and each not in folders:
                raise ValueError(f"never_sleep names {each}, which is not in {lists}")
        if self.devices and (len(self.devices) != len(folders) or not self.disk_folders):
            raise ValueError(
                f"devices lists {len(self.devices)} and {lists} {len(folders)}; "
                "each folder needs its device, in the same order"
            )
        if self.disk_folders and len(self.disk_sizes) not in (
            0,
            len(self.disk_folders),
            len(folders),
        ):
            raise ValueError(
                f"disk_sizes lists {len(self.disk_sizes)} and {lists} {len(folders)}; "
                "each folder needs its size, in the same order"
            )
        return self

    @property
    def all_s3_keys(self) -> list[S3Key]:
        if not (self.s3_access_key and self.s3_secret_key):
            return self.s3_keys
        # Not validated, since s3_access_key takes any text.
        pair = S3Key.model_construct(
            access_key=self.s3_access_key,
            secret_key=self.s3_secret_key,
            role="full",
            buckets=(EVERY_BUCKET,),
        )
        return [pair, *self.s3_keys]

    @property
    def bucket_access(self) -> BucketAccess:
        """An open REST port must not give away what the S3 keys guard."""
        without_token: BucketAccess = "list" if _is_loopback(self.host) else "off"
        return self.buckets_over_rest or ("read" if self.token else without_token)

    @property
    def real_folders(self) -> list[Path]:
        """In the order of `devices` and `disk_sizes`."""
        return [*self.disk_folders, *self.spare_folders]

    @property
    def reads_smart(self) -> bool:
        """A drive gets no command at all unless one of these two settings asks for that."""
        return bool(self.smart_minutes and (self.power_driver or self.devices))

    def store_options(self) -> Options:
        return Options(
            code=self.code,
            layout=self.layout,
            disk_bytes=None if self.disk_size is None else int(self.disk_size),
            policy=PolicySettings(
                self.policy,
                self.reserve,
                self.idle_seconds,
                spin_up_limit_watts=self.spin_up_limit_watts,
            ),
            drive=get_drive(self.drive, self.drives),
            scrub_interval_seconds=self.scrub_days * 24 * 3600,
            disk_timeout=self.disk_timeout,
            cache_bytes=int(self.cache_size),
        )


class _Variables(BaseSettings, Settings):
    model_config = SettingsConfigDict(env_prefix="COLDSPIN_", env_ignore_empty=True)


def load_settings(flags: Mapping[str, Any], config: Mapping[str, Any]) -> Settings:
    """A flag whose value is None was not given."""
    try:
        variables = EnvSettingsSource(_Variables)()
    except ValueError as error:
        raise SettingsError(f"bad COLDSPIN_* variable: {error}") from None
    given = {name: value for name, value in flags.items() if value is not None}
    return settings_of({**config, **variables, **given})


def settings_of(values: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise SettingsError("; ".join(map(_explain, error.errors()))) from None


def _explain(problem: Mapping[str, Any]) -> str:
    name = ".".join(map(str, problem["loc"]))
    message = problem["msg"].removeprefix("Value error, ")
    if name == "data" and problem["type"] == "missing":
        return "no data folder: pass --data DIR, or set COLDSPIN_DATA"
    if problem["type"] == "extra_forbidden":
        known = S3Key if problem["loc"][0] == "s3_keys" else Settings
        close = difflib.get_close_matches(name.removeprefix("s3_keys"), known.model_fields, n=1)
        return f"unknown setting {name}" + (f" (did you mean {close[0]}?)" if close else "")
    if not name:
        return str(message)
    is_shown = problem["loc"][0] not in SECRET_SETTINGS and not isinstance(problem["input"], dict)
    value = f" {problem['input']!r}" if is_shown else ""
    return f"bad {name}{value}: {message}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
