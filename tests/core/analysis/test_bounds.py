import math

import numpy as np
import pytest
from common import PROBLEMS, entropy, example, random_tables, table_problem

import ewcg


@pytest.mark.parametrize(
    ("name", "source", "graph", "conditional"),
    [
        ("paper", "X1", 1.218652, 0.960908),
        ("pentagon", "X", math.log2(2.5), 1),
        ("cards", "X", 2 / 3, 2 / 3 * entropy([0.25, 0.75])),
        ("binary", "X", 1, entropy([0.087, 0.913])),
    ],
)
def test_the_known_graph_entropies(cli, name, source, graph, conditional):
    found = cli("bounds", PROBLEMS / f"{name}.toml", "--json").json["sources"][source]
    assert found["graph_entropy"] == pytest.approx(graph, abs=1e-6)
    assert found["conditional_graph_entropy"] == pytest.approx(conditional, abs=1e-6)
    assert found["graph_entropy_gap"] + found["conditional_graph_entropy_gap"] < 1e-6


def test_the_papers_chromatic_numbers_and_region():
    bounds = ewcg.bounds(example("paper"), b=3)
    first = bounds.sources["X1"]
    assert (first.fractional_chromatic_fraction, first.chromatic_number) == ("5/2", 8)
    region = {c.sources: c.slepian_wolf for c in bounds.region}
    assert region["X1",] == pytest.approx(0.960908, abs=1e-6)
    assert region["X1", "X2"] == pytest.approx(3.096118, abs=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_the_entropies_are_ordered(seed):
    rng = np.random.default_rng(seed)
    problem = table_problem(*random_tables(rng, [(6, 5), (4, 3, 2)][seed % 2], zeros=seed % 5 / 6))
    bounds = ewcg.bounds(problem)
    found = bounds.sources["X0"]
    chain = [
        found.conditional_graph_entropy + found.conditional_graph_entropy_gap,
        found.graph_entropy + found.graph_entropy_gap,
        ewcg.color(problem, "X0").entropy,
        found.entropy,
    ]
    assert (np.diff(chain) > -1e-6).all()
    assert all(c.outer_bound <= c.slepian_wolf + 1e-9 for c in bounds.region)
    assert bounds.lower_bound == pytest.approx(
        ewcg.run(problem, samples=9, coder="ans").lower_bound
    )


def test_the_outer_bound_is_slepian_and_wolfs_when_f_names_the_cell():
    counts = random_tables(np.random.default_rng(3), (3, 3, 3))[0]
    bounds = ewcg.bounds(table_problem(counts, np.arange(27).reshape(3, 3, 3)))
    assert [c.outer_bound for c in bounds.region] == pytest.approx(
        [c.slepian_wolf for c in bounds.region]
    )
    assert bounds.lower_bound == pytest.approx(entropy((counts / counts.sum()).ravel()))


def test_the_bound_with_errors_and_no_side_information_is_the_rate_distortion_function():
    problem = ewcg.Problem({"X": [0, 1]}, "X", pmf=[0.087, 0.913])
    found = ewcg.bounds(problem, max_error=0.02).lower_bound
    assert found == pytest.approx(entropy([0.087, 0.913]) - entropy([0.02, 0.98]), abs=1e-6)


def test_reproduce_computes_the_known_answers():
    result = ewcg.reproduce()
    ours = {figure.name: figure.ours for figure in (*result.colorings, *result.beyond)}
    known = {
        "Ordinary coloring": 1.345756,
        "Unit weights 5:2": 1.152047,
        "Weighted 5:2": 0.996747,
        "Weighted 6:3": 0.849584,
        "Weighted, b = 4, nominal": 0.743048,
        "Weighted, b = 8, nominal": 0.495071,
        "Weighted, b = 64, nominal": 0.108644,
        "OR square 8:1": 1.325099,
        "OR square, unit weights 13:2": 0.902959,
        "Block square": 1.160172,
        "Both colored apart: error": 0.25,
        "Both, decodable: H(c1) + H(c2)": 3.353355,
        "Both, decodable: H(c1, c2)": 2.915636,
    }
    assert {name: ours[name] for name in known} == pytest.approx(known, abs=1e-6)
    assert ours["OR square, weighted 13:2"] <= 0.902959
    assert {figure.status for figure in result.colorings} == {"optimal"}
    for figure in (*result.graph, *result.colorings):
        assert figure.recomputed in (None, pytest.approx(float(figure.printed), abs=0.01))
    assert all(f.tuple_rate is None or f.tuple_rate > 1.345755 for f in result.colorings)
    assert "Derya Malak" in repr(result)
    ratios = {figure.name: figure.our_coloring for figure in result.colorings}
    assert (ratios["Weighted 5:2"], ratios["OR square, weighted 13:2"]) == ("4:2", "7:2")
    text = " ".join(repr(result).split())
    assert "saving of 51 %, rest on our own weights" in text and "12:2 impossible" in text
