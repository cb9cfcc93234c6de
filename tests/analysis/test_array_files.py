"""Matrix Market against scipy, and .npy against numpy."""

import io
import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from coldspin.analysis import AnalysisError
from coldspin.analysis._files._text import Row
from coldspin.codecs import get_code
from tests.analysis.command import report, run

HAMMING = np.array([[column >> bit & 1 for column in range(1, 8)] for bit in range(3)])
LABELLED = get_code("ldpc-10-5").H.astype(int)
SYMMETRIC = np.array([[1, 2, 0], [2, 0, 7], [0, 7, 3]])
SPARSE = "%%MatrixMarket matrix coordinate integer general\n% ours\n2 3 3\n1 1 1\n2 2 5\n1 3 2\n"


def by_scipy(matrix, **options):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, matrix, **options)
    return stream.getvalue()


def by_numpy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("dtype", [int, float, np.uint64])
@pytest.mark.parametrize("matrix", [HAMMING, LABELLED, SYMMETRIC])
def test_what_scipy_writes_is_read(read, matrix, dtype, layout):
    content = by_scipy(layout(matrix.astype(dtype)))
    assert (b"symmetric" in content) == (matrix is SYMMETRIC)
    assert read(content) == matrix.tolist()


def test_a_pattern_is_a_binary_code(saved):
    found = report("analyze", saved(by_scipy(scipy.sparse.coo_matrix(HAMMING), field="pattern")))
    assert [found[key] for key in ("n", "k", "field_bits", "minimum_distance")] == [7, 4, 1, 3]


def test_scipy_reads_what_is_written(saved):
    path = saved(run("show", "ldpc-10-5", "--format", "mtx").stdout, "h.mtx")
    with path.open("rb") as file:
        assert scipy.io.mmread(file).toarray().tolist() == LABELLED.tolist()


@pytest.mark.parametrize(
    "content",
    [
        SPARSE.replace("%%", "%% "),
        SPARSE.upper().replace("\n", "\r"),
        SPARSE.replace(" ", "\t").replace("\n", "\r\n\r\n").encode("utf-16"),
        SPARSE.replace(" ", ";").encode("utf-8-sig"),
        f"```\n{SPARSE.replace('2 2 5', '  2 2 5 % alpha^6')}```",
    ],
)
def test_matrix_market_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == [[1, 0, 2], [0, 5, 0]]


def test_a_long_list_is_read_with_no_work_for_each_line(read, monkeypatch):
    matrix = np.random.default_rng(0).integers(1, 256, (130, 130))
    content = by_scipy(scipy.sparse.coo_matrix(matrix))
    parsed, numbers = [], Row.numbers
    monkeypatch.setattr(Row, "numbers", lambda *row: parsed.append(row) or numbers(*row))
    assert read(content) == read(by_scipy(matrix)) == matrix.tolist()
    with pytest.raises(AnalysisError, match="line 16904: there is more after the 16900 entries"):
        read(content + b"junk\n")
    with pytest.raises(AnalysisError, match="line 16903: row 1, column 1 is listed twice"):
        read(content.replace(b"\n130 130 %d\n" % matrix[-1, -1], b"\n1 1 1\n"))
    assert len(parsed) < 10


def test_a_listed_zero_is_an_entry_only_among_powers(read):
    content = SPARSE.replace("1 1 1", "1 1 0")
    assert read(content) == [[0, 0, 2], [0, 5, 0]]
    assert read(content, labels="power", field_bits=8) == [[1, 0, 4], [0, 32, 0]]


@pytest.mark.parametrize("dtype", [np.uint8, ">i4", np.int64, np.float32, bool])
@pytest.mark.parametrize("order", "CF")
def test_what_numpy_saves_is_read(read, dtype, order):
    array = LABELLED.astype(dtype, order=order)
    assert read(by_numpy(array)) == array.astype(int).tolist()


def test_an_array_of_powers_is_read(read):
    assert read(by_numpy([[0, -1, 3], [-np.inf, 1, 2]]), field_bits=3) == [[1, 0, 3], [0, 2, 4]]


def claiming(shape):
    stream = io.BytesIO()
    header = {"descr": "|u1", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


BAD = {
    "line 3: the matrix is 1000000000 x 3": SPARSE.replace("2 3 3", "1000000000 3 3"),
    "line 3: 1000000000 entries do not fit": SPARSE.replace("2 3 3", "2 3 1000000000"),
    "line 3: the numbers of rows, columns and entries": SPARSE.replace("2 3 3", "2 3"),
    "line 3: a symmetric matrix cannot be 2 x 3": SPARSE.replace("general", "symmetric"),
    "line 1: the banner has 'complex'": SPARSE.replace("integer", "complex"),
    "line 1: the banner must go on": SPARSE.replace(" general", ""),
    "line 4: row 0, column 1 is outside 2 x 3": SPARSE.replace("1 1 1", "0 1 1"),
    "line 5: expected only a row, a column, a value": SPARSE.replace("2 2 5", "2 2"),
    "line 5: entry 3 is '0.5'": SPARSE.replace("2 2 5", "2 2 0.5"),
    "line 5: entry 256 is outside": SPARSE.replace("2 2 5", "2 2 256"),
    "line 5: an entry is -1; if": SPARSE.replace("2 2 5", "2 2 -1"),
    "line 6: row 2, column 2 is listed twice": SPARSE.replace("1 3 2", "2 2 2"),
    "line 5: the file ends here, after 2 of 3": SPARSE.removesuffix("1 3 2\n"),
    "line 7: there is more after the 3": SPARSE + "2 3 1\n",
    "the matrix is 1000000000 x 9; the limit": claiming((10**9, 9)),
    r"shape \(-1, 9\), not a matrix": claiming((-1, 9)),
    r"shape \(2, 2, 2\), not a matrix": by_numpy(np.ones((2, 2, 2))),
    "holds complex128": by_numpy([[1j, 1]]),
    "has 20 bytes of entries, but its shape takes 21": by_numpy(HAMMING.astype(np.uint8))[:-1],
    "header is damaged": by_numpy(HAMMING).replace(b"}", b"{"),
    r"entry \[0, 1\] is 256": by_numpy([[1, 256]]),
    r"entry \[0, 1\] is nan": by_numpy([[1, np.nan]]),
    r"entry \[0, 0\] is 0.5": by_numpy([[0.5, 1]]),
}


@pytest.mark.parametrize("message", BAD)
def test_a_malformed_file_gets_its_place_and_cause(read, message):
    with pytest.raises(AnalysisError, match=message):
        read(BAD[message])


def test_a_pickle_is_refused_and_never_run(read, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(AnalysisError, match="pickled objects"):
        read(by_numpy(np.array([[MakesAFolder()]])))
    assert not (tmp_path / "ran").exists()
