"""The mean time to data loss, from a Markov chain on the number of failed disks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from coldspin.analysis._errors import check_range
from coldspin.analysis._estimate import Estimate
from coldspin.analysis._spectrum import Spectrum

_HOURS_A_YEAR = 365.25 * 24


@dataclass(frozen=True, slots=True)
class Rates:
    """Failures of one disk in a year, and the mean time from one to the end of its rebuild."""

    failure_rate: float = 0.02
    rebuild_hours: float = 24

    def __post_init__(self) -> None:
        check_range("the failure rate", self.failure_rate, 1e-6, 1000)
        check_range("the hours for a rebuild", self.rebuild_hours, 0.001, 1_000_000)


def years_to_data_loss(spectrum: Spectrum, rates: Rates | None = None) -> Estimate:
    """The mean years from a whole array to an uncorrectable pattern; `inf` if past any float.

    Disks fail and are rebuilt independently, after exponential times. The correctable patterns of
    one size are taken as equally likely, which is exact for an MDS code and otherwise holds while
    rebuilds are much quicker than failures. `exact` tells whether the spectrum was.
    """
    shares = [spectrum.block_error(erasures) for erasures in range(len(spectrum.counts))]
    cases = zip(*[(share.value, share.low, share.high) for share in shares], strict=True)
    years = [_years(lost, rates or Rates()) for lost in cases]
    return Estimate(years[0], min(years), max(years), all(share.exact for share in shares))


def _years(lost: Sequence[float], rates: Rates) -> float:
    """`lost[v]` is the share of the patterns of v erasures that cannot be corrected.

    From the most failures down, it finds how long the chain stays at or above each state, and the
    chance that the stay ends in loss. No term is subtracted, so rare losses keep their precision.
    """
    n = len(lost) - 1
    stay = doom = 0.0
    for failed in reversed(range(lost.index(1))):
        failures = (n - failed) * rates.failure_rate / (1 - lost[failed])
        borne = failures * (1 - lost[failed + 1])
        fatal = failures * (lost[failed + 1] - lost[failed]) + borne * doom
        if not (leaving := fatal + failed * _HOURS_A_YEAR / rates.rebuild_hours):
            return math.inf
        stay, doom = (1 + borne * stay) / leaving, fatal / leaving
    return stay
