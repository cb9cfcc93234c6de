import json

import numpy as np
import pytest

from coldspin.codecs import UnknownCodeError, get_code, named_code
from tests.codecs.reference import galois_field


def test_the_matrix_is_local_sums_over_cauchy_rows():
    powers = galois_field(8, 0x11D)(2) ** np.arange(7)
    cauchy = (powers[5:, None] + powers[:5]) ** -1
    sums = [[1, 1, 1, 0, 0], [0, 0, 0, 1, 1], *cauchy.tolist()]
    assert np.array_equal(get_code("lrc-5-2-2").H, np.hstack([sums, np.eye(4)]))


def test_a_repair_stays_within_its_group():
    code = get_code("lrc-27-5-4")
    assert code.plan([0]).sources == (1, 2, 3, 4, 5, 27)
    assert code.plan([31]).sources == (22, 23, 24, 25, 26)
    assert code.plan([26]).operations.multiplications == 0


@pytest.mark.parametrize("find", [get_code, named_code])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lrc-4-0-2", "1 <= L <= K"),
        ("lrc-4-5-2", "1 <= L <= K"),
        ("lrc-0-0-0", "1 <= L <= K"),
        ("lrc-250-4-3", "<= 256, not 257"),
        ("lrc-999999999-1-999999999", "<= 256"),
        ("lrc-12-2", "lrc-K-L-G"),
    ],
)
def test_a_name_that_cannot_be_built_is_refused_with_the_cause(find, name, cause):
    with pytest.raises(UnknownCodeError, match=cause):
        find(name)


def test_a_file_serves_where_its_name_cannot_be_built(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lrc-2-0-2").write_text(json.dumps(get_code("rs-4-2").to_dict()))
    assert get_code("lrc-2-0-2") == get_code("rs-4-2")
