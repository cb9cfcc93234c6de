from itertools import combinations

import numpy as np
import pytest

from coldspin import analysis
from coldspin.analysis import _sleep
from coldspin.codecs import get_code
from tests.codecs.reference import over_field, random_code


def helpers_by_galois(code, sleepers):
    others = [at for at in range(code.n) if at not in sleepers]
    solved = np.asarray(over_field(code, code.H[:, [*sleepers, *others]]).row_reduce())
    assert np.array_equal(solved[:, : len(sleepers)], np.eye(len(sleepers)))
    return tuple(np.count_nonzero(solved, axis=1) - 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_finds_the_best_of_all_sets_and_none_is_under_the_floor(seed, monkeypatch):
    monkeypatch.setattr(_sleep, "_MAX_TRADES", 200)
    code = random_code(9, 5, 1 + seed % 4, 0.7, seed)
    means = [
        np.mean([len(code.plan(sleepers, [at]).sources) for at in sleepers])
        for sleepers in combinations(range(9), 4)
        if code.can_recover(sleepers)
    ]
    found = analysis.best_sleep_set(code)
    assert found.floor <= found.mean == min(means)
    assert found.helpers == helpers_by_galois(code, found.sleepers)


@pytest.mark.parametrize(
    ("name", "total", "floor"),
    [("ldpc-36-27", 176, 15), ("lrc-27-5-4", 135, 15), ("rs-36-27", 243, 27)],
)
def test_helpers_of_named_codes(name, total, floor):
    found = analysis.best_sleep_set(get_code(name))
    assert (sum(helpers_by_galois(get_code(name), found.sleepers)), found.floor) == (total, floor)


def test_the_sleep_code_peels_each_sleeper_from_fifteen():
    code = get_code("ldpc-36-27-sleep")
    found = analysis.best_sleep_set(code)
    plans = [code.plan(found.sleepers, [at]) for at in found.sleepers]
    assert [(len(plan.sources), plan.stage) for plan in plans] == [(15, "bp")] * 9
    assert found.mean == found.floor == 15
