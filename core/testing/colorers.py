"""The conformance checks that every colorer plugin must pass."""

import contextlib
import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ewcg.errors import Unsuitable
from ewcg.hooks.graphs import ColoringTask, Proposal
from ewcg.hooks.settings import SETTINGS
from ewcg.model.graph import Graph
from ewcg.pipeline.coloring import OPTIMALITY_GAP, coloring_fault
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.grouping import renumber
from ewcg.testing import graphs
from ewcg.testing.rules import Subject, on, once, require

Tasks = dict[str, ColoringTask]


def _tasks(subject: Subject, named: Mapping[str, Graph]) -> Tasks:
    """Return the tasks on these graphs that the colorer declares it can handle."""
    plugin = subject.plugin
    return {
        f"{name} (b = {b}, {objective})": graphs.task_of(graph, b, objective)
        for name, graph in named.items()
        for b, most in graphs.EXHAUSTIBLE.items()
        for objective in plugin.objectives
        if b <= (plugin.max_b or b)
        and len(graph.labels) <= (plugin.max_vertices or len(graph.labels))
        and (b == 1 or len(graph.labels) <= most)
    }


def _ordinary(subject: Subject) -> Tasks:
    return _tasks(subject, graphs.ordinary_graphs())


def _odd(subject: Subject) -> Tasks:
    return _tasks(subject, graphs.odd_graphs())


def _planted(subject: Subject) -> Tasks:
    return _tasks(subject, {"a graph of 24 vertices": graphs.planted_graph()})


def _color(subject: Subject, task: ColoringTask) -> tuple[IntArray, float | None]:
    """Run the colorer on a copy of the task, and return its verified colors and its bound."""
    proposal = subject.new().color(copy.deepcopy(task))
    require(isinstance(proposal, Proposal), f"it returned {type(proposal).__name__}, no Proposal")
    colors = np.asarray(proposal.colors)
    require(colors.dtype.kind in "iu", "its colors are not integers")
    colors = renumber(colors[:, None] if colors.ndim == 1 else colors)
    fault = coloring_fault(task.graph, task.separations, task.b, colors)
    require(fault is None, f"the coloring is invalid: {fault}")
    return colors, proposal.bound


@on(once)
def declared_capabilities(subject: Subject, _: None) -> None:
    """Check that the colorer's declared objectives and limits are valid, and that it honors them.

    It must accept at least one task with each objective that it declares, and one with b > 1 if it
    allows that.
    """
    plugin, known = subject.plugin, SETTINGS["objective"].choices
    require(
        plugin.objectives and set(plugin.objectives) <= set(known),
        f"objectives must be a tuple of some of {known}",
    )
    for name in ("max_b", "max_vertices"):
        most = getattr(plugin, name)
        require(most is None or (type(most) is int and most > 0), f"{name} must be None or over 0")
    tasks = [*_ordinary(subject).values(), *_odd(subject).values()]
    sorts = {f"the objective {o!r}": [t for t in tasks if t.objective == o] for o in known}
    sorts["b > 1"] = [task for task in tasks if task.b > 1]
    for sort, group in sorts.items():
        accepted = not group or any(_accepts(subject, task) for task in group)
        require(accepted, f"it declines every task with {sort}. Say so in objectives or max_b")


def _accepts(subject: Subject, task: ColoringTask) -> bool:
    """Say whether the colorer takes the task without raising `Unsuitable`."""
    with contextlib.suppress(Unsuitable):
        subject.new().color(copy.deepcopy(task))
        return True
    return False


@on(_ordinary)
def valid_colorings(subject: Subject, task: ColoringTask) -> None:
    """Check that the colorer gives valid colorings of ordinary small graphs."""
    _color(subject, task)


@on(_odd)
def edge_cases(subject: Subject, task: ColoringTask) -> None:
    """Check that the colorer handles graphs with one vertex, no edges, zero masses and the like."""
    _color(subject, task)


@on(lambda subject: _ordinary(subject) | _odd(subject) | _planted(subject))
def true_bounds(subject: Subject, task: ColoringTask) -> None:
    """Check that the colorer's lower bound is not above the optimum, which brute force finds."""
    _check_bound(task, *_color(subject, task))


def _check_bound(task: ColoringTask, colors: IntArray, bound: float | None) -> None:
    """Require that `bound` is at most the optimum, or on a large graph the best known value."""
    if bound is None:
        return
    size = len(task.graph.labels)
    if size <= graphs.EXHAUSTIBLE[task.b]:
        best = graphs.optimum(task)
    else:
        planted = [[v % graphs.PLANTED] for v in range(size)]
        best = min(graphs.cost(task, planted), graphs.cost(task, colors.tolist()))
    require(
        bound <= best + 10 * OPTIMALITY_GAP,
        f"it claims the lower bound {bound:.7g}, but a valid coloring has {best:.7g}",
    )


@on(lambda subject: _ordinary(subject) | _planted(subject))
def same_seed_same_coloring(subject: Subject, task: ColoringTask) -> None:
    """Check that two calls with the same seed and no time limit give the same coloring."""
    first, second = (_color(subject, replace(task, seed=2**63 - 1))[0] for _ in range(2))
    require(np.array_equal(first, second), "two calls with one seed gave different colorings")


@on(lambda subject: _ordinary(subject) | _planted(subject))
def out_of_time(subject: Subject, task: ColoringTask) -> None:
    """Check that with a time limit of zero, the coloring is still valid and the bound still
    holds.
    """
    _check_bound(task, *_color(subject, replace(task, time_limit=0.0)))


RULES = [
    declared_capabilities,
    valid_colorings,
    edge_cases,
    true_bounds,
    same_seed_same_coloring,
    out_of_time,
]
