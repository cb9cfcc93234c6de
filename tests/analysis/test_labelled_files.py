"""The forms of non-binary matrices, whose labels may be powers of alpha."""

import numpy as np
import pytest

from coldspin.analysis import AnalysisError, read_matrix
from coldspin.codecs import get_code
from tests.analysis import brute
from tests.analysis.command import report, run
from tests.codecs.reference import galois_field

POWERS = np.array([[3, 0, -1, 9, 1], [14, 5, 2, -1, -1], [-1, 7, 11, 4, -1]])
HEADER = "5 3 16\n3 4\n2 3 2 2 1\n4 3 3\n"
COLUMNS = "1 3 2 14 0 0\n1 0 2 5 3 7\n2 2 3 11 0 0\n1 9 3 4 0 0\n1 1 0 0 0 0\n"
ROWS = "1 3 2 0 4 9 5 1\n1 14 2 5 3 2 0 0\n2 7 3 11 4 4 0 0\n"
KN = HEADER.replace("3 4\n", "") + ROWS.replace(" 0 0", "")
UBS = HEADER.replace("3 4\n", "") + "0 1 3 4\n0 1 2\n1 2 3\n\n4 1 10 2\n15 6 3\n8 12 5\n"
DENSE = "\n".join(" ".join(map(str, row)) for row in POWERS)
# With no label of 0 it fits both readings.
EITHER = (
    "4 2 8\n2 4\n2 2 2 2\n4 4\n"
    "1 1 2 3\n1 2 2 6\n1 5 2 1\n1 4 2 4\n"
    "1 1 2 2 3 5 4 4\n1 3 2 6 3 1 4 4\n"
)
EITHER_LABELS = np.array([[1, 2, 5, 4], [3, 6, 1, 4]])


def powers_by_galois(powers, bits, polynomial):
    alpha = galois_field(bits, polynomial)(2)
    return (np.asarray(alpha ** powers.clip(0)) * (powers >= 0)).tolist()


FORMS = {
    "alist": HEADER + COLUMNS + ROWS,
    "alist padded with -1": (HEADER + COLUMNS + ROWS).replace(" 0 0", " 0 -1"),
    "alist with no largest weights": HEADER.replace("3 4\n", "") + COLUMNS + ROWS,
    "kn": KN,
    "kn with the largest weights": HEADER + ROWS,
    "ubs": UBS,
    "ubs from windows": UBS.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
    "dense": DENSE,
    "dense with -inf": DENSE.replace("-1", "-Inf"),
    "dense from a paper": DENSE.replace("-", "\N{MINUS SIGN}"),
    "dense from a spreadsheet": DENSE.replace("-1", "(1)").replace(" ", ","),
    "dense from matlab": "H = [" + DENSE.replace("\n", "; ") + "];",
}


@pytest.mark.parametrize("polynomial", [0x13, 0x19])
@pytest.mark.parametrize("form", FORMS)
def test_powers_of_alpha_are_the_elements_that_galois_gives(read, form, polynomial):
    assert read(FORMS[form], polynomial=polynomial) == powers_by_galois(POWERS, 4, polynomial)


def test_beidous_form_is_ubs_with_labels_in_the_polynomial_basis(read):
    assert read(UBS, labels="polynomial") == (POWERS + 1).tolist()


def test_two_column_weights_are_not_taken_for_the_largest_weights(read):
    assert read("2 1 4\n1 1\n2\n1 0 2 2\n") == read("2 1 4\n1 2\n1 1\n2\n1 0 2 2\n") == [[1, 3]]


@pytest.mark.parametrize("labels", ["polynomial", "power"])
def test_each_reading_gets_its_own_distance(saved, labels):
    readings = {"polynomial": EITHER_LABELS, "power": powers_by_galois(EITHER_LABELS, 3, 0xB)}
    distances = {name: brute.distance(np.array(checks), 3) for name, checks in readings.items()}
    assert distances["polynomial"] != distances["power"]
    found = report("analyze", saved(EITHER), "--labels", labels)
    assert (found["labels"], found["minimum_distance"]) == (labels, distances[labels])
    assert not run("spectrum", saved(EITHER), "--labels", labels).stderr


@pytest.mark.parametrize(
    ("command", "content", "note"),
    [
        ("analyze", EITHER, "as integers in the polynomial basis; with --labels power they"),
        ("show", UBS, "modulo 0x13 as powers of alpha, plus 1; with --labels polynomial they"),
        ("show", KN, "as powers of alpha, which they must be (line 4: a label is 0)"),
        ("bounds", EITHER, "make a code file of it with `coldspin code show --json`"),
    ],
)
def test_the_reading_that_was_used_is_said(saved, command, content, note):
    assert note in run(command, saved(content)).stderr


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (DENSE, {}, "line 1: entry 3 is '-1'; if .* pass --labels power and --field-bits"),
        (DENSE, {"field_bits": 3}, r"holds 14, which is outside GF\(8\)"),
        (KN, {"labels": "polynomial"}, "line 4: a label is 0, which is no label in the poly"),
        (KN, {"labels": "log"}, "must be polynomial or power"),
        (KN, {"polynomial": 0x1F}, "0x1f, since that polynomial is not primitive"),
        (KN, {"field_bits": 8}, r"is over GF\(2\^4\)"),
        (KN.replace("1 14", "1 16"), {}, "line 5: label 16 is not from 0 to 15"),
        (KN.replace("1 14", "5 14"), {}, "line 2: column 1 has the weight 2, but 1 rows list it"),
        (
            UBS.replace("1 2 3\n", "1 2 5\n"),
            {},
            "line 6: row 3 lists column 5 of 5, counted from 0",
        ),
        (UBS.replace("15 6", "0 6"), {}, "line 9: label 0 is not from 1 to 15"),
        (UBS.replace("15 6", "15"), {}, "line 9: row 2 lists 2 labels, but its weight is 3"),
        (
            UBS.removesuffix("8 12 5\n"),
            {},
            "line 9: the file ends here, before the labels of row 3",
        ),
        (KN + "# field: GF(8) modulo 0xb, labels: power", {}, "names no field that fits"),
    ],
)
def test_a_file_that_does_not_fit_its_reading_is_refused(read, content, options, message):
    with pytest.raises(AnalysisError, match=message):
        read(content, **options)


@pytest.mark.parametrize("form", ["json", "alist", "alist-powers", "mtx"])
@pytest.mark.parametrize("name", ["ldpc-36-27", "ldpc-10-5-gf8", "rs-2-1", "rs-3-1", "lrc-4-2-2"])
def test_a_code_that_is_written_reads_back(saved, name, form):
    path = saved(run("show", name, "--format", form).stdout)
    found, code = report("show", path), get_code(name)
    assert (found["H"], found["polynomial"]) == (code.H.tolist(), code.polynomial)


@pytest.mark.parametrize("form", ["alist", "alist-powers", "mtx"])
@pytest.mark.parametrize("seed", range(12))
def test_any_matrix_that_is_written_reads_back_in_its_field(saved, tmp_path, seed, form):
    """With empty rows and columns, dependent rows, and no label of 1 to betray the powers."""
    rng = np.random.default_rng(seed)
    polynomial = [0x3, 0xB, 0xD, 0x5B, 0x11D, 0x12B][seed % 6]
    size = 1 << polynomial.bit_length() - 1
    shape = sorted(rng.integers(1, 7, size=2))
    checks = rng.integers(min(2, size - 1), size, shape) * (rng.random(shape) < 0.6)
    np.save(tmp_path / "h.npy", checks)
    written = run("show", tmp_path / "h.npy", "--polynomial", polynomial, "--format", form)
    assert read_matrix(saved(written.stdout)).tolist() == checks.tolist()
    assert report("analyze", saved(written.stdout))["polynomial"] == polynomial


def test_an_alist_is_written_as_other_programs_expect_it(saved):
    assert run("show", saved(UBS), "--format", "alist-powers").stdout == FORMS["alist"]
    binary = run("show", saved("1 1 0\n0 1 1"), "--format", "alist").stdout
    assert binary == "3 2\n2 2\n1 2 1\n2 2\n1 0\n1 2\n2 0\n1 2\n2 3\n"
    with pytest.raises(AnalysisError, match="would be read as its transpose"):
        run("show", saved("1 1\n0 1\n1 0"), "--format", "alist")


@pytest.mark.parametrize("bits", range(1, 9))
def test_an_array_that_galois_printed_keeps_its_field(saved, bits):
    import galois

    field = galois_field(bits, int(galois.conway_poly(2, bits)))
    # Entries too small to tell the field by, in rows that galois wraps.
    entries = np.hstack([np.full((2, 38), min(2, bits)), np.eye(2, dtype=int)])
    shown = run("show", saved(repr(field(entries))), "--json")
    code = get_code(saved(shown.stdout))
    assert (code.field_bits, code.polynomial) == (bits, int(field.irreducible_poly))
    assert code.H.tolist() == entries.tolist()
    assert ("--polynomial changes that" in shown.stderr) == (bits > 2)


def test_a_printed_array_takes_another_polynomial_but_no_other_field(saved, read):
    printed = "GF([[1, 2, 1, 0],\n    [3, 1, 0, 1]], order=2^6)"
    assert report("show", saved(printed), "--polynomial", "0x43")["polynomial"] == 0x43
    with pytest.raises(AnalysisError, match=r"is over GF\(2\^6\), not GF\(2\^8\)"):
        read(printed, field_bits=8)
    with pytest.raises(AnalysisError, match=r"is over GF\(9\); the field must be GF\(2\^m\)"):
        read(printed.replace("2^6", "3^2"))
