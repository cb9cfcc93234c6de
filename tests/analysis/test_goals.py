import math
from itertools import combinations

import numpy as np
import pytest

from coldspin import analysis
from coldspin.analysis import AnalysisError, Budget, _sleep_base, design_code
from coldspin.analysis._distances import matrix_distance
from coldspin.analysis._groups import grouped_base, grouped_distance, unavoidable_loss
from coldspin.codecs import get_code
from coldspin.codecs._field import get_field
from tests.analysis import brute

GOALS = ["repair", "sleep", "reliability"]
SHAPES = [(2, 1), (5, 4), (7, 3), (9, 6), (10, 4)]


@pytest.fixture(autouse=True)
def _few_moves(monkeypatch):
    monkeypatch.setattr(_sleep_base, "_MOVES", 500)


def loss(code):
    return analysis.spectrum(code).error_probability(0.02).value


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("disks", "parity"), SHAPES)
def test_a_design_has_the_distance_asked_for_by_brute_force(disks, parity, goal):
    for distance in range(2, parity + 2):
        code = design_code(disks, goal, parity=parity, distance=distance, polish=0)
        assert (code.n, code.k) == (disks, disks - parity)
        assert brute.distance(code.H, 8) == code.minimum_distance >= distance


@pytest.mark.parametrize(("disks", "parity"), SHAPES[2:])
def test_the_formulas_for_groups_match_brute_force(disks, parity):
    for groups in range(1, min(parity, disks // 2) + 1):
        base = grouped_base(disks, parity, groups)
        sets = (at for size in range(1, parity + 1) for at in combinations(range(disks), size))
        borne = [0, *(len(at) for at in sets if analysis.is_weakly_proper(base[:, at]))]
        expected = 1 - math.fsum(0.2**size * 0.8 ** (disks - size) for size in borne)
        assert unavoidable_loss(disks, parity, groups, 0.2) == pytest.approx(expected)
        assert grouped_distance(disks, parity, groups) == analysis.ultimate_distance(base).distance


@pytest.mark.parametrize("seed", range(40))
def test_groups_with_any_labels_get_their_true_distance(seed):
    base = grouped_base(6 + seed % 3, 3 + seed % 2, 2)
    checks = base * np.random.default_rng(seed).integers(1, 16, size=base.shape, dtype=np.uint8)
    assert matrix_distance(checks, get_field(4), None) == brute.distance(checks, 4)


@pytest.mark.parametrize("disks", [12, 16, 24])
def test_each_design_is_the_best_of_the_three_at_its_goal(disks):
    repair, sleep, reliability = codes = [design_code(disks, goal, polish=0) for goal in GOALS]
    assert min(codes, key=lambda code: analysis.repair_reads(code).value) is repair
    assert min(codes, key=loss) is reliability
    assert loss(reliability) < 1.5 * loss(get_code(f"rs-{disks}-{reliability.k}"))
    found = analysis.best_sleep_set(sleep)
    assert found.mean == found.floor
    assert max(found.helpers) - min(found.helpers) <= 1


@pytest.mark.long
def test_one_design_beats_the_default_code_at_all_three():
    code, default = design_code(36, "sleep", groups=3, polish=0), get_code("ldpc-36-27")
    assert analysis.repair_reads(code).value == 10.5
    assert analysis.best_sleep_set(code).mean == 15
    assert code.minimum_distance == default.minimum_distance
    assert loss(code) < loss(default)


@pytest.mark.parametrize(("goal", "distance"), [("repair", 6), ("reliability", 17)])
def test_the_longest_designs_need_no_search(goal, distance):
    assert design_code(256, goal, budget=Budget(1e-9)).minimum_distance == distance


@pytest.mark.parametrize("goal", GOALS[:2])
def test_a_field_with_fewer_elements_than_disks_is_searched(goal):
    code = design_code(10, goal, distance=3, field_bits=3)
    assert code.field_bits == 3
    assert brute.distance(code.H, 3) == code.minimum_distance >= 3


@pytest.mark.parametrize(
    ("goal", "options", "cause"),
    [
        ("speed", {}, "repair, sleep or reliability"),
        ("repair", {"groups": 2}, "only sleep"),
        ("sleep", {"groups": 6}, "groups at distance 6 must be from 1 to 5, not 6"),
        ("sleep", {"distance": 11}, "with 9 parity disks must be from 2 to 10"),
    ],
)
def test_an_impossible_design_is_refused_with_the_reason(goal, options, cause):
    with pytest.raises(AnalysisError, match=cause):
        design_code(36, goal, **options)
