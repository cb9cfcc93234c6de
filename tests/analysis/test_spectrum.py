from fractions import Fraction
from itertools import combinations, permutations, product
from math import comb

import numpy as np
import pytest

from coldspin import analysis
from coldspin.analysis._estimate import sampled_share
from coldspin.codecs import get_code
from tests.analysis import brute
from tests.codecs.reference import random_code


def values(spectrum):
    assert all(count.exact for count in spectrum.counts)
    return [count.value for count in spectrum.counts]


@pytest.mark.parametrize("seed", range(12))
def test_exact_spectra_agree_with_brute_force(seed):
    code = random_code(9, 3 + seed % 3, 2, 0.45 + seed / 25, seed)
    failures = {
        "bp": brute.defeats_peeling,
        "hybrid": lambda matrix, columns: brute.is_dependent(matrix, columns, 2),
        "mds": lambda matrix, columns: len(columns) > len(matrix),
    }
    for decoder, fails in failures.items():
        expected = [len(brute.sets_where(code.H, size, fails)) for size in range(10)]
        assert values(analysis.spectrum(code, decoder)) == expected


def test_the_spectra_of_the_default_code():
    code = get_code("ldpc-36-27")
    bp, hybrid = analysis.spectrum(code, "bp"), analysis.spectrum(code)
    assert values(bp)[:9] == [0, 0, 0, 27, 1332, 32382, 504000, 5133384, comb(36, 8)]
    assert bp.error_probability(0.02).value == pytest.approx(3.0e-4, rel=0.01)
    assert values(hybrid)[:7] == [0] * 6 + [63]
    assert hybrid.error_probability(0.02).exact
    assert (hybrid.error_probability(0).value, hybrid.error_probability(1).value) == (0, 1)


@pytest.mark.parametrize(("name", "expected"), [("rs-20-15", 1.95e-6), ("rs-36-27", 1.62e-9)])
def test_reed_solomon_error_probability(name, expected):
    found = analysis.spectrum(get_code(name)).error_probability(0.02)
    assert found.exact
    assert found.value == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("decoder", ["bp", "hybrid"])
def test_samples_are_marked_and_their_intervals_hold_the_truth(decoder):
    code = get_code("ldpc-36-27-j2-gf16")
    truth = analysis.spectrum(code, decoder)
    held = []
    for seed in range(40):
        found = analysis.spectrum(code, decoder, exact_limit=50_000, samples=3000, seed=seed)
        first = next(v for v, count in enumerate(truth.counts) if count.value)
        assert found.counts[: first + 1] == truth.counts[: first + 1]
        assert not found.counts[7].exact
        assert not found.error_probability(0.1).exact
        held += [
            found.counts[v].low <= truth.counts[v].value <= found.counts[v].high for v in (6, 7)
        ]
        assert found.block_error(7).high - found.block_error(7).low < 0.04
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize("truth", [0.0005, 0.004, 0.02, 0.3, 0.99])
def test_an_interval_holds_the_truth_95_times_in_100_even_with_few_hits(truth):
    shares = {hits: sampled_share(hits, 300) for hits in range(301)}
    covering = [hits for hits, share in shares.items() if share.low <= truth <= share.high]
    assert sum(comb(300, h) * truth**h * (1 - truth) ** (300 - h) for h in covering) >= 0.95


def test_the_bounds_for_the_papers_figure():
    bounds = analysis.ensemble_bounds(36, 3, 12, field_bits=5)
    expected = {4: (1.602e-5, 3.177e-4, 0.3504), 8: (0.02789, 0.05345, 8.961)}
    for erasures, figures in expected.items():
        row = bounds[erasures - 1]
        assert row.erasures == erasures
        assert tuple(map(float, (row.stopping, row.spectral, row.liva))) == pytest.approx(
            figures, rel=1e-3
        )


def test_the_papers_bound_is_the_union_bound_over_a_whole_ensemble():
    strip = analysis.gallager(8, 1, 4)
    shuffles = {strip[:, order].tobytes() for order in permutations(range(8))}
    members = [np.vstack([strip, np.frombuffer(s, np.uint8).reshape(2, 8)]) for s in shuffles]

    def is_fatal(base, columns):
        return brute.is_stopping(base, columns) and base[:, columns].any(axis=1).sum() < len(
            columns
        )

    fatal = {w: sum(len(brute.sets_where(b, w, is_fatal)) for b in members) for w in (2, 3, 4)}
    union = sum(count * comb(8 - w, 4 - w) for w, count in fatal.items())
    assert analysis.ensemble_bounds(8, 2, 4)[3].stopping == Fraction(
        union, len(members) * comb(8, 4)
    )


def test_the_other_bounds_count_the_words_within_the_erasures():
    """For two erasures over GF(4), by summing over every labelling of the two columns."""
    times = brute.products(2)
    bounds = analysis.ensemble_bounds(6, 2, 3, field_bits=2)[1]
    words = [word for word in product(range(4), repeat=2) if any(word)]

    def satisfied(word, chance_of):
        pairs = product(range(4), repeat=2)
        return sum(chance_of(a, b) for a, b in pairs if times[a][word[0]] == times[b][word[1]])

    def independent(a, b):
        return Fraction(1, 6 if a else 2) * Fraction(1, 6 if b else 2)

    def labelled(a, b):
        return Fraction(bool(a and b), 9)

    assert bounds.liva == sum(satisfied(word, independent) ** 4 for word in words) / 3
    share_a_row = Fraction(2 * len(list(combinations(range(3), 2))), comb(6, 2))
    assert bounds.spectral == sum((share_a_row * satisfied(w, labelled)) ** 2 for w in words) / 3
