"""The results of `graph` and `color`, and the check that a coloring is valid."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.model.graph import Graph
from ewcg.model.instance import Instance
from ewcg.reports.display import MAX_ROWS, NOMINAL, Plotted, Section, TextTable
from ewcg.reports.labels import label_text
from ewcg.solvers.arrays import FloatArray, IntArray, entropy, pooled_pmf

OPTIMALITY_GAP = 1e-7
CONDITIONAL = "conditional-entropy"


@dataclass(frozen=True, eq=False, repr=False)
class Split(Plotted):
    """A weighted graph with each edge's weight divided among b copies of it, called replicas.

    `replicas` has shape (edges, b). The vertices are blocks of `n` samples.
    """

    graph: Graph
    replicas: FloatArray
    n: int = 1
    _source: tuple[Instance, int] | None = None  # The problem and axis, for the bipartite graph.

    @property
    def b(self) -> int:
        """The number of replicas, which is also the number of colors for each vertex."""
        return int(self.replicas.shape[1])

    @property
    def separations(self) -> IntArray:
        """For each edge, the number of replicas in which it has positive weight."""
        counts: IntArray = (self.replicas > 0).sum(axis=1, dtype=np.int16)
        return counts

    def to_dict(self) -> dict[str, Any]:
        """Return the vertices and the edges with their weights, as `ewcg graph --json` prints
        them.
        """
        graph, labels = self.graph, self.graph.labels
        fields = (graph.edges, graph.weights, graph.normalized, self.replicas, self.separations)
        return {
            "b": self.b,
            "n": self.n,
            "vertices": [
                {"label": label, "mass": mass}
                for label, mass in zip(labels, graph.masses.tolist(), strict=True)
            ],
            "edges": [
                {
                    "u": labels[u],
                    "v": labels[v],
                    "weight": weight,
                    "normalized": normalized,
                    "replicas": replicas,
                    "separation": separation,
                }
                for (u, v), weight, normalized, replicas, separation in zip(
                    *(field.tolist() for field in fields), strict=True
                )
            ],
        }

    def _sections(self) -> list[Section]:
        """Return a heading and the table of the edges, for printing."""
        graph = self.graph
        fields = (graph.edges, graph.weights, graph.normalized, self.replicas, self.separations)
        rows = [
            [
                *(label_text(graph.labels[u]), label_text(graph.labels[v]), weight, normalized),
                *(" ".join(f"{replica:.4g}" for replica in replicas), separation),
            ]
            for (u, v), weight, normalized, replicas, separation in zip(
                *(field[:MAX_ROWS].tolist() for field in fields), strict=True
            )
        ]
        headers = ("u", "v", "weight", "normalized", "replicas", "separation")
        heading = f"{len(graph.labels):,} vertices, {len(graph.edges):,} edges, b = {self.b}"
        return [heading, TextTable(headers, rows, len(graph.edges))] if rows else [heading]

    def _figure(self) -> Any:
        """Draw the graph and its replicas, with the support if the graph came from a problem."""
        from ewcg.reports.bipartite import Bipartite
        from ewcg.reports.graphs import split_figure

        graph, cells = self.graph, None
        if self._source is not None:
            of, axis = self._source
            labels = {alphabet.name: alphabet.labels for alphabet in of.alphabets}
            cells = Bipartite(axis, labels, of.columns, of.probabilities, of.outcomes, of.values)
        return split_figure(graph.labels, graph.edges, graph.weights, self.replicas, self.n, cells)


@dataclass(frozen=True, eq=False, repr=False)
class Coloring(Plotted):
    """A valid b-fold coloring. Row v of `assignment` holds vertex v's colors, one for each replica.

    `bound` is a lower bound on the `objective` of any valid coloring, in the same unit. With the
    objective "conditional-entropy", `conditional_entropy` is the entropy of the pooled color given
    the sources named in `given`, in bits per block.
    """

    split: Split
    assignment: IntArray
    objective: str
    bound: float
    conditional_entropy: float | None = None
    given: tuple[str, ...] = ()

    @property
    def colors(self) -> int:
        """The number of colors used."""
        return int(self.assignment.max(initial=-1)) + 1

    @property
    def entropy(self) -> float:
        """The entropy in bits of the color of a random vertex, with one of its b colors drawn at
        random.
        """
        return entropy(pooled_pmf(self.assignment, self.split.graph.masses))

    @property
    def nominal_rate(self) -> float:
        """The paper's figure, entropy ÷ (n·b). With b > 1 it is not the rate of a code."""
        return self.entropy / (self.split.n * self.split.b)

    @property
    def status(self) -> str:
        """Either "optimal", when the coloring meets its bound, or "feasible"."""
        return "optimal" if objective_value(self) <= self.bound + OPTIMALITY_GAP else "feasible"

    @property
    def coloring(self) -> dict[Hashable, list[int]]:
        """Each vertex's colors, by its label."""
        return dict(zip(self.split.graph.labels, self.assignment.tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Return the coloring and its figures, as `ewcg color --json` prints them."""
        fields = ("colors", "entropy", "nominal_rate", "status", "bound", "objective")
        keys = [label_text(label) for label in self.split.graph.labels]
        if len(set(keys)) < len(keys):  # 1 and "1", say.
            keys = [repr(label) for label in self.split.graph.labels]
        return {
            **{name: getattr(self, name) for name in fields},
            "conditional_entropy": self.conditional_entropy,
            "given": list(self.given),
            "b": self.split.b,
            "n": self.split.n,
            "coloring": dict(zip(keys, self.assignment.tolist(), strict=True)),
        }

    def _sections(self) -> list[Section]:
        """Return the table of the vertices' colors and a summary, for printing."""
        masses = self.split.graph.masses.tolist()
        rows = [
            [label_text(label), mass, " ".join(map(str, colors))]
            for (label, colors), mass in zip(self.coloring.items(), masses, strict=True)
        ]
        summary = f"Colors: {self.colors}. Entropy: {self.entropy:.6f} bits. "
        summary += f"Nominal rate: {self.nominal_rate:.6f}.\n"
        if self.conditional_entropy is not None:
            given = ", ".join(self.given) or "nothing"
            summary += f"Entropy given {given}: {self.conditional_entropy:.6f} bits.\n"
        summary += f"Status: {self.status}. Lower bound on the {self.objective.replace('-', ' ')}: "
        summary += f"{self.bound:.7g}."
        summary += f"\n{NOMINAL}" * (self.split.b > 1)
        return [TextTable(("vertex", "mass", "colors"), rows), summary]

    def _figure(self) -> Any:
        """Draw the graph with its colors."""
        from ewcg.reports.graphs import coloring_figure

        split, graph = self.split, self.split.graph
        heading = [
            f"{self.colors:,} color{'s' * (self.colors != 1)}, b = {split.b} ({self.status})",
            f"entropy {self.entropy:.4f} bits, nominal rate {self.nominal_rate:.4f}",
            *[f"conditional entropy {objective_value(self):.4f} bits"] * bool(self.given),
            *["with b > 1, that is not the rate of a code"] * (split.b > 1),
        ]
        colors, separations = self.assignment, split.separations
        return coloring_figure(graph.labels, colors, heading, graph.edges, separations)


def objective_value(coloring: Coloring) -> float:
    """Return the figure that the coloring's objective minimizes."""
    if coloring.conditional_entropy is not None:
        return coloring.conditional_entropy
    return coloring.entropy if coloring.objective == "entropy" else coloring.colors


def coloring_fault(graph: Graph, separations: IntArray, b: int, colors: IntArray) -> str | None:
    """Return why `colors`, numbered from 0, is not a valid b-fold coloring, or None if it is."""
    if colors.shape != (len(graph.labels), b):
        return f"its shape is {colors.shape}, not (vertices, b) = {len(graph.labels), b}"
    repeats = (np.diff(np.sort(colors)) == 0).any(axis=1)
    if repeats.any():
        return f"vertex {graph.labels[int(repeats.argmax())]!r} has a color twice"
    step, first = max(1, (1 << 20) // b), np.ascontiguousarray(colors[:, 0])
    for start in range(0, len(graph.edges), step):
        edges = graph.edges[start : start + step]
        if b == 1:
            apart = (first[edges[:, 0]] != first[edges[:, 1]]).view(np.int8)
        else:
            both = np.sort(colors[edges].reshape(len(edges), 2 * b))
            apart = b - (np.diff(both) == 0).sum(axis=1)
        short = np.flatnonzero(apart < separations[start : start + step])
        if len(short):
            u, v = (graph.labels[end] for end in edges[short[0]])
            need = separations[start + short[0]]
            return f"vertices {u!r} and {v!r} differ in {apart[short[0]]} colors, but need {need}"
    return None
