"""The objective conditional-entropy, what the core says of its changes, and `check_colorings`."""

import json

import numpy as np
import pytest
from common import PROBLEMS, entropy, every_design, example, random_tables, table_problem

import ewcg
from ewcg.solvers.coloring.exact import conditional
from ewcg.testing import graphs

GIVEN = {"objective": "conditional-entropy"}


def with_side(seed, shape=(6, 3)):
    counts, f = random_tables(np.random.default_rng(seed), shape, zeros=0.45)
    return counts, f, table_problem(counts, f)


def random_task(seed, size, b, density=0.4):
    rng = np.random.default_rng(seed)
    joint = rng.random((size, 4)) ** 4 * (rng.random((size, 4)) < 0.7) + [1e-3, 0, 0, 0]
    joint[seed % size] *= seed % 3  # Sometimes a vertex has no mass.
    edges = np.argwhere(np.triu(rng.random((size, size)) < density, 1))
    graph = ewcg.Graph.from_edges(range(size), edges, masses=joint.sum(axis=1))
    separations = rng.integers(1, b + 1, len(edges)).astype(np.int16)
    return ewcg.ColoringTask(
        graph, separations, b, "conditional-entropy", joint=joint / joint.sum()
    )


def colorer(name):
    return ewcg.Registry().get("colorer", name)()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("size", "b"), [(8, 1), (5, 2), (4, 3)])
def test_the_exact_method_matches_brute_force_from_a_poor_start(monkeypatch, seed, size, b):
    def all_apart(separation, joint, b, seed, deadline, bound, start=None, effort=1):
        return np.arange(size * b)[: len(joint) * b].reshape(-1, b) if start is None else start

    task = random_task(seed, size, b)
    best = graphs.optimum(task)
    searched = colorer("search").color(task)
    assert (
        searched.bound - 1e-9 <= best == pytest.approx(graphs.cost(task, searched.colors.tolist()))
    )
    monkeypatch.setattr(conditional, "conditional_search", all_apart)
    found = colorer("milp").color(task)
    assert (graphs.cost(task, found.colors.tolist()), found.bound) == pytest.approx((best, best))


@pytest.mark.parametrize("seed", range(10))
def test_color_gives_the_least_entropy_given_the_other_source(seed):
    counts, f, problem = with_side(seed)
    best = min(joint for _, joint, error in every_design(counts, f, [0]) if error == 0)
    found = ewcg.color(problem, "X0", colorer="milp", **GIVEN)
    assert (found.conditional_entropy, found.status) == (pytest.approx(best), "optimal")
    assert found.given == ("X1",) and "Entropy given X1" in str(found)
    book = (
        ewcg.design(problem, side=["X1"], coder="slepian-wolf", improve="off", **GIVEN)
        if seed < 2
        else None
    )
    assert book is None or book.to_dict()["sources"]["X0"]["entropy_rate"] == pytest.approx(best)


def test_the_search_beats_the_coloring_of_least_plain_entropy_on_a_large_graph():
    task = random_task(1, 90, 1, density=0.2)
    quick = ewcg.Registry().get("colorer", "search")(effort=0.1)
    plain = quick.color(ewcg.ColoringTask(task.graph, task.separations)).colors
    found = quick.color(task).colors
    assert (found[task.graph.edges[:, 0]] != found[task.graph.edges[:, 1]]).all()
    assert graphs.cost(task, found.tolist()) < graphs.cost(task, plain.tolist()) - 0.02


def test_past_the_time_limit_the_core_skips_its_own_work_on_a_large_graph(monkeypatch):
    monkeypatch.setattr("ewcg.pipeline.stages._GRACE", -1.0)
    graph = ewcg.Graph.from_edges(range(130), np.argwhere(np.triu(np.ones((130, 130)), 1)))
    settings = {"colorer": "greedy", "objective": "colors", "b": 2}
    late, unlimited = (ewcg.color(graph, time_limit=t, **settings) for t in (0, None))
    assert (late.colors, late.bound, late.status) == (260, 2, "feasible")
    assert (unlimited.colors, unlimited.status) == (260, "optimal")


class Apart(ewcg.Colorer):
    """Gives every vertex a color of its own, and records its tasks."""

    name = "apart"
    objectives = ("entropy", "conditional-entropy")
    tasks = ()

    def color(self, task):
        Apart.tasks += (task,)
        return ewcg.Proposal(np.arange(len(task.graph.labels)))


def apart():
    registry, Apart.tasks = ewcg.Registry(), ()
    registry.add(Apart)
    return {"registry": registry, "colorer": "apart"}


def test_a_plugin_sees_the_side_information_and_the_earlier_colors():
    counts, _, problem = with_side(3, (3, 4, 2))
    pmf = counts / counts.sum()
    book = ewcg.design(problem, side=["X2"], coder="huffman", **GIVEN, **apart())
    first, second = (task.joint for task in Apart.tasks)
    assert first == pytest.approx(pmf.sum(axis=1))
    assert entropy(second.ravel()) == pytest.approx(entropy(pmf.ravel()))
    assert "this coder does not use what the receiver knows" in str(book)


def test_a_colorer_or_a_graph_that_cannot_serve_the_objective_is_refused():
    with pytest.raises(ewcg.Unsuitable, match="does not handle the objective"):
        ewcg.color(example("cards"), "X", colorer="mis", **GIVEN)
    with pytest.raises(ewcg.InputError, match="needs a problem"):
        ewcg.color(ewcg.Graph.from_edges("ab", [(0, 1)]), **GIVEN)


def test_the_result_says_what_the_core_changed_and_why():
    def notes(name, **settings):
        result = ewcg.run(example(name), samples=50, **{"coder": "huffman", **settings})
        assert all(note in str(result) for note in result.notes)
        return " ".join(result.notes), result.improved

    text, improved = notes("paper", colorer="milp", improve="off")
    assert "coloring connectivity condition" in text and "recolor X" in text and not improved
    text, improved = notes("cards", coder="slepian-wolf", improve="on", **apart())
    assert improved and "joint entropy given the side information" in text
    assert "from 1.0000 to 0.6667" in text
    text, improved = notes("cards", coder="slepian-wolf", colorer="milp")
    assert "The core" not in text and not improved
    assert "error budget" in notes("cards", colorer="milp", max_error=0.1)[0]


@pytest.mark.parametrize("seed", range(20))
def test_check_colorings_agrees_with_a_table_of_all_cells(seed):
    counts, f, problem = with_side(seed, (4, 4))
    colors = np.random.default_rng(seed).integers(2 + seed % 7, size=(2, 4))
    table = {}
    for x, y in np.argwhere(counts):
        table.setdefault((colors[0, x], colors[1, y]), set()).add(f[x, y])
    found = ewcg.check_colorings(problem, {f"X{k}": dict(enumerate(colors[k])) for k in (0, 1)})
    assert bool(found) == all(len(outcomes) == 1 for outcomes in table.values())
    assert (found.error_probability > 0) == (not found) == bool(found.conflict)
    if not found:
        (x, y), (u, v) = (cell["values"].values() for cell in found.conflict)
        assert (colors[0, x], colors[1, y]) == (colors[0, u], colors[1, v])
        assert counts[x, y] and counts[u, v] and f[x, y] != f[u, v]
        assert [cell["f"] for cell in found.conflict] == [f[x, y], f[u, v]]


def test_check_colorings_allows_for_the_tolerance():
    problem = ewcg.Problem({"X": [0, 1, 2]}, "X", pmf=[0.2, 0.3, 0.5], tolerance=0.5)
    assert ewcg.check_colorings(problem, {"X": {0: 0, 1: 0, 2: 1}})
    found = ewcg.check_colorings(problem, {"X": {0: 0, 1: 0, 2: 0}})
    assert [cell["f"] for cell in found.conflict] == [0, 2]


@pytest.mark.parametrize("n", [1, 2])
def test_the_command_reads_what_color_prints(cli, tmp_path, n):
    paper = PROBLEMS / "paper.toml"
    for name in ("X1", "X2"):
        found = cli("color", paper, "--source", name, "-n", n, "--colorer", "mis", "--json").json
        (tmp_path / name).write_text(json.dumps(found))
    both = [f"{name}={tmp_path / name}" for name in ("X1", "X2")]
    assert cli("check-colorings", paper, both[0], "--json").json["decodable"]
    assert not cli("check-colorings", paper, *both, "--json").json["decodable"]


@pytest.mark.parametrize(
    ("coloring", "complaint"),
    [({1: 0}, "no color for 2"), ({7: 0}, "value of X"), ([0, 1], "a dict"), ({1: {}}, "or text")],
)
def test_a_bad_coloring_is_named(coloring, complaint):
    with pytest.raises(ewcg.InputError, match=complaint):
        ewcg.check_colorings(example("cards"), {"X": coloring})
