"""Running the weight rule, the splitter and the colorer, and checking what each returns."""

import copy
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import PluginError, Unsuitable
from ewcg.hooks.graphs import Colorer, ColoringTask, Proposal
from ewcg.hooks.plugin import Plugin, blame, title
from ewcg.hooks.registry import Registry, default_registry
from ewcg.hooks.settings import Pipeline, create, make_pipeline
from ewcg.model.graph import Graph
from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import make_blocks, vertex_labels
from ewcg.pipeline.coloring import (
    CONDITIONAL,
    OPTIMALITY_GAP,
    Coloring,
    Split,
    coloring_fault,
    objective_value,
)
from ewcg.pipeline.positions import arrange
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.coloring.blocks import Blocks
from ewcg.solvers.coloring.graphs import score_given
from ewcg.solvers.grouping import renumber

_SMALL_GRAPH = 128
_GRACE = 0.5


@dataclass(frozen=True)
class Stages:
    """The plugins and settings of one design, with methods that run them and check their answers.

    `deadline` is the `time.monotonic` value at which the time limit ends, or None.
    """

    pipeline: Pipeline
    registry: Registry
    deadline: float | None
    used: set[str] = field(default_factory=set)  # The names of the plugins that were made so far.

    @classmethod
    def start(cls, registry: Registry | None, *layers: Mapping[str, Any]) -> "Stages":
        """Return the stages for these layers of settings, after checking them.

        The time limit starts now.
        """
        registry = registry or default_registry()
        pipeline = make_pipeline(registry, *layers)
        limit = pipeline.time_limit
        return cls(pipeline, registry, None if limit is None else time.monotonic() + limit)

    def but(self, **settings: Any) -> "Stages":
        """Return these stages with some settings changed, and the same deadline."""
        return replace(self, pipeline=replace(self.pipeline, **settings))

    def plugin(self, kind: str, name: str | None = None) -> Any:
        """Return a new instance of the chosen plugin of that kind, or of the one named."""
        plugin = self.registry.get(kind, name or getattr(self.pipeline, kind))
        self.used.add(plugin.name)
        return create(plugin, self.pipeline.options_of(plugin))

    def seconds(self, parts: int = 1) -> float | None:
        """Return one of `parts` equal shares of the seconds left, or None with no time limit."""
        return None if self.deadline is None else max(self.deadline - time.monotonic(), 0.0) / parts

    def graph(self, instance: Instance, blocks: Blocks, axis: int) -> Graph:
        """Return the characteristic graph of the source `axis`, weighted by the chosen weight rule.

        In `blocks`, the other sources may already be replaced by their colors.
        """
        rule, projection = self.plugin("weights"), blocks.projection(axis)
        edges = projection.edges
        with blame(rule):
            weights = np.asarray(rule.weigh(projection), dtype=np.float64)
        if weights.shape != (len(edges),):
            raise _invalid(rule, f"shape {weights.shape} for {len(edges)} edges")
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise _invalid(rule, "a weight that is not positive and finite")
        if blocks.n > 1 and self.pipeline.power == "or":
            edges, weights = _with_or_edges(instance, axis, blocks.n, edges, weights)
        return Graph(vertex_labels(instance, axis, blocks.n), blocks.masses(axis), edges, weights)

    def split(self, graph: Graph, n: int = 1) -> Split:
        """Split a graph on blocks of `n` samples into b replicas, and check the answer."""
        splitter, b = self.plugin("splitter"), self.pipeline.b
        check_limit("replicas", len(graph.edges) * b, "the number of edges times b")
        if not len(graph.edges):
            return Split(graph, np.zeros((0, b)), n)
        with blame(splitter):
            replicas = np.asarray(splitter.split(_copy(graph), b), dtype=np.float64)
        if replicas.shape != (len(graph.edges), b):
            raise _invalid(splitter, f"shape {replicas.shape}, not {len(graph.edges), b}")
        if not ((replicas >= 0) & (replicas <= 1 + 1e-9)).all():
            raise _invalid(splitter, "a replica weight outside 0 to 1")
        if not replicas.any(axis=1).all():
            raise _invalid(splitter, "an edge that is in no replica")
        return Split(graph, replicas, n)

    def color(self, split: Split, parts: int = 1, joint: FloatArray | None = None) -> Coloring:
        """Color a split graph in one of `parts` shares of the time left, and check the answer.

        `joint` is the PMF of a vertex and what the receiver knows, for the conditional entropy.
        Without it the receiver knows nothing.
        """
        colorer, objective = self.plugin("colorer"), self.pipeline.objective
        graph, b, separations = split.graph, split.b, split.separations
        _check_suitable(colorer, len(graph.labels), b, objective)
        if not graph.labels:
            return Coloring(split, np.zeros((0, b), dtype=np.int32), objective, 0.0)
        if objective == CONDITIONAL and joint is None:
            joint = graph.masses[:, None]
        own = ColoringTask(graph, separations, b, objective, self.pipeline.seed, joint=joint)
        task = replace(
            own,
            graph=_copy(graph),
            separations=separations.copy(),
            joint=copy.copy(joint),
            time_limit=self.seconds(parts),
        )
        with blame(colorer):
            proposal = colorer.color(task)
            if not isinstance(proposal, Proposal):
                raise _invalid(colorer, f"{type(proposal).__name__}, not an ewcg.Proposal")
            colors = np.asarray(proposal.colors)
            claimed = -math.inf if proposal.bound is None else float(proposal.bound)
        if colors.dtype.kind not in "iu":
            raise _invalid(colorer, "colors that are not integers")
        colors = renumber(colors[:, None] if colors.ndim == 1 else colors).astype(np.int32)
        if fault := coloring_fault(graph, separations, b, colors):
            raise _invalid(colorer, f"an invalid coloring: {fault}")
        given = None if joint is None else score_given(colors, joint)
        colors = arrange(split, colors, self._cutoff(split)) if b > 1 else colors
        coloring = Coloring(split, colors, objective, 0.0, given)
        value = objective_value(coloring)
        if not claimed <= value + 10 * OPTIMALITY_GAP:
            raise _invalid(colorer, f"the lower bound {claimed}, above its own {value}")
        bound = max(claimed, b if objective == "colors" else math.log2(b))
        if bound < value and time.monotonic() < self._cutoff(split):
            bound = max(bound, _cheap_bound(own))
        return replace(coloring, bound=min(value, _rounded(bound, objective)))

    def _cutoff(self, split: Split) -> float:
        """Return the moment after which the optional work on a coloring of this graph is left out.

        It is a little after the deadline, since the colorer may use all the time. On a small graph
        that work is quick, and is always done.
        """
        if self.deadline is None or len(split.graph.labels) <= _SMALL_GRAPH:
            return math.inf
        return self.deadline + _GRACE + (self.pipeline.time_limit or 0) / 4


def adjacency(size: int, edges: IntArray) -> BoolArray:
    """Return the symmetric Boolean adjacency matrix of a graph with `size` vertices and these
    edges.
    """
    matrix = np.zeros((size, size), dtype=np.bool_)
    matrix[edges[:, 0], edges[:, 1]] = matrix[edges[:, 1], edges[:, 0]] = True
    return matrix


def _with_or_edges(
    instance: Instance, axis: int, n: int, edges: IntArray, weights: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Return the edges and weights of a graph on blocks, with the edges of the OR power added.

    Decoding does not need the new edges, so they get the least weight.
    """
    if not len(edges):
        return edges, weights
    single = make_blocks(instance, 1, (axis,)).projection(axis)
    apart = together = ~adjacency(single.size, single.edges)
    for _ in range(n - 1):
        together = np.kron(together, apart)
    matrix = np.triu(~together) * weights.min()
    matrix[edges[:, 0], edges[:, 1]] = weights
    return np.argwhere(matrix).astype(np.int32), matrix[matrix > 0]


def _cheap_bound(task: ColoringTask) -> float:
    """Return a lower bound on a task's objective that needs no search."""
    from ewcg.solvers.coloring.heuristics.bounds import clique_bound

    if task.joint is None:
        return float(
            clique_bound(task.separation_matrix, task.graph.masses, task.b, task.objective)
        )
    from ewcg.solvers.coloring.heuristics.conditional import conditional_bound

    return conditional_bound(task.separation_matrix, task.joint, task.b)


def _rounded(bound: float, objective: str) -> float:
    """Return the bound, rounded up to a whole number if it counts colors."""
    return math.ceil(bound - 1e-6) if objective == "colors" else bound


def _copy(graph: Graph) -> Graph:
    """Return a copy for a plugin, so that its answer is checked against an unchanged graph."""
    return Graph(graph.labels, graph.masses.copy(), graph.edges.copy(), graph.weights.copy())


def _check_suitable(colorer: Colorer, vertices: int, b: int, objective: str) -> None:
    """Raise `Unsuitable` if the task is beyond what the colorer declares."""
    if objective not in colorer.objectives:
        raise Unsuitable(f"{title(colorer)} does not handle the objective {objective!r}")
    if colorer.max_b is not None and b > colorer.max_b:
        raise Unsuitable(f"{title(colorer)} handles b up to {colorer.max_b}, not {b}")
    if colorer.max_vertices is not None and vertices > colorer.max_vertices:
        most = colorer.max_vertices
        raise Unsuitable(f"{title(colorer)} handles up to {most} vertices, not {vertices}")


def _invalid(plugin: Plugin, what: str) -> PluginError:
    return PluginError(f"{title(plugin)} returned {what}")
