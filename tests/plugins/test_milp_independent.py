"""Independent sets against networkx's cliques of the complement."""

import networkx as nx
import numpy as np
import pytest

from ewcg.solvers.coloring.exact.independent import (
    heaviest_independent_set,
    maximal_independent_sets,
)


@pytest.mark.parametrize(
    ("size", "density"), [(1, 0), (6, 0), (9, 1), (20, 0.2), (40, 0.5), (64, 0.7), (130, 0.9)]
)
def test_independent_sets(size, density):
    graph = nx.gnp_random_graph(size, density, seed=size)
    adjacency = nx.to_numpy_array(graph, dtype=bool)
    truth = sorted(sorted(clique) for clique in nx.find_cliques(nx.complement(graph)))
    listed = maximal_independent_sets(adjacency, len(truth))
    assert sorted(np.flatnonzero(row).tolist() for row in listed) == truth
    assert maximal_independent_sets(adjacency, len(truth) - 1) is None

    rng = np.random.default_rng(size)
    for weights in (rng.random(size) - 0.1, np.ones(size), np.zeros(size)):
        most = (listed @ np.maximum(weights, 0)).max()
        for max_nodes in (0, 1, 5, 50, 10**7):
            chosen, bound = heaviest_independent_set(adjacency, weights, max_nodes)
            assert not adjacency[np.ix_(chosen, chosen)].any()
            assert weights[chosen].sum() - 1e-12 <= most <= bound + 1e-12
        assert bound == weights[chosen].sum()


def test_no_vertices():
    adjacency = np.zeros((0, 0), dtype=bool)
    assert maximal_independent_sets(adjacency, 1).shape == (1, 0)
    assert heaviest_independent_set(adjacency, np.zeros(0), 1)[1] == 0
