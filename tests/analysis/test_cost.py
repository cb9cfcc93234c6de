from itertools import combinations

import numpy as np
import pytest

from coldspin import analysis
from coldspin.analysis._decoders import Arithmetic, ForneyDecoder, HybridDecoder
from coldspin.codecs import Code, get_code
from coldspin.codecs._field import get_field
from tests.codecs.reference import codeword, random_code, random_data


def decode(decoder, code, word, erased):
    math = Arithmetic(get_field(code.field_bits))
    decoded = decoder.decode(math, [None if at in erased else x for at, x in enumerate(word)])
    return decoded, (math.additions, math.multiplications, math.inversions)


def check_every_pattern(decoder, code):
    word = codeword(code, random_data(code, 1))[:, 0].tolist()
    for size in range(code.n - code.k + 1):
        for erased in combinations(range(code.n), size):
            decoded, counts = decode(decoder, code, word, erased)
            assert (decoded == word) == code.can_recover(erased)
            assert all(value in (None, true) for value, true in zip(decoded, word, strict=True))
            assert counts == decode(decoder, code, [0] * code.n, erased)[1]


@pytest.mark.parametrize("full_syndrome", [False, True])
def test_the_counted_hybrid_decoder_decodes(full_syndrome):
    for code in get_code("ldpc-10-5-gf8"), random_code(10, 4, 2, 0.6, 1):
        check_every_pattern(HybridDecoder(code.H, full_syndrome), code)


@pytest.mark.parametrize("full_syndrome", [False, True])
def test_the_counted_forney_decoder_decodes(full_syndrome):
    code = Code(get_field(4).exp[np.outer(range(1, 6), range(11)) % 15], field_bits=4)
    check_every_pattern(ForneyDecoder(5, full_syndrome), code)


def test_counts_for_one_erasure_are_the_textbook_ones():
    code, zeros = get_code("ldpc-36-27"), [0] * 36
    assert decode(HybridDecoder(code.H, False), code, zeros, [7])[1] == (10, 12, 1)
    assert decode(HybridDecoder(code.H, True), code, zeros, [])[1] == (99, 108, 0)
    assert decode(ForneyDecoder(9, False), code, zeros, [7])[1] == (35, 36, 1)
    assert decode(ForneyDecoder(9, True), code, zeros, [])[1] == (315, 315, 0)


@pytest.mark.parametrize("full_syndrome", [False, True])
def test_the_papers_code_takes_at_most_the_papers_operations(full_syndrome):
    cost = analysis.decoding_cost(get_code("ldpc-36-27-gf32"), full_syndrome=full_syndrome)
    assert cost.total.high <= 220
    assert cost.inversions == pytest.approx(36 * 0.02)


def test_the_mean_weighs_each_pattern_by_its_chance():
    code, delta = get_code("ldpc-10-5"), 0.2
    expected = sum(
        delta**size * (1 - delta) ** (10 - size) * code.plan(erased).operations.total
        for size in range(6)
        for erased in combinations(range(10), size)
        if code.can_recover(erased)
    )
    exact = analysis.decoding_cost(code, "plan", delta=delta, samples=10**6).total
    sampled = analysis.decoding_cost(code, "plan", delta=delta, samples=100).total
    assert (exact.exact, sampled.exact) == (True, False)
    assert exact.value == pytest.approx(expected)
    assert sampled.low < expected < sampled.high


def test_repair_reads():
    assert analysis.repair_reads(get_code("ldpc-36-27")) == analysis.Estimate(11, 11, 11, True)
    assert analysis.repair_reads(get_code("rs-36-27")).value == 27
    crowded = analysis.repair_reads(get_code("ldpc-36-27"), 7, samples=50)
    assert not crowded.exact
    assert 11 < crowded.low < crowded.high < 27
