"""The base classes of the plugins that work on graphs: weight rules, splitters and colorers."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ewcg.hooks.plugin import Plugin
from ewcg.model.graph import Graph
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.coloring.projection import Projection


class WeightRule(Plugin):
    """A plugin that gives each edge of a source's characteristic graph a weight."""

    kind = "weights"

    @abstractmethod
    def weigh(self, projection: Projection) -> ArrayLike:
        """Return one positive weight for each of `projection.edges`."""


class Splitter(Plugin):
    """A plugin that divides each edge's weight among b copies of the graph, called replicas."""

    kind = "splitter"

    @abstractmethod
    def split(self, graph: Graph, b: int) -> ArrayLike:
        """Return each edge's weight in each replica: shape (edges, b), from 0 to 1.

        An edge's separation is the number of its positive weights, and must be at least one.
        """


@dataclass(frozen=True, eq=False)
class ColoringTask:
    """A graph to color with `b` colors per vertex.

    For edge i, at least `separations[i]` of one end's colors must be missing from the other end's.
    `objective` is "entropy" (of the pooled color PMF, in bits), "colors" (their number) or
    "conditional-entropy" (that entropy given Y, which stands for what the receiver knows). With the
    last, `joint[v, y]` is the probability of vertex v with the value y. Otherwise `joint` is None.
    `time_limit` is in seconds from the call. Without one, `seed` must fix the result.
    """

    graph: Graph
    separations: IntArray
    b: int = 1
    objective: str = "entropy"
    seed: int = 0
    time_limit: float | None = None
    joint: FloatArray | None = None

    @cached_property
    def separation_matrix(self) -> NDArray[np.int16]:
        """The separation of each pair of vertices, 0 where there is no edge."""
        matrix = np.zeros((len(self.graph.labels),) * 2, dtype=np.int16)
        u, v = self.graph.edges.T
        matrix[u, v] = matrix[v, u] = self.separations
        return matrix


@dataclass(frozen=True, eq=False)
class Proposal:
    """A colorer's answer: integer `colors` of shape (vertices, b).

    `bound` is a proven lower bound on the objective of every valid coloring, if there is one.
    The core calls a coloring optimal when it meets a bound.
    """

    colors: ArrayLike
    bound: float | None = None


class Colorer(Plugin):
    """Finds a b-fold coloring. The class attributes say what it can handle.

    A colorer gets the objective "conditional-entropy" only if it adds that to `objectives`. With
    `refine`, the core may improve on its colorings when it designs the sources jointly.
    """

    kind = "colorer"
    objectives: ClassVar[tuple[str, ...]] = ("entropy", "colors")
    max_b: ClassVar[int | None] = None
    max_vertices: ClassVar[int | None] = None
    refine: ClassVar[bool] = False

    @abstractmethod
    def color(self, task: ColoringTask) -> Proposal:
        """Return a valid coloring, or raise `Unsuitable` with the reason."""
