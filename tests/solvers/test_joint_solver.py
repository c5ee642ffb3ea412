import functools
import itertools
import math
from collections import Counter, defaultdict

import numpy as np
import pytest

from ewcg.solvers.coloring.joint import lossless
from ewcg.solvers.coloring.joint.cells import Cells, evaluate
from ewcg.solvers.coloring.joint.exact import Enumeration
from ewcg.solvers.coloring.joint.lossless import refine

PAPER = np.array(
    [[10, 10, 0, 0, 0], [10, 0, 0, 0, 5], [0, 20, 12, 0, 0], [0, 0, 20, 4, 0], [0, 0, 0, 4, 5]]
)
# The sizes of the encoded sources, the size of the side information, and the block length.
SHAPES = [
    ((6,), 3, 1),
    ((5,), 1, 1),
    ((5,), 4, 2),
    ((4, 4), 1, 1),
    ((3, 4), 2, 2),
    ((3, 2, 3), 1, 2),
    ((3, 3, 3), 2, 1),
    ((1, 4), 2, 1),
]


def cells_of(pmf, f):
    """The last axis of the PMF is the side information, and f has one more for the position."""
    *columns, known = at = np.nonzero(pmf)
    return Cells(tuple(columns), pmf.shape[:-1], known, pmf[at] / pmf.sum(), f[at])


def random_cells(seed, sizes, side, n, density=0.45):
    rng = np.random.default_rng(seed)
    shape = (*sizes, side)
    pmf = rng.random(shape) ** rng.choice([1, 3, 12]) * (rng.random(shape) < density)
    pmf.flat[0] += 0.1
    return cells_of(pmf, rng.integers(rng.integers(2, 4), size=(*shape, n)))


def finest(cells):
    return tuple(np.arange(size) for size in cells.sizes)


def characteristic_graphs(cells):
    graphs = []
    for k, size in enumerate(cells.sizes):
        rest = np.array([cells.known, *cells.columns[:k], *cells.columns[k + 1 :]]).T
        same = (rest[:, None] == rest).all(axis=2)
        i, j = np.nonzero(same & (cells.outcomes[:, None] != cells.outcomes).any(axis=2))
        graphs.append(np.zeros((size, size), dtype=bool))
        graphs[-1][cells.columns[k][i], cells.columns[k][j]] = True
    return tuple(graphs)


@functools.cache
def partitions(size):
    if size == 1:
        return [(0,)]
    return [(*labels, c) for labels in partitions(size - 1) for c in range(max(labels) + 2)]


def all_designs(cells):
    return itertools.product(*map(partitions, cells.sizes))


def score(cells, design, joint):
    """Return the rate and the error straight from their definitions."""

    def entropy(keys):
        masses = Counter()
        for key, p in zip(keys, cells.probabilities, strict=True):
            masses[key] += p
        return -sum(p * math.log2(p) for p in masses.values())

    sent = [[labels[v] for v in c] for labels, c in zip(design, cells.columns, strict=True)]
    keys = list(zip(*sent, cells.known, strict=True))
    table = defaultdict(Counter)
    for key, outcomes, p in zip(keys, cells.outcomes.tolist(), cells.probabilities, strict=True):
        for position, outcome in enumerate(outcomes):
            table[key, position][outcome] += p
    error = sum(sum(sorted(votes.values())[:-1]) for votes in table.values())
    rate = entropy(keys) - entropy(cells.known) if joint else sum(map(entropy, sent))
    return rate, error / cells.outcomes.shape[1]


def valid(cells, design, graphs):
    proper = not any((g & np.equal.outer(x, x)).any() for g, x in zip(graphs, design, strict=True))
    return proper and score(cells, design, False)[1] == 0


def cost(cells, design, joint, objective):
    product = math.prod(len(set(labels)) for labels in design) if objective == "colors" else 1
    return product, round(score(cells, design, joint)[0], 9), score(cells, design, False)[0]


@pytest.mark.parametrize(("joint", "rate"), [(False, 3.353355), (True, 2.915636)])
def test_paper(joint, rate):
    cells = cells_of(PAPER[..., None], np.add.outer(range(5), range(5))[..., None, None])
    graphs = characteristic_graphs(cells)
    design, optimal = refine(cells, finest(cells), joint, graphs, "entropy", 0)
    assert optimal
    assert score(cells, design, joint) == (pytest.approx(rate, abs=1e-6), 0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SHAPES)
def test_equals_brute_force(shape, seed):
    cells = random_cells(seed, *shape)
    graphs = characteristic_graphs(cells)
    if seed % 2:  # More edges than decoding needs, as in the OR power.
        graphs[-1][0, -1] = graphs[-1][-1, 0] = True
    designs = [design for design in all_designs(cells) if valid(cells, design, graphs)]
    for joint, objective in itertools.product([False, True], ["entropy", "colors"]):
        design, optimal = refine(cells, finest(cells), joint, graphs, objective, 0)
        assert optimal
        assert valid(cells, design, graphs)
        best = min(cost(cells, other, joint, objective) for other in designs)
        assert cost(cells, design, joint, objective) == pytest.approx(best, abs=1e-3)
        assert score(cells, design, joint)[0] == pytest.approx(best[1], abs=1e-8)


@pytest.mark.parametrize("objective", ["entropy", "colors"])
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("shape", [((13,), 6, 1), ((7, 7), 1, 1), ((5, 5, 5), 1, 2)])
def test_search_is_close_to_exact(shape, joint, objective, monkeypatch):
    cells = random_cells(1, *shape, density=0.25)
    arguments = cells, finest(cells), joint, characteristic_graphs(cells), objective, 0
    exact, optimal = refine(*arguments)
    assert optimal
    monkeypatch.setattr(Enumeration, "of", lambda *_: None)
    monkeypatch.setattr(lossless, "_WORK", 4e8)
    design, optimal = refine(*arguments)
    assert not optimal
    assert valid(cells, design, arguments[3])
    found, best = (cost(cells, x, joint, objective)[:2] for x in (design, exact))
    assert best <= found <= (best[0], best[1] + 0.03)


def test_search_repeats_and_never_loses(monkeypatch):
    monkeypatch.setattr(lossless, "_WORK", 2e8)
    cells = random_cells(0, (18, 18), 1, 1, density=0.15)
    graphs = characteristic_graphs(cells)
    first, _ = refine(cells, finest(cells), False, graphs, "entropy", 3)
    again, _ = refine(cells, finest(cells), False, graphs, "entropy", 3)
    assert np.array_equal(first, again)
    for deadline in None, 0.0:
        design, optimal = refine(cells, first, False, graphs, "entropy", 4, deadline)
        assert not optimal
        assert valid(cells, design, graphs)
        assert evaluate(cells, design, False).rate <= evaluate(cells, first, False).rate + 1e-12


def test_full_support_is_proven_at_any_size():
    x, y = np.indices((90, 90))
    cells = cells_of(np.ones((90, 90, 1)), ((x + y) % 7)[..., None, None])
    labels = np.arange(90) % 7
    graph = labels[:, None] != labels
    design, optimal = refine(cells, (labels, labels), True, (graph, graph), "entropy", 0)
    assert optimal
    assert np.array_equal(design, (labels, labels))


def test_bad_input():
    cells = cells_of(np.ones((2, 1)), np.arange(2).reshape(2, 1, 1))
    graphs = characteristic_graphs(cells)
    with pytest.raises(ValueError, match="do not color"):
        refine(cells, (np.zeros(2, dtype=int),), False, graphs, "entropy", 0)
    with pytest.raises(ValueError, match="one label"):
        refine(cells, (np.arange(3),), False, graphs, "entropy", 0)
    with pytest.raises(ValueError, match="does not have"):
        Cells(cells.columns, (1,), cells.known, cells.probabilities, cells.outcomes)
