"""The choice of policy and its tunables. docs/energy.md says what each policy does."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from coldspin import ColdspinError

PolicyName = Literal["coded", "deep", "timer", "always-on"]
POLICY_NAMES: tuple[str, ...] = get_args(PolicyName)


@dataclass(frozen=True)
class PolicySettings:
    """Times are simulated seconds."""

    name: str = "coded"
    # Further failures that the spinning disks must bear with no wake.
    reserve: int = 0
    # `timer`: how long a disk idles before it sleeps. `deep`: the quiet spell, with no read.
    idle_seconds: float = 600.0
    # `deep`: the share of the always-on energy that it may spend beyond an idle timer's.
    allowance_share: float = 0.02
    # How long disks keep spinning after a spin-up, or after a write to all of them.
    linger_seconds: float = 60.0
    # How long the policy leaves alone a disk that the operator woke.
    operator_wake_seconds: float = 3600.0
    # Demand this old counts 1/e towards a disk's heat.
    heat_seconds: float = 600.0
    # The sustained share of its time that a disk can be busy before reads queue up.
    max_utilisation: float = 0.7
    spin_up_limit_watts: float = 900.0
    # While requests arrive, the policy looks at the array no more often than this.
    step_seconds: float = 10.0

    def __post_init__(self) -> None:
        if self.name not in POLICY_NAMES:
            raise ColdspinError(f"unknown policy {self.name!r}: use {', '.join(POLICY_NAMES)}")
        if self.reserve < 0:
            raise ColdspinError(f"the reserve must be 0 or more, not {self.reserve}")
        for name, value in vars(self).items():
            if name not in ("name", "reserve") and not 0 < value < math.inf:
                raise ColdspinError(f"{name} must be a number above 0, not {value}")
