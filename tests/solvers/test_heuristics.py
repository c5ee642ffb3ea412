"""The greedy, mis and search colorers and the clique bound, against brute force."""

import itertools
import math
import time

import networkx as nx
import numpy as np
import pytest

from ewcg import ColoringTask, Graph
from ewcg.plugins.colorers.greedy import Greedy
from ewcg.plugins.colorers.mis import Mis
from ewcg.plugins.colorers.search import Search
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.heuristics import peeling
from ewcg.solvers.coloring.heuristics.bounds import clique_bound
from ewcg.solvers.coloring.heuristics.greedy import dsatur, largest_first
from ewcg.solvers.coloring.heuristics.rng import random_state
from ewcg.solvers.coloring.heuristics.search import search

OBJECTIVES = ["entropy", "colors"]
COLORERS = [Greedy(), Greedy(strategy="largest-first"), Mis(), Search(effort=0.05)]


def random_instance(rng, size, b, density=0.5):
    upper = np.triu((rng.random((size, size)) < density) * rng.integers(1, b + 1, (size, size)), 1)
    return (upper + upper.T).astype(np.int16), rng.dirichlet(np.ones(size))


def matrix(graph):
    return nx.to_numpy_array(graph, sorted(graph)).astype(np.int16)


def task_of(separation, masses, b, objective="entropy", **settings):
    edges = np.argwhere(np.triu(separation))
    graph = Graph.from_edges(range(len(masses)), edges, masses=masses if len(masses) else None)
    return ColoringTask(graph, separation[edges[:, 0], edges[:, 1]], b, objective, **settings)


def value(colors, separation, masses, b, objective):
    """Check a coloring and score it."""
    assert np.shape(colors) == (len(masses), b)
    names, numbers = np.unique(colors, return_inverse=True)
    held = np.zeros((len(masses), len(names)))
    held[np.arange(len(masses))[:, None], numbers.reshape(-1, b)] = 1
    assert (held.sum(axis=1) == b).all()
    assert (held @ held.T <= b - separation).all()
    if objective == "colors":
        return len(names)
    return -sum(x * math.log2(x) for x in masses @ held / b if x > 0)


def optimum(separation, masses, b, objective):
    """Try every coloring, up to the names of new colors."""

    def extend(sets, used):
        v = len(sets)
        if v == len(masses):
            return value([sorted(s) for s in sets], separation, masses, b, objective)
        choices = (
            {*old, *range(used, used + new)}
            for new in range(b + 1)
            for old in itertools.combinations(range(used), b - new)
        )
        return min(
            extend([*sets, mine], max(used, max(mine) + 1))
            for mine in choices
            if all(len(mine & sets[u]) <= b - separation[u, v] for u in range(v))
        )

    return extend([], 0)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("size", "b"), [(8, 1), (5, 2), (4, 3)])
def test_search_and_bound_against_brute_force(size, b, objective):
    rng = np.random.default_rng(size)
    for seed in range(6):
        problem = *random_instance(rng, size, b, 0.6), b, objective
        least = optimum(*problem)
        assert clique_bound(*problem) <= least + 1e-9
        assert value(search(*problem, seed), *problem) == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("b", [1, 2, 5, 23, 256])
def test_all_colorings_are_valid(b, objective):
    rng = np.random.default_rng(b)
    for size, density in (0, 0), (1, 0), (6, 0), (6, 1), (9, 0.5), (70 if b < 9 else 12, 0.3):
        separation, masses = random_instance(rng, size, b, density)
        masses[1::3] = 0
        masses[2::7] *= 1e-200
        task = task_of(separation, masses, b, objective)
        problem = separation, task.graph.masses, b, objective
        for colorer in COLORERS:
            proposal = colorer.color(task)
            found = value(proposal.colors, *problem)
            assert max(proposal.bound or 0, clique_bound(*problem)) <= found + 1e-9


@pytest.mark.parametrize("colorer", COLORERS)
def test_light_edges_share_colors(colorer):
    separation = np.array([[0, 3], [3, 0]], dtype=np.int16)
    first, second = colorer.color(task_of(separation, np.array([0.3, 0.7]), 10)).colors
    assert len(set(first) & set(second)) == 7


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("b", [1, 3])
def test_complete_multipartite_graphs_are_solved_with_proof(b, objective):
    rng = np.random.default_rng(0)
    parts, masses = rng.integers(6, size=40), rng.dirichlet(np.ones(40))
    separation = (b * (parts[:, None] != parts)).astype(np.int16)
    shares = np.bincount(parts, masses)
    least = 6 * b if objective == "colors" else math.log2(b) - shares @ np.log2(shares)
    proposal = Mis().color(task_of(separation, masses, b, objective))
    assert value(proposal.colors, separation, masses, b, objective) == pytest.approx(least)
    assert proposal.bound == pytest.approx(least)
    assert clique_bound(separation, masses, b, objective) == pytest.approx(least)


def test_mis_claims_nothing_when_an_edge_is_light():
    separation = np.array([[0, 1, 2], [1, 0, 2], [2, 2, 0]], dtype=np.int16)
    assert Mis().color(task_of(separation, np.ones(3) / 3, 2)).bound is None


@pytest.mark.parametrize("size", [20, 80])
def test_mis_takes_the_heaviest_independent_set_first(size):
    separation, masses = random_instance(np.random.default_rng(3), size, 1)
    apart = nx.complement(nx.from_numpy_array(separation))
    heaviest = max(masses[members].sum() for members in nx.find_cliques(apart))
    colors = Mis().color(task_of(separation, masses, 1)).colors
    assert np.bincount(colors[:, 0], masses).max() == pytest.approx(heaviest)


def test_dsatur_colors_the_crown_graph_that_defeats_largest_first():
    v = np.arange(16)
    crown = ((v[:, None] % 2 != v % 2) & (v[:, None] // 2 != v // 2)).astype(np.int16)
    assert dsatur(crown, 1).max() + 1 == 2
    assert largest_first(crown, 1).max() + 1 == 8


@pytest.mark.parametrize(
    ("order", "name"), [(dsatur, "saturation_largest_first"), (largest_first, "largest_first")]
)
def test_greedy_orders_agree_with_networkx(order, name):
    graph = nx.gnp_random_graph(60, 0.4, seed=1)
    assert dict(enumerate(order(matrix(graph), 1)[:, 0])) == nx.greedy_color(graph, name)


@pytest.mark.parametrize(
    ("graph", "b", "fewest"),
    [(nx.cycle_graph(5), 2, 5), (nx.cycle_graph(7), 48, 112), (nx.petersen_graph(), 4, 10)],
)
def test_search_finds_fractional_colorings(graph, b, fewest):
    problem = b * matrix(graph), np.ones(len(graph)) / len(graph), b, "colors"
    assert value(search(*problem, 0, bound=fewest), *problem) == fewest


def test_search_finds_a_planted_coloring():
    separation, masses = random_instance(np.random.default_rng(0), 200, 1, 0.3)
    parts = np.arange(200) % 8
    problem = separation * (parts[:, None] != parts), masses, 1, "colors"
    assert value(dsatur(problem[0], 1), *problem) > 10
    assert value(search(*problem, 0, bound=8), *problem) == 8


@pytest.mark.parametrize(
    ("b", "nominal"), [(1, 1.345756), (2, 0.996747), (3, 0.849584), (8, 0.495071), (64, 0.108644)]
)
def test_search_reaches_the_optima_of_the_papers_example(b, nominal):
    weights = {(0, 1): 20, (0, 2): 30, (2, 3): 32, (3, 4): 8, (1, 4): 10}
    separation = np.zeros((5, 5), dtype=np.int16)
    for (u, v), weight in weights.items():
        separation[u, v] = separation[v, u] = -(-b * weight // 32)
    problem = separation, np.array([0.2, 0.15, 0.32, 0.24, 0.09]), b, "entropy"
    assert value(search(*problem, 0), *problem) / b == pytest.approx(nominal, abs=1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_search_beats_the_others_on_a_large_graph(objective):
    problem = *random_instance(np.random.default_rng(0), 700, 1), 1, objective
    task = task_of(*problem)
    *others, best = (
        value(colorer.color(task).colors, *problem)
        for colorer in (Greedy(), Mis(), Search(effort=0.25))
    )
    assert best < min(others)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("b", [1, 3])
def test_a_seed_fixes_the_result_and_a_start_is_never_lost(b, objective):
    problem = *random_instance(np.random.default_rng(1), 50, b), b, objective
    first, again = (search(*problem, 7, effort=0.1) for _ in range(2))
    assert np.array_equal(first, again)
    resumed = search(*problem, -1, start=3 * first + 5, effort=0.001)
    assert value(resumed, *problem) <= value(first, *problem) + 1e-12


@pytest.mark.parametrize("colorer", [Mis(), Search(effort=1e6)])
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seconds", [0, 0.05])
def test_time_limits_leave_a_valid_coloring(colorer, objective, seconds):
    problem = *random_instance(np.random.default_rng(2), 150, 4), 4, objective
    value(colorer.color(task_of(*problem, time_limit=seconds)).colors, *problem)


def test_search_stops_at_the_bound():
    problem = matrix(nx.cycle_graph(101)), np.ones(101) / 101, 1, "colors"
    colors = search(*problem, 0, deadline=time.monotonic() + 1e6, bound=3, effort=1e9)
    assert value(colors, *problem) == 3


@pytest.mark.parametrize("rounds", [1, 4, 12])
def test_peeling_that_stops_early_finishes_validly(monkeypatch, rounds):
    monkeypatch.setattr(peeling, "_MOST_WORK", rounds * 100_000)
    separation, masses = random_instance(np.random.default_rng(rounds), 20, 7)
    find = peeling.tabu_finder(Budget(0), random_state(0))
    colors = peeling.peel(separation, masses, 7, find, Budget(0))
    value(colors, separation, masses, 7, "colors")
