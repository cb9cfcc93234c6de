"""Sparse forms of real codes that have rows of one length, and matrices that resemble them."""

import random

import numpy as np
import pytest

from coldspin.analysis import AnalysisError, complete_graph, gallager
from coldspin.codecs import get_code, list_codes
from tests.analysis.command import run

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
SPARSE = {
    "hamming": HAMMING,
    "complete": complete_graph(5),
    "gallager": gallager(24, 3, 6, seed=1),
    "labelled": get_code("ldpc-36-27").H,
}


def text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def lists(matrix, first):
    return [(np.flatnonzero(row) + first).tolist() for row in matrix]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("name", SPARSE)
def test_positions_in_any_order_are_refused(read, name, first):
    matrix = SPARSE[name]
    triples = [(r + first, c + first, matrix[r, c]) for r, c in np.argwhere(matrix)]
    for seed in range(5):
        random.Random(seed).shuffle(triples)
        for width in (2, 3):
            with pytest.raises(AnalysisError, match="a list of rows and columns"):
                read(text(triple[:width] for triple in triples))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("name", SPARSE)
def test_the_columns_of_each_check_are_refused(read, name, first):
    with pytest.raises(AnalysisError, match=r"line 1: .* lists of indexes.* alist"):
        read(text(lists(SPARSE[name], first)))


def test_lists_are_refused_also_by_column_unordered_or_padded(read):
    regular = SPARSE["gallager"]
    unordered = [row[::-1] for row in lists(regular, 1)]
    padded = [[1, 2, 4, 5], [1, 3, 6, 0], [2, 7, 0, 0]]
    for rows in (lists(regular.T, 0), unordered, padded):
        with pytest.raises(AnalysisError, match="lists of indexes"):
            read(text(rows))


@pytest.mark.parametrize("name", SPARSE)
def test_positions_under_their_shape_are_refused_also_with_an_empty_column(read, name):
    matrix = np.insert(SPARSE[name], 2, 0, axis=1)
    triples = [(r + 1, c + 1, matrix[r, c]) for r, c in np.argwhere(matrix)]
    with pytest.raises(AnalysisError, match="a list of rows and columns"):
        read(text([(*matrix.shape, len(triples)), *triples]))


POSITIONS, INDEXES = "if they are a list of rows and columns", "if they are lists of indexes"
BOTH = {
    "two rising rows": ([[1, 2, 4], [2, 3, 5]], INDEXES),
    "unordered": ([[4, 1, 2], [6, 2, 3], [5, 1, 7], [8, 3, 4]], INDEXES),
    "rising by chance": ([[0, 2], [1, 3], [0, 1], [2, 3]], INDEXES),
    "regular by chance": ([[3, 1], [2, 3], [1, 2]], INDEXES),
    "counting": (np.arange(1, 61).reshape(20, 3).tolist(), INDEXES),
    "vandermonde": ([[1, x] for x in range(2, 64)], INDEXES),
    "circulant": ([[(i + j) % 8 for j in range(3)] for i in range(32)], INDEXES),
    "hankel": ([[i + j for j in range(9)] for i in range(5)], INDEXES),
    "a shape by chance": ([[2, 3, 3], [1, 1, 1], [2, 2, 5], [1, 3, 2]], POSITIONS),
    "ordered by chance": ([[7, 7], [1, 9], [1, 12], [5, 3], [14, 3]], POSITIONS),
    "no gap by chance": ([[2, 5], [1, 1], [3, 4], [1, 3], [3, 2], [2, 2]], POSITIONS),
    "all pairs": ([[x, y] for x in range(8) for y in range(8)], POSITIONS),
    "the first pairs": ([list(divmod(n, 16)) for n in range(35)], POSITIONS),
}


@pytest.mark.parametrize("name", BOTH)
def test_what_may_be_a_list_is_read_as_entries_with_a_note(saved, read, name):
    rows, note = BOTH[name]
    assert read(text(rows)) == rows
    assert note in run("show", saved(text(rows)), "--format", "mtx").stderr


def test_random_tall_matrices_are_read(read):
    chance = np.random.default_rng(0)
    for _ in range(400):
        shape = chance.integers(3, 9), chance.integers(2, 4)
        rows = chance.integers(chance.choice([4, 8]), size=shape).tolist()
        assert read(text(rows)) == rows


def test_a_tall_matrix_is_no_alist_of_nothing(read):
    assert read("2 2\n0 0\n0 0") == [[2, 2], [0, 0], [0, 0]]


def test_one_column_in_parentheses_holds_no_negative_entry(read):
    assert read("(1)\n(0)\n(1)") == [[1], [0], [1]]


@pytest.mark.parametrize("name", [*list_codes(), "rs-6-4", "rs-14-10", "rs-36-27", "lrc-12-2-2"])
def test_no_code_is_taken_for_lists(saved, read, name):
    rows = get_code(name).H.tolist()
    assert read(text(rows)) == rows
    assert "lists" not in run("show", saved(text(rows)), "--format", "mtx").stderr


def test_rows_that_each_hold_the_whole_field_are_no_lists(read):
    vandermonde = [[1, 2, 4, 3, 6, 7, 5], [1, 4, 6, 5, 2, 3, 7], [1, 3, 5, 4, 7, 2, 6]]
    assert read(text(vandermonde)) == vandermonde


def test_a_tall_matrix_over_a_small_field_is_no_list_of_positions(read):
    rows = [[1, 0, 2], [0, 1, 1], [3, 2, 0], [2, 3, 1], [1, 1, 1], [0, 2, 3]]
    assert read(text(rows)) == rows


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 0, 0], [1, 1, 1], [1, 2, 4], [1, 3, 5], [1, 4, 16], [1, 5, 17]],
        [[1, 1], [1, 2], [1, 4], [1, 3], [1, 6], [1, 7], [1, 5]],
        [[1, 1], [2, 4], [4, 6], [3, 5], [6, 2], [7, 3], [5, 7]],
    ],
)
def test_a_tall_vandermonde_matrix_is_no_list_of_positions(read, rows):
    assert read(text(rows)) == rows
