import gzip
import json

import pytest

from coldspin.analysis import AnalysisError
from coldspin.codecs import InvalidCodeError, get_code
from tests.analysis.command import report, run

MATRIX = [[1, 1, 0, 1], [0, 1, 1, 0], [1, 0, 1, 0]]
PLAIN = "1 1 0 1\n0 1 1 0\n1 0 1 0\n"
ALIST = "4 3\n2 3\n2 2 2 1\n3 2 2\n1 3\n1 2\n2 3\n1 0\n1 2 4\n2 3 0\n1 3 0\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(" ", ""),
        PLAIN.replace(" ", "\t").replace("\n", "\r"),
        PLAIN.replace(" ", ";").replace("\n", ";;\r\n") + ";;;\r\n",
        PLAIN.replace("0", "0.0").replace("1", "1.000e+00"),
        PLAIN.replace(" ", " & ").replace("\n", "\\\\\n"),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        f"Matrice de contrôle\n\n{PLAIN}".encode("cp1252"),
        f"# by rows\nH for the [4,1] code\n3 4\n{PLAIN}% end",
        '"a","b","c","d"\n"1","1","0","1"\n"0","1","1","0"\n"1","0","1","0"',
        ",0,1,2,3\n0,1,1,0,1\n1,0,1,1,0\n2,1,0,1,0\n",
        f"0 1 2 3\n{PLAIN}",
        "H = [1 1 0 1; 0 1 1 0; 1 0 1 0];",
        f"H = [\n{PLAIN}];",
        "array([[1, 1, 0,\n  1],\n [0, 1, 1, 0],\n [1, 0, 1, 0]], dtype=uint8)",
        "[[1 1 0 1]\n [0 1 1 0]\n [1 0 1 0]]",
        json.dumps(MATRIX, indent=2),
        json.dumps({"n": 4, "k": 1, "field_bits": 2, "polynomial": 7, "H": MATRIX}),
        f"generator polynomial: 11\n{PLAIN}",
        f"Matrix 1 of 2\n{PLAIN}",
        PLAIN.replace("0", "0,0").replace("1", "1,0").replace(" ", ";"),
        PLAIN.replace("0", "0,00").replace("1", "1,00").replace(" ", "\t"),
        PLAIN.replace(" ", ",").replace("0", '"0,0"').replace("1", '"1,0"'),
        PLAIN.replace("\n", "\u2028"),
        PLAIN.replace("\n", "; "),
        PLAIN.replace(" ", " & ").replace("\n", r" \\ "),
        str([tuple(row) for row in MATRIX]),
        "H = [1 0 1; 1 1 0; 0 1 1; 1 0 0]';",
        "np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0]]).T",
        f"'{MATRIX}'",
        f"# name: H\n# type: matrix\n# rows: 3\n# columns: 4\n{PLAIN}",
        "[[1; 1; 0; 1]; [0; 1; 1; 0]; [1; 0; 1; 0]]",
        f"Entries are in [0, 2)\n{PLAIN}",
        f"=====\nH =\n\n{PLAIN}",
        ",a,b,c,d\n0,1,1,0,1\n1,0,1,1,0\n2,1,0,1,0\n",
        '"","V1","V2","V3","V4"\n"1",1,1,0,1\n"2",0,1,1,0\n"3",1,0,1,0\n',
        '"V1" "V2" "V3" "V4"\n"1" 1 1 0 1\n"2" 0 1 1 0\n"3" 1 0 1 0\n',
        "   0  1  2  3\n0  1  1  0  1\n1  0  1  1  0\n2  1  0  1  0\n",
        gzip.compress(ALIST.encode(), mtime=0),
        ALIST,
        ALIST.replace("2 3\n2 2 2 1", "2 2 2 1"),
        ALIST.replace(" 0", ""),
        ALIST.replace("2 2 2 1", "2 2 2\n1").replace("\n", " \r\n\r\n"),
        "3 4\n3 2\n3 2 2\n2 2 2 1\n1 2 4\n2 3\n1 3\n1 3\n1 2\n2 3\n1\n",
    ],
)
def test_a_matrix_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == MATRIX


def test_three_numbered_columns_are_no_alist_header(read):
    assert read("\t0\t1\t2\n0\t1\t0\t1\n1\t0\t1\t1\n") == [[1, 0, 1], [0, 1, 1]]


def test_an_alist_with_labels_and_an_empty_column(read):
    content = "3 1 8\n1 2\n1 0 1\n2\n1 5\n0 0\n1 7\n1 5 3 7\n"
    assert read(content) == read(content.replace("0 0", "")) == [[5, 0, 7]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not a text file"),
        ("1 1 0 1\n\n0 1 1\n1 0 1 0", "line 3: this row has 3 entries, but others have 4"),
        ("O 1 0 1\n0 1 1 0", "line 1: entry 1 is 'O'"),
        ("O1101\n01100", "line 1: entry 1 is 'O1101'"),
        ("#REF!,1,0,1\n0,1,1,0", "line 1: entry 1 is '#REF!'"),
        ("1,1,0,1\n0,,1,0", "line 2: entry 2 is empty"),
        ("1 1 0 1\n0 -1 1 0", "line 2: entry 2 is '-1'"),
        ("1 1 0 1\n0 0.5 1 0", "line 2: entry 2 is '0.5'"),
        ("1 1 0 1\n0 256 1 0", "line 2: entry 256 is outside GF(256)"),
        ("[[1, 1, 0],\n [0, x, 1]]", "line 2: entry 2 is 'x'"),
        ("1 " * 1025, "the limit is 1024"),
        pytest.param("1\n" * 9000, "line 5121: the matrix is too large", id="many rows"),
        pytest.param("1 " * 9000, "line 1: the matrix is too large", id="many columns"),
        pytest.param(gzip.compress(bytes(17 << 20), 1), "unpacks to over the limit", id="bomb"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04\x14\0", "is a zip archive"),
        (b"MATLAB 5.0 MAT-file\0", "is a MATLAB file"),
        ("G = [1 1 1];\nH = [1 1 0; 0 1 1];", "more than one matrix"),
        ("[[[1, 0], [0, 1]], [[1, 1], [0, 1]]]", "more than one matrix"),
        ("(0, 0)\t1\n(1, 0)\t1\n(0, 1)\t1\n(1, 2)\t1\n(0, 3)\t1", "a list of rows and columns"),
        ("n: 4\npolynomial: 283\nH: [[1, 2, 1, 0], [128, 27, 0, 1]]", "names the polynomial 283"),
        pytest.param(("word " * 1000 + "\n") * 50, "line 41: entry 1 is 'word'", id="words"),
        ("NaN NaN 1 1\n0 1 1 0", "line 1: entry 1 is 'NaN'"),
        ("ff 1d 01 00\n01 02 00 01", "line 1: entry 1 is 'ff'"),
        (". 1 1 .\n1 1 0 1", "line 1: entry 1 is '.'"),
        (f"G =\n\n{PLAIN}\nH =\n\n{PLAIN}", "more than one matrix"),
        ("[1 1 0; 0 1 1]\n[1 1 1; 0 0 1]", "more than one matrix"),
        (f"# type: matrix\n{PLAIN}" * 2, "more than one matrix"),
        ("# type: sparse matrix\n1 1 1\n1 2 1\n2 3 1\n", "save full(H)"),
        ("[[1, 1, 0],\n [0, 1, 1],", "line 2: the file ends here, before the closing bracket"),
        ("110 100\n101 010\n011 001", "line 2: '010' may be several entries"),
        ("1\t\t1\t1\n\t1\t1\t1\n", "line 1: entry 2 is empty"),
        (ALIST.replace("4 3", "1000000000 3"), "line 1: the matrix is 3 x 1000000000"),
        (ALIST[:-6], "line 10: the file ends here, before the list of row 3"),
        (ALIST + "1 2\n", "line 12: there is more"),
        (ALIST.replace("4 3", "4000000 3"), "line 1: the matrix is 3 x 4000000"),
        (ALIST.replace("2 2 2 1", "2 2 2"), "line 3: expected 4 column weights, found 3"),
        (ALIST.replace("2 2 2 1", "2 3 2 1"), "line 3: a column weight is 3, above the stated 2"),
        (ALIST.replace("1 2\n", "1 4\n"), "line 6: column 2 lists row 4 of 3"),
        (ALIST.replace("1 2\n", "1 1\n"), "line 6: column 2 lists row 1 twice"),
        (ALIST.replace("1 2\n", "0 1\n"), "line 6: column 2 lists 1 rows, but its weight is 2"),
        (ALIST.replace("2 3 0", "2 4 0"), "line 10: the lists of row 2 and column 3 disagree"),
    ],
)
def test_a_malformed_file_gets_its_line_and_cause(read, content, message):
    with pytest.raises(AnalysisError) as caught:
        read(content)
    assert "matrix.txt: " in str(caught.value)
    assert message in str(caught.value)


# The first two columns are parallel modulo 0x11b, and not modulo the default 0x11d.
CODE_FILE = """{"name": "a // b, #1]", "n": 4, "k": 2, "field_bits": 8, "polynomial": 283,
 "H": [[1, 4, 1, 0], [64, 27, 0, 1]]}"""


@pytest.mark.parametrize(
    "content",
    [
        f"// ours\n{CODE_FILE}",
        f"# ours\r\n{CODE_FILE} # the end".encode("utf-16"),
        f"/* two\nlines */ {CODE_FILE}",
        f"```json\n{CODE_FILE}\n```",
        f"// modifié\n{CODE_FILE}".encode("cp1252"),
        CODE_FILE.replace("283,", "283, // as in AES").replace("]]}", "],],}"),
    ],
)
def test_a_code_file_with_comments_keeps_its_field(saved, content):
    found = report("analyze", saved(content))
    assert (found["name"], found["polynomial"], found["minimum_distance"]) == (
        "a // b, #1]",
        283,
        2,
    )
    assert get_code(saved(content)).polynomial == 283


@pytest.mark.parametrize(
    "content", [f"Our code\n{CODE_FILE}", f"code = {CODE_FILE}", CODE_FILE.replace('"', "'")]
)
def test_what_only_looks_like_json_is_never_read_as_a_matrix(read, content):
    with pytest.raises(InvalidCodeError, match=r"is not a JSON code file: .*line 1"):
        read(content)


def test_a_fault_after_a_comment_keeps_its_place(read):
    with pytest.raises(InvalidCodeError, match=r"line 3 column 9 \(char 20\)"):
        read("{/* one\ntwo\nend */\xa0\xa0x}")


def test_comments_past_all_reason_are_not_searched(read):
    with pytest.raises(InvalidCodeError, match="line 250001 column 1"):
        read("{" + "#\n" * 300_000)


def test_a_first_row_of_powers_that_is_mostly_zeros_is_no_title(read):
    content = "-Inf -Inf -Inf 0 1\n0 1 2 -Inf 0\n"
    assert read(content, field_bits=3) == [[0, 0, 0, 1, 2], [1, 2, 4, 0, 1]]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (f"1 2 3 4\n{PLAIN}", "line 1 is read as a row; delete it if"),
        ("1 1 0 1\n2 0 1 1\n3 1 1 0\n", "the first column is read as entries; delete it if"),
        (f"{PLAIN}\n{PLAIN}", "the rows from line 5 on are read as part of the same matrix"),
    ],
)
def test_a_layout_that_fits_two_readings_gets_a_note(saved, content, note):
    assert note in run("show", saved(content), "--format", "mtx").stderr


def test_rows_that_are_evenly_spaced_get_no_note(saved):
    assert not run("show", saved(PLAIN.replace("\n", "\n\n")), "--format", "mtx").stderr


@pytest.mark.parametrize(
    ("field", "element"), [("GF(2^6) modulo 0x5b", 0x1B), ("GF(64) modulo 91", 0x1B), ("GF(64)", 3)]
)
def test_a_comment_states_the_field_in_any_usual_spelling(read, field, element):
    assert read(f"# field: {field}, labels: power\n0 1 6\n") == [[1, 2, element]]
