"""`reproduce`, which recomputes the figures of the paper's example and compares them with ours."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ewcg.analysis import paper
from ewcg.analysis.bounds import bounds
from ewcg.codebook import design
from ewcg.hooks.registry import Registry
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.coloring import Coloring, coloring_fault
from ewcg.pipeline.graphs import color, graph
from ewcg.reports.display import Record, Section
from ewcg.reports.views import reproduction_view
from ewcg.solvers.arrays import entropy
from ewcg.solvers.coloring.sending import Sending

Classes = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Figure:
    """A figure as printed, as recomputed from the paper's own coloring or PMF, and our optimum.

    Where the paper gives the coloring, `tuple_rate` is its cost in bits per sample with X2 at the
    receiver. `slot_rate` and `slot_error` are the cost and error if one color is sent at a time.
    `our_coloring` is the a:b of our optimum, whose a need not be the paper's.
    """

    name: str
    printed: str | None
    recomputed: float | None
    ours: float | None = None
    status: str | None = None
    tuple_rate: float | None = None
    slot_rate: float | None = None
    slot_error: float | None = None
    our_coloring: str | None = None


@dataclass(frozen=True, repr=False)
class Reproduction(Record):
    """The figures of the paper's Example 1, each as printed and as recomputed.

    They are grouped into those of its `graph`, its `colorings` and the `savings` that it claims.
    `beyond` has further figures that it does not print.
    """

    graph: list[Figure]
    colorings: list[Figure]
    savings: list[Figure]
    beyond: list[Figure]
    notes: list[str] = field(default_factory=list)

    def _sections(self) -> list[Section]:
        return reproduction_view(self.to_dict())


def reproduce(*, registry: Registry | None = None) -> Reproduction:
    """Recompute every figure of the paper's example, and return each beside the printed one."""
    work = _Example(registry)
    square: dict[str, Any] = {"n": 2, "power": "or"}
    unit: dict[str, Any] = {"b": 2, "weights": "unit"}
    ordinary = work.given("Ordinary coloring", "1.35", paper.ORDINARY)
    two = work.given("Weighted 5:2", "1.08", paper.WEIGHTED_TWO, b=2)
    three = work.given("Weighted 6:3", "0.85", paper.WEIGHTED_THREE, b=3)
    pooled = entropy(np.array(paper.WEIGHTED_SQUARE_PMF)) / 4
    weighted_square = work.best("OR square, weighted 13:2", "0.90", pooled, b=2, **square)
    colorings = [
        ordinary,
        work.given("Unit weights 5:2", "1.15", paper.UNIT_TWO, **unit),
        two,
        three,
        work.best("OR square 8:1", "1.34", entropy(np.array(paper.SQUARE_PMF)) / 2, **square),
        work.best("OR square, unit weights 13:2", "0.91", None, **unit, **square),
        weighted_square,
        work.best("Uniform X1, 5:2", "1.16", math.log2(5) / 2, uniform=True, **unit),
        work.best("Uniform X1, OR square 13:2", "0.92", math.log2(13) / 4, True, **unit, **square),
    ]
    claims = ((two, "16"), (three, "37"), (weighted_square, "32"))
    savings = [
        Figure(
            f"{figure.name}, % below ordinary",
            printed,
            _saving(figure.recomputed, ordinary.recomputed),
            _saving(figure.ours, ordinary.ours),
            our_coloring=figure.our_coloring,
        )
        for figure, printed in claims
    ]
    notes = [
        "A row's name gives the paper's a:b, which means b out of a colors for each vertex. Ours "
        "is the best over all a.",
        f"Our {weighted_square.our_coloring} coloring of the weighted OR square, and its saving of "
        f"{savings[-1].ours:.0f} %, rest on our own weights for the edges that only the OR power "
        "has. The paper leaves those weights open, and we give them the smallest. The paper finds "
        "12:2 impossible, which is true if the ends of every edge must differ in both colors.",
    ]
    return Reproduction(work.graph_figures(), colorings, savings, work.beyond(), notes)


def _saving(rate: float | None, ordinary: float | None) -> float | None:
    """Return by how many percent a rate is below the ordinary one."""
    return None if rate is None or ordinary is None else 100 * (1 - rate / ordinary)


class _Example:
    """The paper's example, and the methods that compute its figures."""

    def __init__(self, registry: Registry | None) -> None:
        self.registry = registry
        self.problem = paper.example()
        self.blocks = make_blocks(self.problem._statement.instance, 1, ())
        self.limits = bounds(self.problem, registry=registry).sources["X1"]

    def optimum(self, source: str = "X1", **settings: Any) -> Coloring:
        """Return a coloring of a source's graph that is proven best."""
        return color(self.problem, source, registry=self.registry, colorer="milp", **settings)

    def best(
        self,
        name: str,
        printed: str | None,
        recomputed: float | None,
        uniform: bool = False,
        **settings: Any,
    ) -> Figure:
        """Return a `Figure` that sets the paper's `printed` and `recomputed` values beside our
        least rate.

        With `uniform`, our coloring is computed for a uniform X1.
        """
        if uniform:
            split = graph(self.problem, "X1", registry=self.registry, **settings)
            even = split.graph.with_masses(np.ones(len(split.graph.labels)))
            found = color(even, registry=self.registry, colorer="milp", b=split.b)
            found = replace(found, split=replace(found.split, n=split.n))
        else:
            found = self.optimum(**settings)
        ratio = f"{found.colors}:{found.split.b}"
        return Figure(
            name, printed, recomputed, found.nominal_rate, found.status, our_coloring=ratio
        )

    def given(self, name: str, printed: str, classes: Classes, **settings: Any) -> Figure:
        """Verify the paper's coloring with these color `classes`, and return its rates beside
        ours.
        """
        split = graph(self.problem, "X1", registry=self.registry, **settings)
        colors = np.array(
            [[c for c, held in enumerate(classes) if x in held] for x in paper.VALUES]
        )
        if fault := coloring_fault(split.graph, split.separations, split.b, colors):
            raise AssertionError(f"{name}: {fault}")
        masses = split.graph.masses
        whole = self.blocks.seen({0: Sending.of_tuples(colors, masses)})
        turns = [self.blocks.seen({0: Sending.of_labels(one, masses)}) for one in colors.T]
        nominal = Coloring(split, colors, "entropy", 0.0).nominal_rate
        return replace(
            self.best(name, printed, nominal, **settings),
            tuple_rate=whole.entropy([0], []),
            slot_rate=sum(turn.entropy([0], []) for turn in turns) / split.b,
            slot_error=sum(turn.decided()[1] for turn in turns) / split.b,
        )

    def graph_figures(self) -> list[Figure]:
        """Return the entropies, weights and chromatic numbers that the paper prints."""
        figures = [
            Figure("H(X1)", "2.2078", self.limits.entropy),
            Figure("H(X1), uniform", "2.32", math.log2(len(paper.VALUES))),
        ]
        for edge in graph(self.problem, "X1", registry=self.registry, b=2).to_dict()["edges"]:
            ends = edge["u"], edge["v"]
            names = (f"Weight of {ends}", f"  replica 1 of {ends}", f"  replica 2 of {ends}")
            values = (edge["weight"], *edge["replicas"])
            figures += map(Figure, names, paper.EDGES[ends], values)
        one, two = (
            bounds(
                self.problem, registry=self.registry, n=2, power="or", b=b, colorer="milp"
            ).sources["X1"]
            for b in (1, 2)
        )
        return [
            *figures,
            Figure("χ_f", "2.5", self.limits.fractional_chromatic_number),
            Figure("χ_f of the OR square", "6.25", one.fractional_chromatic_number),
            Figure("χ of the OR square", "8", one.chromatic_number + one.chromatic_number_gap),
            Figure("χ₂ of the OR square", "13", two.chromatic_number + two.chromatic_number_gap),
        ]

    def beyond(self) -> list[Figure]:
        """Return further rates for the example, such as its entropies, that the paper does not
        print.
        """
        apart = {
            k: Sending.of_tuples(self.optimum(name).assignment, self.blocks.masses(k))
            for k, name in enumerate(self.problem.sources)
        }

        def both(name: str, coder: str) -> Figure:
            sources = design(self.problem, registry=self.registry, coder=coder).to_dict()["sources"]
            rate = sum(source["entropy_rate"] for source in sources.values())
            return Figure(name, None, None, rate, sources["X1"]["status"])

        return [
            *(self.best(f"Weighted, b = {b}, nominal", None, None, b=b) for b in (4, 8, 64)),
            self.best("Block square", None, None, n=2),
            Figure("Körner's graph entropy", None, None, self.limits.graph_entropy),
            Figure("Conditional graph entropy", None, None, self.limits.conditional_graph_entropy),
            Figure("H(X1 | X2)", None, None, self.limits.conditional_entropy),
            Figure("H(X1, X2)", None, None, self.blocks.entropy([0, 1], [])),
            Figure("Both colored apart: error", None, None, self.blocks.seen(apart).decided()[1]),
            both("Both, decodable: H(c1) + H(c2)", "ans"),
            both("Both, decodable: H(c1, c2)", "slepian-wolf"),
        ]
