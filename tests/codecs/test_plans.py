"""What a plan reads, what it costs and what it says of itself."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from coldspin.codecs import Code, Operations, UnrecoverableError, get_code
from tests.codecs.reference import codeword, fresh, random_code, random_data

LDPC = get_code("ldpc-36-27")


def test_one_lost_disk_reads_eleven():
    assert {len(LDPC.plan([lost]).sources) for lost in range(36)} == {11}


def fewest_reads(code, erased, wanted):
    """By trying every set of survivors, smallest first."""
    survivors = sorted(set(range(code.n)) - set(erased))
    for count in range(len(survivors) + 1):
        for unread in itertools.combinations(survivors, len(survivors) - count):
            if code.can_recover([*erased, *unread], wanted):
                return count
    return None


@pytest.mark.parametrize("wanted_count", [1, 2])
def test_reads_are_near_the_fewest_possible(wanted_count):
    code, chooser = random_code(16, 9, 8, 0.35, seed=5), random.Random(0)
    excess = []
    for _ in range(40):
        erased = chooser.sample(range(16), chooser.randint(2, 5))
        wanted = erased[:wanted_count]
        if code.can_recover(erased, wanted):
            reads = len(code.plan(erased, wanted).sources)
            excess.append(reads - fewest_reads(code, erased, wanted))
    assert len(excess) > 20
    assert max(excess) <= 1
    assert np.mean(excess) < 0.15


def test_a_check_free_of_other_erasures_is_always_found():
    chooser, found = random.Random(0), 0
    for _ in range(200):
        wanted, *others = chooser.sample(range(36), 5)
        if any(check[wanted] and not check[others].any() for check in LDPC.H):
            assert len(LDPC.plan([wanted, *others], [wanted]).sources) == 11
            found += 1
    assert found > 50


@pytest.mark.long
def test_peeling_fails_on_27_patterns_of_three():
    code = fresh(LDPC)
    stages = [code.plan(erased).stage for erased in itertools.combinations(range(36), 3)]
    assert (stages.count("ml"), stages.count("bp")) == (27, 7140 - 27)


def test_stage_of_reed_solomon_and_of_an_empty_plan():
    code = get_code("rs-6-4")
    assert code.plan([0]).stage == "ml"
    empty = code.plan([0, 1, 2], want=[5])
    assert (empty.stage, empty.sources, empty.targets) == ("bp", (), ())
    assert empty.operations.total == 0
    assert empty.run({}).shape == (0, 0)


@pytest.mark.parametrize(
    ("checks", "erased", "expected"),
    [
        # x0 = x1 + x2 + x3
        ([[1, 1, 1, 1]], [0], Operations(2, 0, 0)),
        # x0 = 2 x1 + 3 x2 + x3
        ([[1, 2, 3, 1]], [0], Operations(2, 2, 0)),
        # x0 = (x1 + x2 + x3) / 7
        ([[7, 1, 1, 1]], [0], Operations(2, 1, 1)),
        # x3 = x0 + 2 x1 + 3 x2, then x4 = x0 + 5 x3
        ([[1, 2, 3, 1, 0], [1, 0, 0, 5, 1]], [3, 4], Operations(3, 3, 0)),
    ],
)
def test_operations_of_systems_small_enough_to_count_by_eye(checks, erased, expected):
    operations = Code(checks).plan(erased).operations
    assert operations == expected
    assert operations.total == expected.additions + expected.multiplications + expected.inversions


def test_ldpc_takes_far_fewer_multiplications_than_reed_solomon():
    def multiplications(code, erased):
        return code.plan(erased).operations.multiplications

    rs, chooser = get_code("rs-36-27"), random.Random(0)
    assert multiplications(LDPC, range(27, 36)) < multiplications(rs, range(27, 36)) / 2
    patterns = [chooser.sample(range(27), 5) for _ in range(50)]
    ours, theirs = (sum(multiplications(c, erased) for erased in patterns) for c in (LDPC, rs))
    assert ours < 0.7 * theirs


def test_a_determined_shard_is_planned_among_lost_ones():
    outside_first_check = np.flatnonzero(LDPC.H[0] == 0).tolist()
    inside = int(np.flatnonzero(LDPC.H[0])[0])
    erased = [inside, *outside_first_check]
    assert len(LDPC.plan(erased, want=[inside]).sources) == 11
    with pytest.raises(UnrecoverableError, match="cannot recover positions") as refusal:
        LDPC.plan(erased)
    assert inside not in refusal.value.positions


def test_absent_positions_are_neither_read_nor_counted():
    code = get_code("rs-8-5")
    plan = code.plan([5], absent=[2, 3, 4])
    assert (plan.sources, plan.operations) == ((0, 1), Operations(1, 0, 0))
    assert code.plan([0, 2, 3, 4], absent=[2, 3, 4]).targets == (0,)


def test_plans_are_cached_up_to_a_bound():
    code = fresh(get_code("rs-36-27"))
    first = code.plan([3, 1])
    assert code.plan({1, 3}) is first
    for erased in itertools.islice(itertools.combinations(range(36), 3), 2100):
        code.plan(erased)
    assert code.plan([1, 3]) is not first


def test_threads_share_a_code_and_its_plans():
    code = fresh(LDPC)
    word = codeword(code, random_data(code, 30_000))

    def decode_correctly(seed):
        erased = sorted(random.Random(seed % 20).sample(range(36), 5))
        return np.array_equal(code.plan(erased).run(word), word[erased])

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(decode_correctly, range(200)))
