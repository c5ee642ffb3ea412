import itertools
import math

import numpy as np
import pytest

from ewcg.solvers.arrays import entropy
from ewcg.solvers.information import conditional as conditional_module
from ewcg.solvers.information import graph_entropy as plain_module
from ewcg.solvers.information.conditional import conditional_graph_entropy
from ewcg.solvers.information.graph_entropy import graph_entropy
from ewcg.solvers.information.mixture import class_distribution

PAPER = np.array(
    [[10, 10, 0, 0, 0], [10, 0, 0, 0, 5], [0, 20, 12, 0, 0], [0, 0, 20, 4, 0], [0, 0, 0, 4, 5]]
)


def characteristic(pmf, f):
    both = (pmf[:, None] > 0) & (pmf[None] > 0)
    return (both & (f[:, None] != f[None])).any(axis=2)


def conditional(adjacency, pmf, **options):
    x, y = np.nonzero(pmf)
    return conditional_graph_entropy(adjacency, x, y, pmf[x, y], **options)


def random_graph(rng, size, density):
    upper = np.triu(rng.random((size, size)) < density, 1)
    return upper | upper.T


def random_problem(rng, size, width, density, power=1):
    pmf = rng.random((size, width)) ** power * (rng.random((size, width)) < density)
    pmf[0, 0] += 0.01
    return characteristic(pmf, rng.integers(3, size=pmf.shape)), pmf / pmf.sum()


def chromatic_entropy(adjacency, masses):
    partitions = [[0]]
    for v in range(1, len(masses)):
        partitions = [
            [*labels, c]
            for labels in partitions
            for c in range(max(labels) + 2)
            if not any(adjacency[u, v] and labels[u] == c for u in range(v))
        ]
    return min(entropy(np.bincount(labels, masses)) for labels in partitions)


def check(result, adjacency, masses):
    assert not any(adjacency[np.ix_(row, row)].any() for row in result.classes)
    assert result.distribution.sum() == pytest.approx(1)
    held = result.distribution @ result.classes
    assert (held > 0).all()
    assert -masses @ np.log2(held) == pytest.approx(result.upper, abs=1e-10)
    assert 0 <= result.lower <= result.upper


@pytest.mark.parametrize(
    ("pmf", "f", "plain", "given"),
    [
        (PAPER / 100, np.add.outer(range(5), range(5)), 1.218652, 0.960908),
        ((np.eye(5) + np.roll(np.eye(5), 1, 1)) / 10, np.indices((5, 5))[0], math.log2(2.5), 1),
        ((1 - np.eye(3)) / 6, np.tri(3), 2 / 3, 0.540852),
        (np.array([[0.913, 0.087], [0.087, 0.913]]) / 2, np.eye(2), 1, 0.426376),
    ],
)
def test_known_answers(pmf, f, plain, given):
    adjacency = characteristic(pmf, f)
    result = graph_entropy(adjacency, pmf.sum(axis=1))
    assert (result.lower, result.upper) == pytest.approx((plain, plain), abs=1e-6)
    assert conditional(adjacency, pmf) == pytest.approx((given, given), abs=1e-6)


@pytest.mark.parametrize("size", [7, 21, 61])
def test_uniform_odd_cycle(size):
    adjacency = np.roll(np.eye(size, dtype=bool), 1, 1)
    result = graph_entropy(adjacency | adjacency.T, np.full(size, 1 / size))
    expected = math.log2(size / (size // 2))
    assert (result.lower, result.upper) == pytest.approx((expected, expected), abs=1e-7)


def test_complete_multipartite():
    rng = np.random.default_rng(0)
    parts = rng.integers(40, size=600)
    adjacency = parts[:, None] != parts
    pmf = rng.dirichlet(np.ones(600 * 9)).reshape(600, 9)
    merged = np.eye(40)[parts].T @ pmf
    result = graph_entropy(adjacency, pmf.sum(axis=1), effort=0)
    assert (result.lower, result.upper) == pytest.approx([entropy(merged.sum(axis=1))] * 2)
    given = entropy(merged) - entropy(pmf.sum(axis=0))
    assert conditional(adjacency, pmf, effort=0) == pytest.approx((given, given))


@pytest.mark.parametrize("size", [1, 4])
def test_no_edges(size):
    adjacency = np.zeros((size, size), dtype=bool)
    assert graph_entropy(adjacency, np.ones(size)).upper == 0
    assert conditional(adjacency, np.eye(size) / size) == pytest.approx((0, 0))


def test_perfect_graph_and_its_complement_split_the_entropy():
    rng = np.random.default_rng(1)
    adjacency = random_graph(rng, 40, 0.2) & (np.add.outer(range(40), range(40)) % 2 == 1)
    masses = rng.dirichlet(np.ones(40))
    pair = [graph_entropy(g, masses) for g in (adjacency, ~adjacency & ~np.eye(40, dtype=bool))]
    assert sum(result.lower for result in pair) == pytest.approx(entropy(masses), abs=1e-7)
    assert sum(result.upper for result in pair) == pytest.approx(entropy(masses), abs=1e-7)


@pytest.mark.parametrize(("seed", "power"), list(itertools.product(range(20), [1, 20])))
def test_chain_of_inequalities(seed, power):
    adjacency, pmf = random_problem(np.random.default_rng(seed), 7, 5, 0.45, power)
    masses = pmf.sum(axis=1)
    plain, given = graph_entropy(adjacency, masses), conditional(adjacency, pmf)
    check(plain, adjacency, masses)
    assert plain.upper - plain.lower < 1e-7
    assert given.upper - given.lower < 1e-6
    assert given.lower <= plain.upper + 1e-12
    assert plain.lower - 1e-12 <= chromatic_entropy(adjacency, masses) <= entropy(masses) + 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_independent_side_information_is_useless(seed):
    rng = np.random.default_rng(seed)
    adjacency, masses = random_graph(rng, 12, 0.4), rng.dirichlet(np.ones(12))
    expected = graph_entropy(adjacency, masses).upper
    given = conditional(adjacency, np.outer(masses, [0.3, 0.7]))
    assert given == pytest.approx((expected, expected), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_generated_sets_agree_with_listed_ones(seed, monkeypatch):
    adjacency, pmf = random_problem(np.random.default_rng(seed), 24, 10, 0.25, 1 + 4 * seed)
    masses = pmf.sum(axis=1)
    plain, given = graph_entropy(adjacency, masses), conditional(adjacency, pmf, effort=0.2)
    monkeypatch.setattr(plain_module, "_LISTED", 1)
    monkeypatch.setattr(conditional_module, "_LISTED", 1)
    generated = graph_entropy(adjacency, masses)
    check(generated, adjacency, masses)
    assert (generated.lower, generated.upper) == pytest.approx([plain.upper] * 2, abs=1e-7)
    lower, upper = conditional(adjacency, pmf, effort=0.2)
    assert lower <= given.upper + 1e-12
    assert given.lower - 1e-12 <= upper <= given.upper + 0.05


@pytest.mark.parametrize("options", [{"effort": 0}, {"effort": 0.002}, {"time_limit": 0}])
def test_gaps_stay_valid_when_cut_short(options):
    adjacency, pmf = random_problem(np.random.default_rng(5), 30, 12, 0.25)
    masses = pmf.sum(axis=1)
    rough = graph_entropy(adjacency, masses, **options)
    check(rough, adjacency, masses)
    assert rough.lower - 1e-7 <= graph_entropy(adjacency, masses).upper <= rough.upper + 1e-7
    lower, upper = conditional(adjacency, pmf, **options)
    assert lower - 1e-5 <= conditional(adjacency, pmf, effort=0.2).upper <= upper + 1e-5


def test_large_graph_repeats_and_builds_on_a_start():
    rng = np.random.default_rng(2)
    adjacency, masses = random_graph(rng, 300, 0.5), rng.dirichlet(np.full(300, 0.3))
    first = graph_entropy(adjacency, masses, effort=0.1)
    check(first, adjacency, masses)
    assert graph_entropy(adjacency, masses, effort=0.1).upper == first.upper
    assert graph_entropy(adjacency, masses, first.classes, effort=0.1).upper < first.upper


def test_class_distribution():
    classes = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 1, 0, 0]], dtype=bool)
    distribution, rate = class_distribution(classes, np.array([0.1, 0.6, 0.3, 0]))
    assert distribution == pytest.approx([0.25, 0.75, 0], abs=1e-6)
    assert rate == pytest.approx(0.4 * entropy(np.array([0.25, 0.75])))
    with pytest.raises(ValueError, match="no class"):
        class_distribution(classes, np.full(4, 0.25))


def test_bad_input():
    edge = ~np.eye(2, dtype=bool)
    with pytest.raises(ValueError, match="self loop"):
        graph_entropy(~edge, np.ones(2))
    with pytest.raises(ValueError, match="masses"):
        graph_entropy(edge, np.array([np.nan, 1]))
    with pytest.raises(ValueError, match="independent"):
        graph_entropy(edge, np.ones(2), np.ones((1, 2), dtype=bool))
