"""Decoding succeeds exactly when linear algebra says that it can, and gives the right bytes."""

import itertools
import random

import numpy as np
import pytest

from coldspin.codecs import UnrecoverableError, get_code, list_codes
from tests.codecs.reference import (
    codeword,
    fresh,
    galois_parity,
    over_field,
    random_code,
    random_data,
    rank,
)

LDPC = get_code("ldpc-36-27")
ODD_CODES = {
    "binary": random_code(14, 7, 1, 0.35, seed=1),
    "gf4": random_code(14, 8, 2, 0.4, seed=2),
    "gf8-dense": random_code(10, 5, 3, 0.9, seed=3),
    "gf256-very-sparse": random_code(20, 12, 8, 0.2, seed=4),
}


def code_named(name):
    return ODD_CODES.get(name) or get_code(name)


def full_rank_by_galois(code, patterns):
    """Eliminates in all the patterns' submatrices at once."""
    columns = [over_field(code, code.H.T[positions]) for positions in patterns.T]
    each = np.arange(len(patterns))
    full = np.ones(len(patterns), dtype=bool)
    while columns:
        first, *columns = columns
        lead = np.asarray(first).argmax(axis=1)
        pivot = first[each, lead][:, None]
        full &= np.asarray(pivot)[:, 0] != 0
        columns = [other * pivot - first * other[each, lead][:, None] for other in columns]
    return full


def test_every_pattern_of_five_erasures_is_correctable():
    patterns = list(itertools.combinations(range(36), 5))
    assert len(patterns) == 376_992
    assert all(map(LDPC.can_recover, patterns))
    assert full_rank_by_galois(LDPC, np.array(patterns)).all()


def test_uncorrectable_sets_of_six_are_refused():
    """Six positions that touch only five checks are dependent whatever their labels."""
    sixes = [
        six
        for checks in itertools.combinations(range(9), 4)
        for six in itertools.combinations(np.flatnonzero(~LDPC.H[checks, :].any(axis=0)), 6)
    ]
    assert len(sixes) == 63
    assert not full_rank_by_galois(LDPC, np.array(sixes)).any()
    for six in sixes:
        assert not LDPC.can_recover(six)
        with pytest.raises(UnrecoverableError) as refusal:
            LDPC.plan(six)
        assert refusal.value.positions == six


@pytest.mark.parametrize("name", ["ldpc-36-27", "rs-12-8", *ODD_CODES])
def test_a_shard_is_recovered_exactly_when_galois_finds_it_determined(name):
    code, chooser = code_named(name), random.Random(0)
    word = codeword(code, random_data(code, 40))
    checks, outcomes = code.n - code.k, set()
    for _ in range(25):
        erased = set(chooser.sample(range(code.n), chooser.randint(checks - 3, checks + 1)))
        shards = {at: word[at] for at in range(code.n) if at not in erased}
        full = rank(code, erased)
        lost = sorted(at for at in erased if rank(code, erased - {at}) == full)
        outcomes.add(bool(lost))
        assert code.can_recover(erased) == (full == len(erased))
        for at in erased:
            assert code.can_recover(erased, [at]) == (at not in lost)
        if lost:
            with pytest.raises(UnrecoverableError) as refusal:
                code.decode(shards)
            assert list(refusal.value.positions) == lost
        decoded = code.decode(shards, want=erased.difference(lost))
        assert sorted(decoded) == sorted(erased.difference(lost))
        assert all(np.array_equal(shard, word[at]) for at, shard in decoded.items())
    assert outcomes == {True, False}


@pytest.mark.long_after(4)
@pytest.mark.parametrize(
    "name", [*list_codes(), "lrc-27-5-4", "rs-36-27", "rs-6-1", "rs-7-6", *ODD_CODES]
)
def test_any_mix_of_erased_wanted_and_absent(name):
    code, chooser = code_named(name), random.Random(1)
    checks, planned = code.n - code.k, 0
    for seed in range(200):
        # Any independent set can be the parity; absent positions are among the rest.
        parity = code.independent(chooser.sample(range(code.n), code.n))
        data = [at for at in range(code.n) if at not in parity]
        absent = chooser.sample(data, chooser.choice([0, chooser.randint(0, code.k)]))
        word = np.zeros((code.n, 24), dtype=np.uint8)
        word[data] = random_data(code, 24, seed)
        word[absent] = 0
        word[sorted(parity)] = code.plan(parity, absent=absent).run(word)
        assert np.array_equal(word, codeword(code, word[: code.k]))

        erased = set(chooser.sample(range(code.n), chooser.randint(1, checks + 1)))
        want = chooser.sample(sorted(erased), chooser.randint(1, len(erased)))
        if not code.can_recover(erased.difference(absent), want):
            with pytest.raises(UnrecoverableError):
                code.plan(erased, want, absent)
            continue
        plan = code.plan(erased, want, absent)
        planned += 1
        assert list(plan.targets) == sorted(set(want).difference(absent))
        assert erased.union(absent).isdisjoint(plan.sources)
        assert len(plan.sources) <= code.k - len(absent)
        rows = plan.run({at: word[at] for at in plan.sources}, length=24)
        assert np.array_equal(rows, word[list(plan.targets)])
    assert planned > 50


@pytest.mark.parametrize("name", [*list_codes(), "lrc-27-5-4", "rs-36-27", *ODD_CODES])
def test_parity_matches_galois(name):
    code = code_named(name)
    data = random_data(code, 16)
    assert np.array_equal(code.encode(data), galois_parity(code, data))


@pytest.mark.usefixtures("kernel_or_fallback")
@pytest.mark.parametrize("name", ["ldpc-36-27", "rs-12-8", "gf4", "gf256-very-sparse"])
def test_independent_is_the_greedy_choice(name):
    code, chooser = fresh(code_named(name)), random.Random(2)
    for _ in range(5):
        order = chooser.choices(range(code.n), k=chooser.randint(0, 16))
        kept = []
        for position in order:
            if rank(code, [*kept, position]) > len(kept):
                kept.append(position)
        assert code.independent(iter(order)) == tuple(kept)


def test_reed_solomon_survives_every_pattern_up_to_its_parity():
    code = get_code("rs-12-8")
    word = codeword(code, random_data(code, 8))
    for erased in itertools.combinations(range(12), 4):
        assert np.array_equal(code.plan(erased).run(word), word[list(erased)])


@pytest.mark.parametrize("k", [1, 128, 255])
def test_reed_solomon_at_the_full_length_of_the_field(k):
    code = get_code(f"rs-256-{k}")
    word = codeword(code, random_data(code, 8))
    erased = sorted(random.Random(k).sample(range(256), 256 - k))
    assert np.array_equal(code.plan(erased).run(word), word[erased])
