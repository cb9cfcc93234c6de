"""The buffers that coding takes and refuses. test_kernels.py runs this under sanitizers too."""

import sys
from types import MappingProxyType

import numpy as np
import pytest

from coldspin.codecs import Code, InvalidShardsError, UnrecoverableError, get_code
from tests.codecs.reference import codeword, fresh, random_data

LENGTH = 700


@pytest.fixture
def code(kernel_or_fallback):
    return fresh(get_code("ldpc-36-27"))


@pytest.fixture
def word(code):
    return codeword(code, random_data(code, LENGTH))


@pytest.fixture
def shards(word):
    return {at: word[at] for at in range(1, 36)}


@pytest.mark.parametrize(
    "convert",
    [
        bytes,
        bytearray,
        memoryview,
        lambda row: row.view(np.recarray),
        lambda row: row.view(np.dtype(np.uint8, metadata={"unit": "symbol"})),
        lambda row: row.repeat(2)[::2],
        lambda row: row[::-1].copy()[::-1],
    ],
)
def test_any_byte_buffer_serves_as_a_shard(code, word, shards, convert):
    shards = {at: convert(shard) for at, shard in shards.items()}
    assert np.array_equal(code.plan([0]).run(shards), word[:1])
    decoded = code.decode(shards, want=[0, 4])
    assert np.array_equal([decoded[0], decoded[4]], word[[0, 4]])


def test_any_mapping_and_numpy_positions_serve(code, word, shards):
    proxy = MappingProxyType({np.int64(at): shard for at, shard in shards.items()})
    assert np.array_equal(code.plan(np.array([0])).run(proxy), word[:1])
    assert np.array_equal(code.decode(proxy)[0], word[0])


@pytest.mark.parametrize("length", [0, 1, 511, 513, 40_001])
def test_any_length(code, length):
    word = codeword(code, random_data(code, length))
    decoded = code.decode({at: word[at].tobytes() for at in range(5, 36)})
    assert np.array_equal([decoded[at] for at in range(5)], word[:5])


def test_data_may_be_laid_out_in_any_order(code, word):
    assert np.array_equal(code.encode(np.asfortranarray(word[:27])), word[27:])
    assert np.array_equal(code.encode(word[:27][::-1].copy()[::-1]), word[27:])


def test_out_may_be_a_window_beside_the_data(code, word):
    stripe = np.full((36, LENGTH + 2), 0xAA, dtype=np.uint8)
    stripe[:27, 1:-1] = word[:27]
    out = stripe[27:, 1:-1]
    assert code.encode(stripe[:27, 1:-1], out=out) is out
    assert np.array_equal(stripe[:, 1:-1], word)
    assert (stripe[:, [0, -1]] == 0xAA).all()


def test_a_plan_with_no_sources_needs_a_length(code):
    plan = code.plan(range(27, 36), absent=range(27))
    assert np.array_equal(plan.run({}, length=600), np.zeros((9, 600)))
    assert not plan.run({}, np.ones((9, 3), dtype=np.uint8)).any()
    with pytest.raises(InvalidShardsError, match="needs length"):
        plan.run({})
    with pytest.raises(InvalidShardsError, match="negative"):
        plan.run({}, length=-1)


@pytest.mark.parametrize(
    ("shard", "message"),
    [
        (bytes(LENGTH - 1), "699"),
        (bytes(LENGTH + 1), "701"),
        (None, "not NoneType"),
        ("x" * LENGTH, "not str"),
        ([0] * LENGTH, "not list"),
        (np.zeros(LENGTH, dtype=np.int8), "not int8"),
        (np.zeros(LENGTH // 4, dtype=np.uint32), "not uint32"),
        (np.zeros((1, LENGTH), dtype=np.uint8), "1-dimensional"),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.parametrize("which", [0, -1])
def test_a_bad_shard_is_refused_and_nothing_is_written(code, shards, shard, message, which):
    plan = code.plan([0])
    shards[plan.sources[which]] = shard
    out = np.zeros((1, LENGTH), dtype=np.uint8)
    for call in (
        lambda: plan.run(shards, out),
        lambda: plan.run(shards),
        lambda: code.decode(shards),
    ):
        with pytest.raises(InvalidShardsError, match=message):
            call()
    assert not out.any()


def test_a_bad_shard_set_is_refused(code, word, shards):
    plan = code.plan([0])
    with pytest.raises(InvalidShardsError, match="not given"):
        plan.run({})
    with pytest.raises(InvalidShardsError, match="not given"):
        plan.run(word[:5])
    for length in (5, -1, 2**70):
        with pytest.raises(InvalidShardsError, match=f"length is {length}"):
            plan.run(shards, length=length)
    with pytest.raises(InvalidShardsError, match="must map positions"):
        code.decode(list(word))
    for stray in (36, -1, 2**70):
        with pytest.raises(InvalidShardsError, match=f"position {stray} is outside 0 to 35"):
            code.decode(shards | {stray: word[0]})
    with pytest.raises(InvalidShardsError, match="must be integers"):
        code.decode(shards | {"0": word[0]})
    with pytest.raises(UnrecoverableError):
        code.decode({})
    with pytest.raises(InvalidShardsError, match="27 rows, not 36"):
        code.encode(word)
    with pytest.raises(InvalidShardsError, match="not int64"):
        code.encode(word[:27].astype(np.int64))


def test_a_bad_out_is_refused(code, word):
    before = word.copy()
    bad = [
        (np.zeros((8, LENGTH), dtype=np.uint8), "shape"),
        (np.zeros((9, LENGTH + 1), dtype=np.uint8), "shape"),
        (np.zeros((9, LENGTH), dtype=np.int8), "uint8"),
        (bytearray(9 * LENGTH), "uint8 array"),
        (np.frombuffer(bytes(9 * LENGTH), dtype=np.uint8).reshape(9, -1), "read-only"),
        (np.zeros((9, LENGTH), dtype=np.uint8, order="F"), "contiguous"),
        (np.lib.stride_tricks.as_strided(word[30], (9, LENGTH), (1, 1)), "apart"),
        (word[26:35], "overlaps"),
        (word.reshape(-1)[27 * LENGTH - 1 : -1].reshape(9, -1), "overlaps"),
    ]
    for out, message in bad:
        with pytest.raises(InvalidShardsError, match=message):
            code.encode(word[:27], out)
    assert np.array_equal(word, before)


@pytest.mark.usefixtures("kernel_or_fallback")
def test_symbols_outside_a_small_field_are_refused():
    code = Code([[1, 2, 7]], field_bits=3)
    assert code.encode(np.array([[7], [0]], dtype=np.uint8)).tolist() == [[1]]
    with pytest.raises(InvalidShardsError, match=r"holds 8, which is outside GF\(8\)"):
        code.encode(np.array([[8], [0]], dtype=np.uint8))
    for call in (code.decode, code.plan([2]).run):
        with pytest.raises(InvalidShardsError, match="shard 1 holds 255"):
            call({0: b"\x01", 1: b"\xff"})


@pytest.mark.parametrize("convert", [bytearray, np.array])
def test_no_buffer_stays_held(code, shards, convert):
    shards = {at: convert(shard) for at, shard in shards.items()}
    plan = code.plan([0])
    held = shards[plan.sources[0]]
    references = sys.getrefcount(held)
    plan.run(shards)
    code.decode(shards)
    shards[plan.sources[-1]] = b"short"
    with pytest.raises(InvalidShardsError):
        plan.run(shards)
    assert sys.getrefcount(held) == references
