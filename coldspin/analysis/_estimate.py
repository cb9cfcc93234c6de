from dataclasses import dataclass
from math import comb, sqrt

from coldspin.analysis._errors import check_range

_Z_95 = 1.959964


@dataclass(frozen=True, slots=True)
class Estimate:
    """A number that is exact, or sampled with a 95% interval from `low` to `high`."""

    value: float
    low: float
    high: float
    exact: bool


def exactly(value: float) -> Estimate:
    return Estimate(value, value, value, exact=True)


def sampled_mean(mean: float, variance_of_mean: float) -> Estimate:
    margin = _Z_95 * sqrt(variance_of_mean)
    return Estimate(mean, mean - margin, mean + margin, exact=False)


def sampled_share(hits: int, samples: int) -> Estimate:
    """Wilson's interval with the continuity correction, which holds up with few or no hits."""

    def lower(count: int) -> float:
        if count == 0:
            return 0.0
        shifted, square = count - 0.5, _Z_95**2
        spread = _Z_95 * sqrt(shifted * (1 - shifted / samples) + square / 4)
        return (shifted + square / 2 - spread) / (samples + square)

    return Estimate(hits / samples, lower(hits), 1 - lower(samples - hits), exact=False)


def erasure_chances(n: int, delta: float) -> list[float]:
    """The chance of each number of erasures, when each position is erased with chance `delta`."""
    check_range("the erasure probability", delta, 0, 1)
    return [comb(n, v) * delta**v * (1 - delta) ** (n - v) for v in range(n + 1)]


def describe(estimate: Estimate) -> str:
    """A sampled figure is marked, and followed by its interval."""
    if estimate.exact:
        is_count = isinstance(estimate.value, int)
        return f"{estimate.value:,}" if is_count else f"{estimate.value:.3g}"
    margin = max(estimate.high - estimate.value, estimate.value - estimate.low)
    if margin < estimate.value / 20:
        return f"~{estimate.value:.3g} ± {margin:.2g}"
    return f"~{estimate.value:.3g} ({estimate.low:.3g} to {estimate.high:.3g})"
