"""The exact colorer against brute force, the paper's example, and its own limits."""

import itertools
import math
import signal

import numpy as np
import pytest

from ewcg import ColoringTask, Graph, InputError
from ewcg.plugins.colorers.milp import Milp
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact import branching, closing, pricing, proving
from ewcg.solvers.coloring.exact.problem import ColoringProblem, Incumbent
from ewcg.solvers.coloring.exact.program import Duals, Program

OBJECTIVES = ["entropy", "colors"]
PMF = np.array(
    [
        [0.1, 0.1, 0, 0, 0],
        [0.1, 0, 0, 0, 0.05],
        [0, 0.2, 0.12, 0, 0],
        [0, 0, 0.2, 0.04, 0],
        [0, 0, 0, 0.04, 0.05],
    ]
)


def make_task(separation, masses, b=1, objective="entropy", **more):
    edges = np.argwhere(np.triu(separation))
    masses = np.asarray(masses, dtype=float)
    graph = Graph(tuple(range(len(masses))), masses / masses.sum(), edges, np.ones(len(edges)))
    return ColoringTask(graph, separation[tuple(edges.T)], b, objective, **more)


def random_task(size, density, b, objective, seed, **more):
    rng = np.random.default_rng(seed)
    upper = np.triu((rng.random((size, size)) < density) * rng.integers(1, b + 1, (size, size)), 1)
    return make_task(upper + upper.T, rng.random(size), b, objective, **more)


def score(task, colors):
    if task.objective == "colors":
        return len(np.unique(colors))
    pooled = np.bincount(np.ravel(colors), np.repeat(task.graph.masses / task.b, task.b))
    return -sum(p * math.log2(p) for p in pooled if p > 0)


def checked(colorer, task):
    """Return the value and the bound, having checked the coloring."""
    proposal = colorer.color(task)
    colors = np.asarray(proposal.colors)
    assert colors.shape == (len(task.graph.labels), task.b)
    assert all(len(set(row)) == task.b for row in colors.tolist())
    u, v = task.graph.edges.T
    shared = (colors[u, :, None] == colors[v, None, :]).sum(axis=(1, 2))
    assert (shared <= task.b - task.separations).all()
    value = score(task, colors)
    assert proposal.bound <= value + 1e-9
    return value, proposal.bound


def optimum(task, **options):
    value, bound = checked(Milp(**options), task)
    assert bound == pytest.approx(value, abs=1e-9)
    return value


def brute_force(task):
    """Try every coloring, up to the names of new colors."""
    separation, b = task.separation_matrix, task.b

    def extend(chosen, used):
        v = len(chosen)
        if v == len(separation):
            return score(task, [list(colors) for colors in chosen])
        return min(
            extend([*chosen, {*old, *range(used, used + new)}], used + new)
            for new in range(b + 1)
            for old in itertools.combinations(range(used), b - new)
            if all(len(chosen[u].intersection(old)) <= b - separation[u, v] for u in range(v))
        )

    return extend([], 0)


def paper_graph(power):
    """Return the weights and masses of X1. With f = X1 + X2, any common X2 tells values apart."""

    def weigh(pmf):
        weights = pmf @ (pmf > 0).T + (pmf > 0) @ pmf.T
        np.fill_diagonal(weights, 0)
        return weights

    if power is None:
        return weigh(PMF), PMF.sum(axis=1)
    square = np.kron(PMF, PMF)
    weights = weigh(square)
    if power == "or":
        ones = np.ones((5, 5))
        joined = np.kron(weigh(PMF), ones) + np.kron(ones, weigh(PMF)) > 0
        weights[joined & (weights == 0)] = weights[weights > 0].min()
    return weights, square.sum(axis=1)


def paper_task(power, weighted, b, objective, **more):
    weights, masses = paper_graph(power)
    normalized = weights / weights.max() if weighted else weights > 0
    return make_task(np.ceil(b * normalized - 1e-9).astype(int), masses, b, objective, **more)


@pytest.mark.parametrize(
    ("power", "weighted", "b", "rate"),
    [
        (None, False, 1, 1.345756),
        (None, False, 2, 1.152047),
        (None, True, 2, 0.996747),
        (None, True, 3, 0.849584),
        (None, True, 4, 0.743048),
        (None, True, 8, 0.495071),
        (None, True, 64, 0.108644),
        ("or", False, 1, 1.325099),
        ("or", False, 2, 0.902959),
        ("block", False, 1, 1.160172),
    ],
)
def test_nominal_rates_of_the_paper(power, weighted, b, rate):
    bits = optimum(paper_task(power, weighted, b, "entropy"))
    assert bits / b / (2 if power else 1) == pytest.approx(rate, abs=1e-6)


@pytest.mark.parametrize(
    ("power", "weighted", "b", "colors"),
    [
        (None, False, 1, 3),
        (None, False, 2, 5),
        (None, False, 64, 160),
        (None, True, 2, 4),
        (None, True, 3, 6),
        ("or", False, 1, 8),
        ("or", False, 2, 13),
        ("or", True, 2, 7),
        ("block", False, 1, 5),
    ],
)
def test_color_counts_of_the_paper(power, weighted, b, colors):
    assert optimum(paper_task(power, weighted, b, "colors")) == colors


def test_pentagon_and_cards():
    pentagon = (paper_graph(None)[0] > 0).astype(int)
    assert optimum(make_task(pentagon, np.ones(5))) == pytest.approx(1.521928, abs=1e-6)
    # Two distinct cards of three are dealt, and f says whose is higher.
    for n, rate in [(1, 0.918296), (2, 0.876358)]:
        hands = np.array(list(itertools.product(range(3), repeat=n)))
        dealt = (hands[:, None] != hands).all(axis=2)
        higher = hands[:, None] > hands
        joined = (dealt[:, None] & dealt & (higher[:, None] != higher).any(axis=3)).any(axis=2)
        bits = optimum(make_task(joined.astype(int), np.ones(len(hands))))
        assert bits / n == pytest.approx(rate, abs=1e-6)


@pytest.fixture(params=["listed", "searched"])
def unaided(request, monkeypatch):
    """Take away the local search and the cheap bound, so that the program does all the work."""
    monkeypatch.setattr(proving, "search", lambda *arguments: arguments[7])
    monkeypatch.setattr(proving, "clique_bound", lambda *arguments: 0.0)
    monkeypatch.setattr(proving, "can_branch", lambda best: False)
    if request.param == "searched":
        monkeypatch.setattr(pricing, "_LISTED_CLASSES", 0)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("b", "size"), [(1, 8), (2, 5), (3, 4)])
def test_equals_brute_force(unaided, b, size, objective):
    for seed in range(8):
        task = random_task(size, 0.4 + seed / 20, b, objective, seed)
        assert optimum(task) == pytest.approx(brute_force(task), abs=1e-7)


def plain_program(task):
    """Solve the set partitioning over all classes, with no reduction, by SciPy."""
    from scipy.optimize import LinearConstraint, milp

    separation, b = task.separation_matrix, task.b
    classes = np.zeros((1, len(separation)), dtype=bool)
    for v, row in enumerate(separation):
        grown = classes[~classes[:, row == b].any(axis=1)]
        grown[:, v] = True
        classes = np.vstack([classes, grown])
    classes = classes[1:]
    shares = classes @ task.graph.masses / b
    costs = np.ones(len(classes)) if task.objective == "colors" else -shares * np.log2(shares)
    u, v = task.graph.edges.T
    rows = [
        LinearConstraint(classes.T, b, b),
        LinearConstraint((classes[:, u] & classes[:, v]).T, 0, b - task.separations),
    ]
    return milp(1e4 * costs, constraints=rows, integrality=1, options={"mip_rel_gap": 0}).fun / 1e4


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("b", "size", "density"), [(1, 26, 0.6), (2, 13, 0.8), (3, 10, 0.9)])
def test_equals_the_plain_program(unaided, monkeypatch, b, size, density, objective):
    monkeypatch.setattr(closing, "_FIRST_COLUMNS", 20)
    for seed in range(4):
        task = random_task(size, density, b, objective, seed)
        assert optimum(task) == pytest.approx(plain_program(task), abs=1e-7)


@pytest.mark.parametrize(("size", "density"), [(26, 0.6), (70, 0.92)])
def test_enumeration_equals_cuts_and_the_integer_program(unaided, monkeypatch, size, density):
    monkeypatch.setattr(closing, "_FIRST_COLUMNS", 20)
    tasks = [random_task(size, density, 1, "entropy", seed) for seed in range(5)]
    enumerated = [optimum(task) for task in tasks]
    monkeypatch.setattr(closing, "_ENUMERATION_WORK", 0)
    assert [optimum(task) for task in tasks] == pytest.approx(enumerated, abs=1e-7)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("b", "size"), [(1, 14), (2, 7), (3, 6), (4, 5)])
def test_branching_equals_the_program(monkeypatch, b, size, objective):
    monkeypatch.setattr(proving, "can_branch", lambda best: False)
    for seed in range(10):
        task = random_task(size, 0.4 + seed / 20, b, objective, seed)
        if seed % 2:  # Make most edges soft.
            separation = task.separation_matrix
            task = make_task(separation - (separation > 1), task.graph.masses**3, b, objective)
        instance = ColoringProblem(task.separation_matrix, task.graph.masses, b, objective)
        truth = optimum(task)
        for work in (1e4, 1e5, math.inf):
            best = Incumbent(instance, np.arange(size * b).reshape(size, b))
            branching.branch(best, Budget(work))
            assert instance.is_valid(best.colors)
            assert best.bound <= truth + 1e-7
        assert best.value == pytest.approx(truth, abs=1e-7)
        assert best.proven or not branching.can_branch(best)


@pytest.mark.slow
def test_the_weighted_or_square():
    assert optimum(paper_task("or", True, 2, "entropy")) / 4 == pytest.approx(0.655645, abs=1e-6)


@pytest.mark.parametrize("b", [1, 2])
def test_search_prices_like_a_list(b):
    rng = np.random.default_rng(b)
    for seed in range(10):
        task = random_task(14, 0.5, b, "entropy", seed)
        program = Program(ColoringProblem(task.separation_matrix, task.graph.masses, b, "entropy"))
        duals = Duals(
            program.shares * rng.uniform(0, 4, 14), rng.random(len(program.overlaps)) / 50
        )
        listed, searched = pricing.make_pricer(program, Budget()), pricing.SearchPricer(program)
        deficit = listed.cheapest(duals, math.inf, Budget())[1]
        assert searched.cheapest(duals, math.inf, Budget())[1] == pytest.approx(deficit, abs=1e-9)
        assert searched.cheapest(duals, 60_500, Budget())[1] >= deficit - 1e-12
        first, second = (p.below(duals, 0.02, 10**6, Budget()) for p in (listed, searched))
        assert sorted(first.tolist()) == sorted(second.tolist())


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_twins_parts_and_light_vertices(objective):
    # 0 and 1 are twins. 2 has their neighbors but other separations. 4 is hard to all.
    separation = np.array(
        [[0, 0, 0, 1, 2], [0, 0, 0, 1, 2], [0, 0, 0, 2, 2], [1, 1, 2, 0, 2], [2, 2, 2, 2, 0]]
    )
    for masses in itertools.product([0, 1e-15, 0.3], [0.2], [0, 1e-9, 0.4], [0, 1e-15, 1], [0, 1]):
        task = make_task(separation, masses, 2, objective)
        assert optimum(task) == pytest.approx(brute_force(task), abs=1e-7)
    task = make_task(separation, [0, 0, 0, 0, 1], 2, objective)
    assert optimum(task) == pytest.approx(brute_force(task), abs=1e-7)


def test_masses_of_many_magnitudes(unaided):
    for seed in range(10):
        separation = random_task(8, 0.5, 1, "entropy", seed).separation_matrix
        task = make_task(separation, 10.0 ** -np.random.default_rng(seed).uniform(0, 16, 8))
        assert optimum(task) == pytest.approx(brute_force(task), abs=1e-7)


@pytest.mark.parametrize("b", [1, 3])
def test_empty_and_edgeless(b):
    for objective, value in [("entropy", math.log2(b)), ("colors", b)]:
        assert optimum(make_task(np.zeros((0, 0), int), [], b, objective)) == 0
        edgeless = make_task(np.zeros((4, 4), int), [1, 2, 0, 3], b, objective)
        assert optimum(edgeless) == pytest.approx(value)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("b", "size"), [(1, 36), (2, 18)])
def test_bounds_hold_when_stopped_early(unaided, b, size, objective):
    task = random_task(size, 0.5, b, objective, 1)
    best = optimum(task)
    for limit in (0, 1e-4, 3e-3, 0.03):
        value, bound = checked(Milp(), random_task(size, 0.5, b, objective, 1, time_limit=limit))
        assert bound - 1e-7 <= best <= value + 1e-7
    instance = ColoringProblem(task.separation_matrix, task.graph.masses, b, objective)
    for work in np.geomspace(1e5, 3e8, 8):
        found = proving.prove(instance, 0, 1.0, "highs", True, Budget(work))
        assert found.bound - 1e-7 <= best <= found.value + 1e-7


def test_a_large_graph_gets_a_coloring_and_a_bound():
    value, bound = checked(Milp(), random_task(600, 0.5, 1, "entropy", 0, time_limit=0.3))
    assert 0 <= bound < value


def mycielski_task():
    """The Grötzsch graph needs 4 colors, and its relaxation only 2.9."""
    import networkx as nx

    return make_task(nx.to_numpy_array(nx.mycielski_graph(4), dtype=int), np.ones(11), 1, "colors")


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_solvers_prove_in_silence(solver, capfd):
    assert optimum(mycielski_task(), solver=solver) == 4
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("solver", ["no-such-solver", "", "glpk"])
def test_a_missing_solver_is_an_input_error(solver, capfd, monkeypatch):
    monkeypatch.setattr(
        "pyomo.solvers.plugins.solvers.GLPK.GLPKSHELL.available", lambda *_, **__: 0
    )
    with pytest.raises(InputError, match="solver"):
        Milp(solver=solver).color(mycielski_task())
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("kind", ["cbMipInterrupt", "cbSimplexInterrupt"])
def test_ctrl_c_inside_highs_is_not_swallowed(kind, monkeypatch):
    import highspy

    def run(highs):
        getattr(highs, kind).subscribe(lambda _: signal.raise_signal(signal.SIGINT))
        return plain(highs)

    plain = highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", run)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Milp().color(mycielski_task())
    finally:
        signal.signal(signal.SIGINT, before)
