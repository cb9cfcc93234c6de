"""What the store says of itself: its health, its space and its work. Touches no disk."""

from coldspin.store.status._health import Diagnosis, Health, HealthLog
from coldspin.store.status._overview import (
    DiskFacts,
    Losses,
    Overview,
    Paces,
    disk_facts,
    losses,
    overview,
)

__all__ = [
    "Diagnosis",
    "DiskFacts",
    "Health",
    "HealthLog",
    "Losses",
    "Overview",
    "Paces",
    "disk_facts",
    "losses",
    "overview",
]
