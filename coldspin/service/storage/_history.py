"""Energy and sleep over the last hour, day and month, each in steps of its own. No I/O.

Times are simulated seconds, on an axis that goes on from one run to the next.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from coldspin.store import MAX_DISKS

Span = Literal["hour", "day", "month"]

# The seconds in a step, and the steps that are kept.
STEPS: dict[Span, tuple[int, int]] = {"hour": (60, 60), "day": (900, 96), "month": (21600, 120)}

_Amount = Annotated[float, Meta(ge=0, le=1e18)]
_ByDisk = Annotated[list[_Amount], Meta(max_length=MAX_DISKS)]


class Step(Struct):
    """`seconds` is the part of it that the daemon ran."""

    seconds: _Amount = 0.0
    used_joules: _Amount = 0.0
    baseline_joules: _Amount = 0.0
    asleep_seconds: _ByDisk = []
    # Failed or drained.
    out_seconds: _ByDisk = []

    def add(self, other: "Step", share: float) -> None:
        self.seconds += share * other.seconds
        self.used_joules += share * other.used_joules
        self.baseline_joules += share * other.baseline_joules
        self.asleep_seconds = _sum(self.asleep_seconds, other.asleep_seconds, share, 0.0)
        # A disk that joins or leaves in a step was out for the rest of it.
        before = self.seconds - share * other.seconds
        self.out_seconds = _sum(self.out_seconds, other.out_seconds, share, before, other.seconds)


class History(Struct):
    end: _Amount = 0.0
    # By the number of each step on the axis.
    steps: dict[Span, dict[int, Step]] = field(default_factory=dict)

    def extend(self, stretch: Step) -> None:
        """A stretch that crosses steps is shared among them by time."""
        start, self.end = self.end, self.end + stretch.seconds
        for span, (length, _) in STEPS.items():
            steps, numbers = self.steps.setdefault(span, {}), self.numbers(span)
            for number in range(max(numbers.start, int(start // length)), numbers.stop):
                overlap = min(self.end, (number + 1) * length) - max(start, number * length)
                if overlap > 0:
                    steps.setdefault(number, Step()).add(stretch, overlap / stretch.seconds)
            for number in [each for each in steps if each not in numbers]:
                del steps[number]

    def numbers(self, span: Span) -> range:
        length, count = STEPS[span]
        last = int(self.end // length)
        return range(last - count + 1, last + 1)


def _sum(
    old: Sequence[float],
    new: Sequence[float],
    share: float,
    old_default: float,
    new_default: float = 0.0,
) -> list[float]:
    count = max(len(old), len(new))
    old = [*old, *[old_default] * (count - len(old))]
    new = [*new, *[new_default] * (count - len(new))]
    return [before + share * more for before, more in zip(old, new, strict=True)]
