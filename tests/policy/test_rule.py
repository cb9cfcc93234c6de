"""The rule's own algebra against the codec's rank, by brute force."""

import random
from itertools import combinations

import pytest

from coldspin.codecs import get_code
from coldspin.disk_sim.model._masks import mask_of, members
from coldspin.policy._cheap_sets import cheap_sets
from coldspin.policy._rule import SleepRule
from coldspin.policy._shapes import Shape
from tests.policy.rig import landing


def whole(name):
    code = get_code(name)
    return Shape(code, tuple(range(code.n)))


def bears(shape, erased, more):
    lost = shape.positions(erased)
    others = shape.positions(~erased)
    return all(shape.code.can_recover([*lost, *extra]) for extra in combinations(others, more))


def test_the_margin_of_a_small_code_is_exact_for_every_pattern():
    home = whole("ldpc-10-5")
    rule = SleepRule(home, [], reserve=0)
    for erased in range(1 << 10):
        margin = rule.margin(erased)
        assert margin == -1 or bears(home, erased, margin)
        assert margin >= 3 or not bears(home, erased, margin + 1)


@pytest.mark.parametrize("count", [4, 5, 6, 7, 8, 9, 10])
def test_the_margin_of_the_default_code_is_exact_up_to_three(count):
    home, chance = whole("ldpc-36-27"), random.Random(count)
    for _ in range(3):
        erased = mask_of(chance.sample(range(36), count))
        margin = SleepRule(home, [], reserve=0).margin(erased)
        assert margin == -1 or bears(home, erased, margin)
        assert margin == 3 or not bears(home, erased, margin + 1)


@pytest.mark.parametrize("name", ["ldpc-36-27", "rs-20-15"])
@pytest.mark.parametrize("reserve", [0, 1])
def test_a_greedy_set_is_allowed_and_cannot_grow(name, reserve):
    home, chance = whole(name), random.Random(reserve)
    n = home.code.n
    for _ in range(10):
        shapes = [landing(chance.sample(range(n), chance.randint(6, 15))) for _ in range(20)]
        rule, lost = SleepRule(home, shapes, reserve), mask_of(chance.sample(range(n), 2))
        order = chance.sample(members(rule.all_disks & ~lost), n - 2)
        chosen = rule.extend(lost, 0, order)

        def is_allowed(stopped, shapes=shapes, lost=lost):
            return all(bears(shape, lost | stopped, reserve) for shape in (*shapes, home))

        assert chosen
        assert is_allowed(chosen)
        assert rule.objection(lost, chosen) is None
        for disk in members(mask_of(order) & ~chosen):
            assert not is_allowed(chosen | 1 << disk)
            assert rule.objection(lost, chosen | 1 << disk)


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("ldpc-36-27", {1: 11, 6: 6 * 11, 9: 177}),
        ("ldpc-36-27-sleep", {9: 9 * 15}),
        ("lrc-27-5-4", {5: 27, 9: 9 * 15}),
    ],
)
def test_cheap_sets_are_cheap_and_state_the_helpers_that_reads_will_use(name, totals):
    code = get_code(name)
    cheap = cheap_sets(code)

    def planned(sleepers):
        return {disk: mask_of(code.plan(sleepers, want=[disk]).sources) for disk in sleepers}

    for order in cheap.orders:
        assert cheap.helpers(mask_of(order)) == planned(order)
    for count, total in totals.items():
        helpers = (planned(order[:count]).values() for order in cheap.orders)
        assert min(sum(map(int.bit_count, each)) for each in helpers) == total


def test_a_shape_needs_a_different_disk_for_each_position():
    with pytest.raises(ValueError, match="a disk each"):
        Shape(get_code("rs-3-1"), (0, 1, 1))
