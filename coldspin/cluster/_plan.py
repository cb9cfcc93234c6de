"""The short file that describes a cluster."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    IPvAnyAddress,
    ValidationError,
    field_validator,
    model_validator,
)

from coldspin.swift_backend import ClusterError

BACKEND_SERVICES = ("object", "container", "account", "rsync", "memcached", "shelf")

Name = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9-]{0,39}$")]
Sections = dict[str, dict[str, str | bool | int | float]]

_POLICY = re.compile(r"copies-([1-9])|ec-([2-9]|[12][0-9])-([1-9])")
_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


@dataclass(frozen=True)
class Policy:
    """`needed` of an object's `pieces`, each on another machine, are enough to read it."""

    name: str
    pieces: int
    needed: int

    @classmethod
    def named(cls, name: str) -> Self:
        match = _POLICY.fullmatch(name)
        if not match:
            raise ValueError(f"{name!r} is not a policy such as copies-3 or ec-4-2")
        if match[1]:
            return cls(name, int(match[1]), 1)
        return cls(name, int(match[2]) + int(match[3]), int(match[2]))

    @property
    def is_coded(self) -> bool:
        return self.needed > 1

    @property
    def quorum(self) -> int:
        """The pieces that Swift stores before it acknowledges a write."""
        return self.needed + 1 if self.is_coded else (self.pieces + 1) // 2


class Machine(BaseModel):
    model_config = _STRICT

    address: IPvAnyAddress
    public_address: IPvAnyAddress | None = None
    weight: float = Field(1, ge=0, le=1e9)

    @model_validator(mode="before")
    @classmethod
    def _from_an_address(cls, value: object) -> object:
        return {"address": value} if isinstance(value, str) else value

    @field_validator("address", "public_address", mode="before")
    @classmethod
    def _as_text(cls, value: object) -> object:
        if isinstance(value, int):
            raise ValueError('it takes an address such as "10.0.0.1"')
        return value

    @field_validator("address")
    @classmethod
    def _reachable(cls, address: Any) -> Any:
        if address.is_unspecified or address.is_multicast:
            raise ValueError("it must be the address at which the other machines reach this one")
        return address


class Plan(BaseModel):
    model_config = _STRICT

    machines: dict[Name, Machine] = Field(min_length=1, max_length=1000)
    policies: list[str] = Field(["copies-3"], min_length=1)
    accounts: list[Name] = Field(["main"], min_length=1)
    port: int = Field(8080, ge=1, le=65535)
    backend_port: int = Field(6200, ge=1, le=65535 - len(BACKEND_SERVICES))
    read_affinity: bool = True
    memcached: bool = True
    partition_power: int = Field(10, ge=2, le=20)
    heal_seconds: float = Field(60, ge=0.5, le=3600)
    sweep_seconds: float = Field(3600, ge=0.5, le=12 * 3600)
    expiry_seconds: float = Field(3600, ge=0, le=24 * 3600)
    swift: dict[str, Sections] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        addresses = [str(machine.address) for machine in self.machines.values()]
        for kind, items in (
            ("address", addresses),
            ("policy", self.policies),
            ("account", self.accounts),
        ):
            (item, count), *_ = Counter(items).most_common(1)
            if count > 1:
                raise ValueError(f"the {kind} {item} is listed twice")
        if len({machine.address.is_loopback for machine in self.machines.values()}) > 1:
            raise ValueError("the other machines cannot reach one with a loopback address")
        if self.port - self.backend_port in range(len(BACKEND_SERVICES)):
            raise ValueError(f"port {self.port} is one of the backend's {len(BACKEND_SERVICES)}")
        for policy in map(Policy.named, self.policies):
            if policy.pieces > len(self.working):
                raise ValueError(
                    f"the policy {policy.name} needs {policy.pieces} machines with a weight, "
                    f"and there are {len(self.working)}"
                )
        return self

    @property
    def working(self) -> list[str]:
        return [name for name, machine in self.machines.items() if machine.weight]

    def port_of(self, service: str) -> int:
        return (
            self.port if service == "proxy" else self.backend_port + BACKEND_SERVICES.index(service)
        )

    def host_of(self, machine: str, service: str) -> str:
        facts = self.machines[machine]
        return str((service == "proxy" and facts.public_address) or facts.address)

    def endpoint(self, machine: str, service: str) -> str:
        """Where other machines reach it."""
        facts = self.machines[machine]
        is_public = service == "proxy" and facts.public_address
        host = facts.public_address if is_public and not is_public.is_unspecified else facts.address
        return f"{f'[{host}]' if ':' in str(host) else host}:{self.port_of(service)}"


def plan_of(values: Mapping[str, Any], source: str) -> Plan:
    try:
        return Plan.model_validate(values)
    except ValidationError as error:
        raise ClusterError(f"{source}: {'; '.join(map(_explain, error.errors()[:5]))}") from None


def _explain(problem: Mapping[str, Any]) -> str:
    name = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        return f"unknown setting {name}"
    if problem["type"] == "string_pattern_mismatch":
        message = "a name has up to 40 lower-case letters, digits and hyphens"
    if name == "machines" and problem["type"] in ("missing", "dict_type"):
        message = 'list them under [machines], each as name = "address"'
    return f"{name}: {message}" if name else str(message)
