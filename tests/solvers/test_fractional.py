"""The fractional chromatic number against closed forms and a plain linear program."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from ewcg.solvers.coloring.exact import fractional, pricing
from ewcg.solvers.coloring.exact.fractional import fractional_chromatic_number

PENTAGON = nx.cycle_graph(5)
KNOWN = {
    "no vertices": (nx.empty_graph(0), Fraction(0)),
    "edgeless": (nx.empty_graph(4), Fraction(1)),
    "multipartite": (nx.complete_multipartite_graph(2, 3, 1), Fraction(3)),
    "pentagon": (PENTAGON, Fraction(5, 2)),
    "long cycle": (nx.cycle_graph(51), Fraction(51, 25)),
    "wheel": (nx.wheel_graph(8), 1 + Fraction(7, 3)),
    "join": (nx.full_join(PENTAGON, nx.cycle_graph(7), rename="ab"), Fraction(29, 6)),
    "kneser": (nx.kneser_graph(7, 3), Fraction(7, 3)),
    "product": (nx.lexicographic_product(PENTAGON, PENTAGON), Fraction(25, 4)),
    # Mycielski's construction takes x to x + 1/x.
    "mycielski": (nx.mycielski_graph(6), Fraction(941, 290) + Fraction(290, 941)),
}


@pytest.mark.parametrize("name", KNOWN)
def test_closed_forms(name):
    graph, fraction = KNOWN[name]
    result = fractional_chromatic_number(nx.to_numpy_array(graph, dtype=bool))
    assert (result.lower, result.upper, result.fraction) == (*[float(fraction)] * 2, fraction)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_ends_enclose_the_linear_program(seed, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(pricing, "_LISTED_CLASSES", 0)
    graph = nx.gnp_random_graph(40, 0.5, seed=seed)
    adjacency = nx.to_numpy_array(graph, dtype=bool)
    sets = np.array([np.isin(range(40), s) for s in nx.find_cliques(nx.complement(graph))])
    truth = linprog(np.ones(len(sets)), A_ub=-1.0 * sets.T, b_ub=-np.ones(40)).fun
    assert float(fractional_chromatic_number(adjacency).fraction) == pytest.approx(truth)
    results = [fractional_chromatic_number(adjacency, limit) for limit in (0, 1e-3, 1e-2)]
    for work in (1e5, 2e6, 5e6, 2e7):
        monkeypatch.setattr(fractional, "_WORK", work)
        results.append(fractional_chromatic_number(adjacency))
    for result in results:
        assert result.lower - 1e-9 <= truth <= result.upper + 1e-9
        held = np.array([np.isin(range(40), members) for members in result.sets])
        assert not (held @ adjacency & held).any()
        assert (result.uses @ held).min() > 1 - 1e-9
        assert (sets @ result.prices).max() < 1 + 1e-9
        ends = result.prices.sum(), result.uses.sum()
        assert ends == pytest.approx((result.lower, result.upper))


@pytest.mark.parametrize("adjacency", [np.eye(2, dtype=bool), np.zeros((2, 3), dtype=bool)])
def test_refuses_what_is_no_graph(adjacency):
    with pytest.raises(ValueError):
        fractional_chromatic_number(adjacency)
