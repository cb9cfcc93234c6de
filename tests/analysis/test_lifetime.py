import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from coldspin import analysis
from coldspin.analysis import AnalysisError, Rates
from coldspin.codecs import get_code
from tests.analysis import brute

HOURS_A_YEAR = 8766


def years(name, rates=None, **options):
    return analysis.years_to_data_loss(analysis.spectrum(get_code(name), **options), rates)


def birth_and_death_years(n, k, rates):
    """The textbook passage time from 0 to n - k + 1 failures, in exact fractions."""
    failure = Fraction(rates.failure_rate)
    odds = failure * Fraction(rates.rebuild_hours) / HOURS_A_YEAR
    weights = [math.comb(n, failed) * odds**failed for failed in range(n - k + 1)]
    return sum(sum(weights[: i + 1]) / (w * (n - i) * failure) for i, w in enumerate(weights))


def years_over_every_set(code, rates):
    """The chain with one state for each correctable set of failed disks."""
    sets = (at for size in range(code.n - code.k + 1) for at in combinations(range(code.n), size))
    states = [frozenset(at) for at in sets if not brute.is_dependent(code.H, at, code.field_bits)]
    index = {state: row for row, state in enumerate(states)}
    leaving = np.zeros((len(states), len(states)))
    for state, row in index.items():
        for disk in range(code.n):
            rate = HOURS_A_YEAR / rates.rebuild_hours if disk in state else rates.failure_rate
            leaving[row, row] += rate
            if state ^ {disk} in index:
                leaving[row, index[state ^ {disk}]] -= rate
    return np.linalg.solve(leaving, np.ones(len(states)))[0]


@pytest.mark.parametrize("rates", [Rates(), Rates(1e-6, 0.001), Rates(5, 4000)])
@pytest.mark.parametrize(("n", "k"), [(2, 1), (8, 6), (36, 27), (255, 240)])
def test_reed_solomon_matches_the_closed_form(n, k, rates):
    found = years(f"rs-{n}-{k}", rates)
    assert found.exact
    assert found.value == pytest.approx(float(birth_and_death_years(n, k, rates)), rel=1e-12)


@pytest.mark.parametrize("hours", [24, 240])
@pytest.mark.parametrize("name", ["ldpc-10-5-gf8", "lrc-6-2-2", "lrc-7-3-1", "lrc-5-2-0"])
def test_counting_failures_comes_near_the_chain_over_every_set(name, hours):
    # Rarer failures would leave the reference's linear system without a correct digit.
    rates = Rates(1, hours)
    expected = years_over_every_set(get_code(name), rates)
    assert years(name, rates).value == pytest.approx(
        expected, rel=rates.failure_rate * hours / HOURS_A_YEAR
    )


def test_a_sampled_spectrum_gives_an_interval_around_the_exact_years():
    sampled = years("lrc-12-2-2", exact_limit=1000, samples=5000)
    assert not sampled.exact
    assert sampled.low < years("lrc-12-2-2").value < sampled.high < 1.5 * sampled.low


def test_years_past_any_float_are_infinite():
    assert years("rs-200-100").value == math.inf


@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf])
def test_rates_are_checked(bad):
    with pytest.raises(AnalysisError, match="failure rate"):
        Rates(failure_rate=bad)
    with pytest.raises(AnalysisError, match="hours for a rebuild"):
        Rates(rebuild_hours=bad)
