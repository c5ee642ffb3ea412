"""Each solution and certificate, checked from the PMF with networkx and arithmetic alone."""

import itertools
import json
import math
from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from common import ROOT

import ewcg
from ewcg.solvers.boxes import Classes
from ewcg.solvers.information import conditional, graph_entropy

PAPER = ROOT / "examples/problems/paper.toml"
FAST = {"colorer": "greedy", "coder": "huffman"}


def sparse(seed, size=9, others=12, density=0.25):
    rng = np.random.default_rng(seed)
    return rng.random((size, others)) * (rng.random((size, others)) < density)


def cycles(*lengths):
    """Return a PMF whose graph is the union of these cycles."""
    graph = nx.disjoint_union_all(map(nx.cycle_graph, lengths))
    edges = nx.incidence_matrix(graph).toarray()
    return edges * np.random.default_rng(0).random(edges.shape)


PMFS = {
    "random": sparse(1),
    "a value that never occurs": sparse(2) * (np.arange(9) != 3)[:, None],
    "union": cycles(5, 4),
    "twins and a join": np.vstack([cycles(5), 0.3 * cycles(5)[:1], np.ones(5)]),
    "full": np.arange(1.0, 19).reshape(9, 2),
}


def solved(counts):
    """Return X's figures and solutions for f = X mod 7, its PMF, and its graph."""
    sources = {"X": list(range(len(counts))), "Y": list(range(counts.shape[1]))}
    problem = ewcg.Problem(sources, "X % 7", counts=counts, side=["Y"])
    found = json.loads(json.dumps(ewcg.bounds(problem, solutions=True, **FAST).to_dict()))
    graph = nx.empty_graph(len(counts))
    graph.add_edges_from(
        (u, v)
        for u, v in itertools.combinations(graph, 2)
        if (u - v) % 7 and (counts[u] * counts[v]).any()
    )
    return found["sources"]["X"], found["solutions"]["X"], counts / counts.sum(), graph


def maximal_sets(graph, data):
    assert not any(graph.subgraph(members).edges for members in data["sets"])
    return list(nx.find_cliques(nx.complement(graph.subgraph(data["vertices"]))))


def heaviest(graph, data):
    dual = dict(zip(data["vertices"], data["dual"], strict=True))
    assert min(dual.values()) >= 0
    return max(sum(map(dual.get, members)) for members in maximal_sets(graph, data))


def gradient(pmf, data):
    """Return, for each x, pairs of k(w | x) and log k(w | x) - Σ p(y | x)·log P(w | y)."""
    found, seen = defaultdict(list), pmf.sum(axis=0)
    for members, row in zip(data["sets"], data["channel"], strict=True):
        joint = np.array(row) @ pmf[members]
        for x, k in zip(members, row, strict=True):
            ys = np.flatnonzero(pmf[x])
            mean = pmf[x, ys] @ np.log2(joint[ys] / seen[ys]) / pmf[x].sum()
            found[x].append((k, math.log2(k) - mean))
    assert set(found) == set(np.flatnonzero(pmf.sum(axis=1)))
    assert all(sum(k for k, _ in pairs) == pytest.approx(1) for pairs in found.values())
    return found


def information(pmf, data):
    return sum(pmf[x].sum() * k * g for x, pairs in gradient(pmf, data).items() for k, g in pairs)


def check_graph_entropy(data, pmf, graph):
    masses = pmf.sum(axis=1)
    assert heaviest(graph, data) < 1 + 1e-9
    own = masses[data["vertices"]]
    assert own @ np.log2(data["dual"] / own) == pytest.approx(data["lower"], abs=1e-8)
    assert data["lower"] - 1e-9 < information(masses[:, None], data) < data["upper"] + 1e-9


@pytest.mark.parametrize("name", PMFS)
def test_each_limit_has_a_solution_and_a_certificate_that_meet(name):
    figures, solutions, pmf, graph = solved(PMFS[name])
    for key, data in solutions.items():
        assert (data["lower"], data["upper"]) == pytest.approx((figures[key],) * 2, abs=1e-6)

    data = solutions["fractional_chromatic_number"]
    weighted = list(zip(data["sets"], data["weights"], strict=True))
    assert all(sum(w for members, w in weighted if v in members) > 1 - 1e-9 for v in graph)
    assert heaviest(graph, data) < 1 + 1e-9
    assert (sum(data["dual"]), sum(data["weights"])) == pytest.approx((data["lower"],) * 2)

    check_graph_entropy(solutions["graph_entropy"], pmf, graph)

    data = solutions["conditional_graph_entropy"]
    assert sorted(map(sorted, maximal_sets(graph, data))) == sorted(data["dual"]["sets"])
    assert information(pmf, data) == pytest.approx(data["upper"], abs=1e-6)
    slopes = gradient(pmf, data["dual"]).items()
    lower = sum(pmf[x].sum() * min(g for _, g in pairs) for x, pairs in slopes)
    assert lower == pytest.approx(data["lower"], abs=1e-8)


def test_where_the_sets_are_too_many_to_list_no_more_is_claimed_than_is_proven(monkeypatch):
    monkeypatch.setattr(conditional, "_LISTED", 1)
    monkeypatch.setattr(graph_entropy, "_LISTED", 1)
    _, solutions, pmf, graph = solved(cycles(5))
    check_graph_entropy(solutions["graph_entropy"], pmf, graph)
    data = solutions["conditional_graph_entropy"]
    assert maximal_sets(graph, data)
    assert (data["dual"], data["lower"]) == (None, 0)
    assert information(pmf, data) < data["upper"] + 1e-9 < solutions["graph_entropy"]["upper"]


def decoded(design, readings):
    """Return each f that the table gives for some choice of classes that hold the readings."""
    choices = [
        [k for k, members in enumerate(design["classes"][name]) if reading in members]
        for name, reading in zip(design["sources"], readings, strict=True)
    ]
    table = {tuple(row[:-1]): row[-1] for row in design["table"]}
    return [table[box] for box in itertools.product(*choices)]


@pytest.mark.parametrize(
    "settings",
    [{}, {"side": "Y", "coder": "cover"}, {"tolerance": 1}, {"side": "Y", "max_error": 0.05}],
)
def test_the_classes_and_the_table_give_f(settings):
    pmf = sparse(3, 5, 5, 0.5)
    sources = {"X": [0, 2, 3, 5, 9], "Y": [-2, -1, 0, 1, 2]}
    book = ewcg.design(ewcg.Problem(sources, "X + Y", counts=pmf), **FAST | settings)
    error = 0
    for design, (i, j) in itertools.product(book.solutions(), np.argwhere(pmf)):
        x, y = sources["X"][i], sources["Y"][j]
        miss = max(abs(f - x - y) for f in decoded(design, (x, y)))
        error += design["share"] * pmf[i, j] / pmf.sum() * (miss > settings.get("tolerance", 0))
    assert error == pytest.approx(book.error_probability)
    assert (error > 0) == ("max_error" in settings)


def test_another_scheme_gives_its_classes_as_ranges():
    class Halves(ewcg.Scheme):
        name = "halves"
        load = encode = decode = lambda *_: None

        def design(self, task):
            return ewcg.Design({}, {0: Classes.of_labels(np.array([0, 0, 1, 1, 0, 0]))})

    registry = ewcg.Registry()
    registry.add(Halves)
    sources = {"X": {"min": 0, "max": 0.5, "step": 0.1}, "Y": [1, 4]}
    problem = ewcg.Problem(sources, "Y * (0.2 <= X < 0.4)", counts=np.ones((6, 2)), side=["Y"])
    [design] = ewcg.design(problem, scheme="halves", registry=registry).solutions()
    assert design["ranges"] == {
        "X": [[[0, 0.1], [0.4, 0.5]], [[0.2, 0.3]]],
        "Y": [[[1, 1]], [[4, 4]]],
    }
    assert design["table"] == [[0, 0, 0], [0, 1, 0], [1, 0, 1], [1, 1, 4]]


def test_the_commands_print_solutions_only_when_asked(cli):
    quick = ("--colorer", "greedy")
    assert cli("bounds", PAPER, *quick, "--json").json["solutions"] is None
    found = cli("bounds", PAPER, *quick, "--solutions").json["solutions"]["X1"]
    assert found["fractional_chromatic_number"]["dual"] == [0.5] * 5
    options = ("-n", 2, "--side", "X2", "--coder", "ans", "--solutions")
    [design] = cli("design", PAPER, *quick, *options, "-o", "book").json["solutions"]
    assert decoded(design, ([-2, 0], [-1, 0])) == [[-3, 0]]
