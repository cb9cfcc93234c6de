from itertools import combinations, product

import numpy as np
import pytest

from coldspin import analysis
from coldspin.analysis import AnalysisError, Budget, SearchLimitError, _labels
from coldspin.analysis._engine import Engine
from coldspin.codecs import get_code
from coldspin.codecs._field import get_field
from tests.analysis import brute

K5 = analysis.complete_graph(5)


@pytest.mark.parametrize("seed", range(12))
def test_the_tally_prices_every_pair_of_labels_as_brute_force_does(seed):
    checks = brute.random_matrix(8 * seed + 1, 2)
    row_x, row_y = np.flatnonzero(checks[:, 0])[:2].tolist()
    for size in range(2, min(checks.shape) + 1):
        sets = [(0, *rest) for rest in combinations(range(1, checks.shape[1]), size - 1)]
        weights = np.arange(1, len(sets) + 1, dtype=np.int64)
        costs, expected = np.zeros((2, 4, 4), dtype=np.int64)
        engine = Engine(checks, get_field(2))
        engine.tally(np.array(sets, np.uint8), weights, (0, row_x, row_y), costs)
        for x, y in product(range(4), repeat=2):
            checks[row_x, 0], checks[row_y, 0] = x, y
            expected[x, y] = weights @ [brute.is_dependent(checks, columns, 2) for columns in sets]
        assert np.array_equal(costs - costs[0, 0], expected - expected[0, 0])


@pytest.mark.parametrize("seed", range(1, 8))
def test_labels_reach_the_ultimate_distance_of_an_irregular_base(seed):
    base = np.hstack([brute.random_matrix(seed)] * 2)[:4, :9]
    base[:, -len(base) :] |= np.eye(len(base), dtype=np.uint8)
    code = analysis.search_labels(base, field_bits=4, polish=10, seed=seed)
    assert np.array_equal(code.H != 0, base)
    ultimate = analysis.ultimate_distance(base).distance
    assert brute.distance(code.H, 4) == code.minimum_distance == ultimate


@pytest.mark.parametrize("bits", range(2, 9))
def test_every_field_can_be_searched(bits):
    code = analysis.search_labels(analysis.complete_graph(4), field_bits=bits, distance=4)
    assert code.field_bits == bits
    assert code.minimum_distance >= 4


def test_sets_that_were_not_watched_are_still_repaired(monkeypatch):
    monkeypatch.setattr(_labels, "_WORTH_WATCHING", 10**9)
    code = analysis.search_labels(get_code("ldpc-36-27"), field_bits=5, polish=0)
    assert analysis.spectrum(code, exact_limit=10**6, samples=1).counts[5].value == 0


def test_the_seed_decides_the_labels():
    first, again, other = (analysis.search_labels(K5, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_polishing_lowers_the_patterns_at_the_distance():
    def patterns(polish):
        code = analysis.search_labels(get_code("ldpc-36-27-j2"), field_bits=5, polish=polish)
        return analysis.spectrum(code, exact_limit=10**6, samples=1).counts[5].value

    assert 756 <= patterns(200) < patterns(0)


def test_columns_move_only_if_the_last_cannot_be_the_parity():
    code = analysis.search_labels([[1, 1, 0, 0], [0, 1, 1, 1]])
    assert (code.H != 0).astype(int).tolist() == [[1, 0, 1, 0], [0, 1, 1, 1]]


def test_a_field_too_small_gives_up(monkeypatch):
    monkeypatch.setattr(_labels, "_MAX_REPAIR_MOVES", 50)
    with pytest.raises(SearchLimitError, match=r"gave up after 50 moves: distance 5 over GF\(4\)"):
        analysis.search_labels(K5, field_bits=2)
    assert analysis.search_labels(K5, field_bits=2, distance=3).minimum_distance >= 3


def test_a_label_search_stops_at_its_time_limit():
    with pytest.raises(SearchLimitError, match="time limit"):
        analysis.search_labels(get_code("ldpc-52-39"), field_bits=3, budget=Budget(0.1))


def test_impossible_requests_are_refused_with_the_reason():
    with pytest.raises(AnalysisError, match=r"ultimate distance, 5, not 6: columns \["):
        analysis.search_labels(K5, distance=6)
    with pytest.raises(AnalysisError, match="at most 2 can be"):
        analysis.search_labels([[1, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0]])
    with pytest.raises(AnalysisError, match="more columns than rows"):
        analysis.search_labels(np.eye(3, dtype=int))
    with pytest.raises(SearchLimitError, match="too dense"):
        analysis.search_labels(np.ones((9, 36), dtype=int))


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("disks", "parity", "distance"), [(2, 1, 2), (3, 1, 2), (5, 2, 3), (6, 3, 4), (36, 9, 7)]
)
def test_default_designs(disks, parity, distance):
    base = analysis.search_base(disks)
    assert base.shape == (parity, disks)
    assert np.ptp(base.sum(axis=1)) <= 1
    assert analysis.search_labels(base, polish=0).minimum_distance == distance
