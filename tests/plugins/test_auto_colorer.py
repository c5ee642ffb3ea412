"""The default colorer: exact on easy graphs, repeatable, and light on imports."""

import math
import subprocess
import sys

import numpy as np
import pytest
from test_milp import OBJECTIVES, brute_force, checked, make_task, optimum, paper_task, random_task

from ewcg.plugins.colorers.auto import Auto
from ewcg.solvers.coloring.exact import coloring


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("b", "size"), [(1, 8), (2, 5), (3, 4)])
def test_small_graphs_are_proven(b, size, objective):
    for seed in range(4):
        task = random_task(size, 0.6, b, objective, seed)
        assert checked(Auto(), task) == pytest.approx((brute_force(task),) * 2, abs=1e-7)


@pytest.mark.parametrize("b", [1, 2])
def test_the_or_square_is_proven(b):
    task = paper_task("or", False, b, "entropy")
    assert checked(Auto(), task) == pytest.approx((optimum(task),) * 2, abs=1e-7)


@pytest.mark.parametrize("b", [1, 4])
def test_complete_multipartite(b):
    rng = np.random.default_rng(0)
    parts, masses = rng.permutation(300) % 70, rng.dirichlet(np.ones(300))
    separation = b * (parts[:, None] != parts)
    bits = math.log2(b) - sum(p * math.log2(p) for p in np.bincount(parts, masses))
    assert checked(Auto(), make_task(separation, masses, b)) == pytest.approx((bits, bits))
    assert checked(Auto(), make_task(separation, masses, b, "colors")) == (70 * b, 70 * b)


@pytest.mark.parametrize("width", [1, 3, 6, 12])
def test_banded_graphs_are_proven(width):
    at = np.arange(100)
    masses = np.exp(-(((at - 50) / 20) ** 2)) * np.random.default_rng(width).uniform(0.5, 1, 100)
    value, bound = checked(Auto(), make_task((abs(at[:, None] - at) > width).astype(int), masses))
    assert bound == pytest.approx(value, abs=1e-9)


def test_the_seed_fixes_an_unproven_result(monkeypatch):
    monkeypatch.setattr(coloring, "_QUICK_WORK", 2e8)
    task = random_task(70, 0.4, 1, "entropy", 0)
    first, second = Auto().color(task), Auto().color(task)
    assert np.array_equal(first.colors, second.colors)
    assert first.bound == second.bound


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("limit", [0, 0.2])
def test_time_limits(limit, objective):
    checked(Auto(), random_task(150, 0.5, 2, objective, 0, time_limit=limit))


def test_easy_graphs_import_little():
    script = """
import sys
from ewcg import ColoringTask, Graph
from ewcg.plugins.colorers.auto import Auto
import numpy as np

def color(size, edges):
    graph = Graph.from_edges(range(size), edges)
    Auto().color(ColoringTask(graph, np.ones(len(edges), dtype=int)))

color(3, [(0, 1), (0, 2)])
assert not {"numba", "highspy", "pyomo"} & set(sys.modules)
color(5, [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)])
assert "pyomo" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
