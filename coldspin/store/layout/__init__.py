"""Where rows go, what disks can hold, and the parity equations. Pure."""

from coldspin.store.layout._equations import disagreements
from coldspin.store.layout._placement import (
    MAX_LOG_DATA_DISKS,
    Geometry,
    Placement,
    home_shape,
    landing_shape,
)
from coldspin.store.layout._space import CAPACITY_SHARE, TAIL_BYTES, WRITE_SHARE, Limits

__all__ = [
    "CAPACITY_SHARE",
    "MAX_LOG_DATA_DISKS",
    "TAIL_BYTES",
    "WRITE_SHARE",
    "Geometry",
    "Limits",
    "Placement",
    "disagreements",
    "home_shape",
    "landing_shape",
]
