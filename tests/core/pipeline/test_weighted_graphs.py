import itertools
import math

import networkx as nx
import numpy as np
import pytest
from common import PROBLEMS, example, random_tables, table_problem

import ewcg
from ewcg.pipeline.coloring import coloring_fault


def by_edge(split, key):
    return {(edge["u"], edge["v"]): edge[key] for edge in split.to_dict()["edges"]}


def test_the_papers_weights_and_replicas(cli):
    edges = cli("graph", PROBLEMS / "paper.toml", "--source", "X1", "-b", 2, "--json").json["edges"]
    found = {(e["u"], e["v"]): (e["weight"], *e["replicas"], e["separation"]) for e in edges}
    assert found == {
        (-2, -1): pytest.approx((0.2, 1, 0.25, 2)),
        (-2, 0): pytest.approx((0.3, 1, 0.875, 2)),
        (0, 1): pytest.approx((0.32, 1, 1, 2)),
        (1, 2): pytest.approx((0.08, 0.5, 0, 1)),
        (-1, 2): pytest.approx((0.1, 0.625, 0, 1)),
    }


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("n", [1, 2])
def test_weights_follow_their_definition(seed, n):
    rng = np.random.default_rng(seed)
    counts, f = random_tables(rng, [(4, 5), (3, 2, 2)][seed % 2], zeros=[0.1, 0.7][seed // 6])
    pmf, table = (counts / counts.sum()).reshape(len(f), -1), f.reshape(len(f), -1)
    probability, count = {}, {}
    for u, v in itertools.combinations(itertools.product(range(len(f)), repeat=n), 2):
        edge = (u, v) if n > 1 else (u[0], v[0])
        for y in itertools.product(range(pmf.shape[1]), repeat=n):
            pu, pv = pmf[u, y].prod(), pmf[v, y].prod()
            if pu * pv > 0 and (table[u, y] != table[v, y]).any():
                probability[edge] = probability.get(edge, 0) + pu + pv
                count[edge] = count.get(edge, 0) + 1
    expected = {"probability": probability, "count": count, "unit": dict.fromkeys(count, 1)}
    for rule, weights in expected.items():
        split = ewcg.graph(table_problem(counts, f), "X0", weights=rule, n=n)
        assert by_edge(split, "weight") == pytest.approx(weights)


def test_the_or_power_adds_edges_of_the_least_weight():
    paper = example("paper")
    single = set(by_edge(ewcg.graph(paper, "X1"), "weight"))
    block = by_edge(ewcg.graph(paper, "X1", n=2), "weight")
    expected = {
        (u, v): block.get((u, v), min(block.values()))
        for u, v in itertools.combinations(itertools.product(range(-2, 3), repeat=2), 2)
        if any(tuple(sorted(pair)) in single for pair in zip(u, v, strict=True))
    }
    assert by_edge(ewcg.graph(paper, "X1", n=2, power="or"), "weight") == expected
    assert len(block) < len(expected)


def test_float_noise_does_not_move_a_separation_and_no_edge_vanishes():
    edges = [(0, 1), (1, 2), (2, 3), (3, 4)]
    graph = ewcg.Graph.from_edges(range(5), edges, [0.1 + 0.2, 0.6, 1e-30, 0.3 + 1e-9])
    assert ewcg.color(graph, b=2).split.separations.tolist() == [1, 2, 1, 2]
    assert ewcg.color(graph, b=2, splitter="full").split.separations.tolist() == [2] * 4


def test_the_validity_check_agrees_with_sets():
    rng = np.random.default_rng(0)
    graph = ewcg.Graph.from_edges("abc", [(0, 1), (1, 2)])
    verdicts = set()
    for _ in range(300):
        colors, separations = rng.integers(0, 7, (3, 3)), rng.integers(1, 4, 2)
        sets = [set(row) for row in colors.tolist()]
        valid = all(len(s) == 3 for s in sets) and all(
            len(sets[i] - sets[i + 1]) >= separations[i] for i in range(2)
        )
        assert (coloring_fault(graph, separations, 3, colors) is None) == valid
        verdicts.add(valid)
    assert verdicts == {True, False}


def test_graphs_convert_to_and_from_networkx():
    graph = ewcg.graph(example("paper"), "X1").graph
    converted = graph.to_networkx()
    assert nx.is_isomorphic(converted, nx.cycle_graph(5))
    assert converted[0][1]["weight"] == pytest.approx(0.32)
    assert ewcg.color(converted).entropy == pytest.approx(1.345756, abs=1e-6)


def test_a_self_loop_is_dropped_with_a_warning():
    with pytest.warns(ewcg.EwcgWarning, match="self loop"):
        assert ewcg.color(nx.Graph([(1, 1), (1, 2)])).colors == 2


@pytest.mark.parametrize("colorer", ["auto", "greedy", "mis", "milp", "search"])
def test_empty_and_edgeless_graphs(colorer):
    assert ewcg.color(nx.Graph(), colorer=colorer).colors == 0
    edgeless = ewcg.color(nx.empty_graph(4), colorer=colorer, b=3)
    assert (edgeless.colors, edgeless.status) == (3, "optimal")
    assert edgeless.entropy == pytest.approx(math.log2(3))


def test_color_reads_a_graph_file_and_its_masses(cli, tmp_path):
    (tmp_path / "path.col").write_text("p edge 3 2\ne 1 2\ne 2 3\n")
    (tmp_path / "masses").write_text("1\n2\n1\n")
    result = cli("color", "path.col", "--probabilities", "masses", "--json").json
    assert result["coloring"] == {"1": [0], "2": [1], "3": [0]}
    assert (result["entropy"], result["bound"], result["status"]) == (1, 1, "optimal")
