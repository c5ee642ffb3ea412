"""Colorings of all the sources that, together, determine f."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ewcg.model.coloring import Coloring
from ewcg.model.instance import Instance
from ewcg.model.sending import Sending
from ewcg.pipeline.blocks import Blocks, split_digits
from ewcg.pipeline.stages import Stages, adjacency
from ewcg.solvers.arrays import FloatArray, IntArray, sum_by

if TYPE_CHECKING:
    from ewcg.solvers.joint.cells import Cells

_MAX_ORDERS = 4


@dataclass(frozen=True, eq=False)
class Colors:
    """A source's colors, shape (vertices, b). If `disjoint`, no edge's ends share a color."""

    assignment: IntArray
    optimal: bool
    disjoint: bool = True

    @classmethod
    def of(cls, coloring: Coloring, optimal: bool) -> "Colors":
        disjoint = bool((coloring.split.separations == coloring.split.b).all())
        return cls(coloring.assignment, optimal and coloring.status == "optimal", disjoint)


Send = Callable[[IntArray, FloatArray], Sending]


@dataclass(frozen=True, eq=False)
class JointDesign:
    """The search for decodable colorings. With `joint`, the coder pays the joint entropy."""

    instance: Instance
    blocks: Blocks
    stages: Stages
    joint: bool

    def colors(self, one_color: bool) -> dict[int, Colors]:
        """Color every encoded source.

        With `one_color`, any one of a vertex's b colors must do in place of the whole tuple, where
        the separations allow it.
        """
        axes, b = self.instance.encoded, self.stages.pipeline.b
        later = len(axes) > 1 or self.joint or self.stages.pipeline.max_error > 0
        own = {k: self._color(self.blocks, k, len(axes) - i + later) for i, k in enumerate(axes)}
        chosen = {k: Colors.of(coloring, True) for k, coloring in own.items()}
        any_color = one_color and all(colors.disjoint for colors in chosen.values())
        send = Sending.of_any_color if any_color else Sending.of_tuples
        decodable = self.blocks.seen(self.sendings(chosen, send)).is_decodable()
        if not decodable:
            starts = range(min(len(axes), _MAX_ORDERS))
            repairs = [
                self._repaired(chosen, axes[i:] + axes[:i], send, len(starts) - i) for i in starts
            ]
            chosen = min(repairs, key=self._cost)
        if b > 1 or (decodable and not self.joint):
            return chosen
        if decodable and all(_is_coarsest(coloring) for coloring in own.values()):
            return {k: replace(colors, optimal=True) for k, colors in chosen.items()}
        if self.stages.plugin("colorer").refine:
            return self._refined(chosen, own)
        return {k: replace(c, optimal=c.optimal and not self.joint) for k, c in chosen.items()}

    def sendings(
        self, chosen: dict[int, Colors], send: Send = Sending.of_tuples
    ) -> dict[int, Sending]:
        return {k: send(colors.assignment, self.blocks.masses(k)) for k, colors in chosen.items()}

    def rate(self, seen: Blocks) -> float:
        """Return what the coder pays per block for the messages in `seen`."""
        axes = list(self.instance.encoded)
        if self.joint:
            return seen.entropy(axes, list(self.instance.side_axes))
        return sum(seen.entropy([k], []) for k in axes)

    def cells(self) -> "Cells":
        """Return the problem as the joint solvers take it."""
        from ewcg.solvers.joint.cells import Cells

        blocks, axes = self.blocks, self.instance.encoded
        return Cells(
            tuple(blocks.columns[k] for k in axes),
            tuple(blocks.sizes[k] for k in axes),
            blocks.index(list(self.instance.side_axes)).ids,
            blocks.probabilities,
            split_digits(blocks.outcomes, blocks.radix, blocks.n),
        )

    def _color(self, blocks: Blocks, axis: int, parts: int) -> Coloring:
        graph = self.stages.graph(self.instance, blocks, axis)
        return self.stages.color(self.stages.split(graph, blocks.n), parts)

    def _repaired(
        self, own: dict[int, Colors], order: tuple[int, ...], send: Send, rounds: int
    ) -> dict[int, Colors]:
        """Color each source against the messages of those before it and the values of the rest."""
        chosen = {order[0]: own[order[0]]}
        for k in order[1:]:
            seen = self.blocks.seen(self.sendings(chosen, send))
            parts = rounds * (len(order) - 1) - len(chosen) + 2
            chosen[k] = Colors.of(self._color(seen, k, parts), False)
        return {k: chosen[k] for k in own}

    def _cost(self, chosen: dict[int, Colors]) -> tuple[int, float]:
        rate = self.rate(self.blocks.seen(self.sendings(chosen)))
        count = math.prod(int(colors.assignment.max()) + 1 for colors in chosen.values())
        return count if self.stages.pipeline.objective == "colors" else 0, round(rate, 12)

    def _refined(self, chosen: dict[int, Colors], own: dict[int, Coloring]) -> dict[int, Colors]:
        from ewcg.solvers.joint.lossless import refine

        pipeline = self.stages.pipeline
        labels, proven = refine(
            self.cells(),
            tuple(colors.assignment[:, 0] for colors in chosen.values()),
            self.joint,
            tuple(adjacency(self.blocks.sizes[k], own[k].split.graph.edges) for k in chosen),
            "colors" if pipeline.objective == "colors" else "entropy",
            pipeline.seed,
            self.stages.deadline,
        )
        return {k: Colors(label[:, None], proven) for k, label in zip(chosen, labels, strict=True)}


def _is_coarsest(coloring: Coloring) -> bool:
    """Say whether all differently colored values are joined, so that no design can merge more."""
    graph = coloring.split.graph
    sizes = sum_by(coloring.assignment[:, 0], (graph.masses > 0).astype(np.float64))
    return bool(sizes.sum() ** 2 - (sizes**2).sum() == 2 * len(graph.edges))
