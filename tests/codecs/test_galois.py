"""FieldArrays go in and come out, in their own field."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from coldspin import analysis
from coldspin.codecs import Code, InvalidCodeError, InvalidShardsError, get_code
from tests.codecs.reference import galois_field, galois_product

# The first two columns are parallel modulo galois's 0x5b, and not modulo the default 0x43.
CHECKS = [[1, 2, 3, 1, 0], [32, 27, 60, 0, 1]]


@pytest.fixture
def gf64():
    return galois_field(6, 0x5B)


@pytest.mark.parametrize(("bits", "polynomial"), [(1, 0x3), (6, 0x5B), (8, 0x11B)])
@pytest.mark.parametrize("dtype", [np.uint8, np.int64])
@pytest.mark.usefixtures("kernel_or_fallback")
def test_shards_are_coded_in_the_field_of_the_matrix(bits, polynomial, dtype):
    field = galois_field(bits, polynomial)
    checks = field(np.array(CHECKS) % field.order, dtype=dtype)
    code = Code(checks)
    assert (code.field_bits, code.polynomial) == (bits, polynomial)
    assert Code(list(checks)) == Code(checks, field_bits=bits, polynomial=polynomial) == code

    data = field.Random((code.k, 40), seed=bits, dtype=dtype)
    parity = code.encode(data)
    word = np.vstack([data, parity])
    assert not galois_product(code, checks, word).any()
    decoded = code.decode({at: word[at] for at in range(1, code.n)}, want=[0, 1])
    planned = code.plan([0]).run(word)
    assert np.array_equal([*decoded.values(), *planned], word[[0, 1, 0]])
    assert {type(result) for result in (parity, planned, *decoded.values())} == {field}
    assert type(code.encode(np.asarray(data, dtype=np.uint8))) is np.ndarray

    out = field.Zeros(parity.shape, dtype=np.uint8)
    assert code.encode(data, out) is out
    assert np.array_equal(out, parity)


@pytest.mark.parametrize(("bits", "polynomial"), [(1, 0x3), (6, 0x5B), (8, 0x11B)])
def test_h_and_g_come_back_over_the_same_field(bits, polynomial):
    field = galois_field(bits, polynomial)
    checks = field(np.array(CHECKS) % field.order)
    code = Code(checks)
    H, G = code.to_galois()
    assert type(H) is type(G) is field
    assert np.array_equal(H, checks)
    assert np.array_equal(G, checks.null_space())


def test_a_matrix_over_another_field_is_refused(gf64):
    with pytest.raises(InvalidCodeError, match=r"GF\(64\) modulo 0x5b, but field_bits is 8"):
        Code(gf64(CHECKS), field_bits=8)
    with pytest.raises(InvalidCodeError, match="modulo 0x5b, but polynomial is 0x43"):
        Code(gf64(CHECKS), polynomial=0x43)
    with pytest.raises(InvalidCodeError, match=r"rows are over GF\(256\) modulo 0x11b and GF\(64"):
        Code([gf64(CHECKS[0]), galois_field(8, 0x11B)(CHECKS[1])])
    assert Code(galois_field(1, 0x3)([[1, 1]]), field_bits=8) == get_code("rs-2-1")


def test_a_field_that_no_code_here_has_is_refused():
    import galois

    with pytest.raises(InvalidCodeError, match=r"over GF\(3\), not GF\(2\^m\)"):
        Code(galois.GF(3, compile="python-calculate")([[1, 2, 1]]))


@pytest.mark.usefixtures("kernel_or_fallback")
def test_shards_over_another_field_are_refused():
    code, word = get_code("rs-5-3"), galois_field(8, 0x11B).Ones((5, 8))
    plain = np.ones((5, 8), dtype=np.uint8)
    for call in (
        lambda: code.encode(word[:3]),
        lambda: code.encode(plain[:3], out=word[3:]),
        lambda: code.decode({0: plain[0], 1: plain[1], 4: word[4]}),
        lambda: code.plan([0]).run(word),
        lambda: code.plan([0]).run(dict(enumerate(word))),
    ):
        with pytest.raises(InvalidShardsError, match=r"0x11b, but the code is over .* 0x11d"):
            call()
    assert (word == 1).all()


def test_the_analysis_uses_the_arrays_field(gf64):
    checks = gf64(CHECKS)
    assert np.linalg.matrix_rank(checks[:, :2]) == 1
    assert analysis.minimum_distance(Code(CHECKS, field_bits=6)) == 3
    assert analysis.minimum_distance(checks) == 2
    assert analysis.minimum_distance(np.vstack([checks, checks])) == 2
    assert analysis.spectrum(checks).counts[2].value == 1
    for figure in (analysis.repair_reads, analysis.decoding_cost, analysis.best_sleep_set):
        assert figure(checks) == figure(Code(CHECKS, field_bits=6, polynomial=0x5B))
    assert analysis.search_labels(checks).polynomial == 0x5B
    assert analysis.search_labels(checks, field_bits=8).polynomial == 0x11D
    with pytest.raises(analysis.AnalysisError, match="a Code or a galois array"):
        analysis.minimum_distance(CHECKS)


def test_without_galois_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "galois", None)
    with pytest.raises(ImportError, match=r"extra \[galois\]"):
        get_code("rs-5-3").to_galois()


def test_the_manuals_example_stores_data_with_a_daemon_that_never_loads_galois(
    start_daemon, tmp_path, monkeypatch
):
    manual = (Path(__file__).parents[2] / "docs/library.md").read_text().split("## galois")[1]
    program, commands = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)[:2]
    monkeypatch.chdir(tmp_path)
    exec(program, {})
    assert get_code("ours.json").minimum_distance == 3

    serve, *others = (shlex.split(line, comments=True)[1:] for line in commands.splitlines())
    daemon = start_daemon(*serve[1:], env={"PYTHONPROFILEIMPORTTIME": 1})
    for arguments in others:
        assert daemon.cli(*arguments).returncode == 0
    assert Path("copy.json").read_bytes() == Path("ours.json").read_bytes()
    assert len(daemon.disks()) == 7
    imported = set(re.findall(r"\| +(\w+)", daemon.log()))
    assert "numpy" in imported
    assert not {"galois", "numba"} & imported
