from itertools import combinations, product

import numpy as np
import pytest

from coldspin import analysis


def edges(base):
    return sorted(tuple(np.flatnonzero(column)) for column in base.T)


def test_a_generator_is_the_first_row_counted_from_one():
    assert analysis.quasi_cyclic(3, [(1, 2), (3,)]).tolist() == [
        [1, 1, 0, 0, 0, 1],
        [0, 1, 1, 1, 0, 0],
        [1, 0, 1, 0, 1, 0],
    ]


@pytest.mark.parametrize("size", [3, 4, 8, 9])
def test_complete_graphs_have_every_edge_once(size):
    assert edges(analysis.complete_graph(size)) == list(combinations(range(size), 2))
    across = product(range(size), range(size, 2 * size))
    assert edges(analysis.complete_bipartite(size)) == list(across)


def test_gallager_strips_are_regular_and_follow_the_seed():
    base = analysis.gallager(36, 3, 12, seed=5)
    assert np.array_equal(base[:3], np.tile(np.eye(3), 12))
    assert (base.reshape(3, 3, 36).sum(axis=1) == 1).all()
    assert (base.sum(axis=1) == 12).all()
    assert np.array_equal(base, analysis.gallager(36, 3, 12, seed=5))
    assert not np.array_equal(base, analysis.gallager(36, 3, 12, seed=6))


@pytest.mark.parametrize(
    ("construct", "arguments", "cause"),
    [
        (analysis.quasi_cyclic, (9, [(0, 1)]), "from 1 to 9, not 0"),
        (analysis.quasi_cyclic, (9, [(2, 2)]), "distinct"),
        (analysis.quasi_cyclic, (9, []), "number of generators"),
        (analysis.complete_graph, (1000,), "the limit is 1024"),
        (analysis.complete_bipartite, (1000,), "the limit is 1024"),
        (analysis.gallager, (35, 3, 12), "must divide"),
    ],
)
def test_bad_parameters_are_named(construct, arguments, cause):
    with pytest.raises(analysis.AnalysisError, match=cause):
        construct(*arguments)
