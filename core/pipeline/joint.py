"""Colorings of all the sources that, together, determine f."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ewcg.model.instance import Instance
from ewcg.pipeline.stages import Stages, adjacency
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.coloring.blocks import Blocks, split_digits
from ewcg.solvers.coloring.plans import Colors
from ewcg.solvers.coloring.sending import Sending
from ewcg.solvers.grouping import RowIndex

if TYPE_CHECKING:
    from ewcg.solvers.coloring.joint.cells import Cells

_MAX_ORDERS = 4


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
        chosen, edges = {}, {}
        for i, k in enumerate(axes):
            chosen[k], edges[k] = self._color(self.blocks, k, len(axes) - i + later)
        any_color = one_color and all(colors.disjoint for colors in chosen.values())
        send = Sending.of_any_color if any_color else Sending.of_tuples
        decodable = self.blocks.seen(self.sendings(chosen, send)).is_decodable()
        if not decodable:
            starts = range(min(len(axes), _MAX_ORDERS))
            ways = [(i, even) for i in starts for even in {False, bool(self.blocks.tolerance)}]
            repairs = [
                self._repaired(chosen, axes[i:] + axes[:i], send, len(ways) - number, even)
                for number, (i, even) in enumerate(ways)
            ]
            chosen = min(repairs, key=self._cost)
        if b > 1 or (decodable and not self.joint):
            return chosen
        if self.blocks.tolerance:  # The joint search compares outcomes, which now need not agree.
            return {k: replace(colors, optimal=False) for k, colors in chosen.items()}
        if decodable and all(self._is_coarsest(k, chosen[k], len(edges[k])) for k in axes):
            return {k: replace(colors, optimal=True) for k, colors in chosen.items()}
        improve = self.stages.pipeline.improve
        if improve == "on" or (improve == "auto" and self.stages.plugin("colorer").refine):
            return self._improved(chosen, edges)
        return {k: replace(c, optimal=c.optimal and not self.joint) for k, c in chosen.items()}

    def sendings(
        self, chosen: dict[int, Colors], send: Send = Sending.of_tuples
    ) -> dict[int, Sending]:
        return {k: send(colors.assignment, self.blocks.masses(k)) for k, colors in chosen.items()}

    def with_gaps_apart(self, axis: int, labels: IntArray) -> IntArray:
        """Split a lossy design's labels so that no missing reading can pass for a value."""
        alphabet = self.instance.alphabets[axis]
        if not alphabet.missing:
            return labels
        digits = split_digits(np.arange(len(labels)), alphabet.size, self.blocks.n)
        return RowIndex([labels, *(digits == len(alphabet.values)).T], len(labels)).ids

    def rate(self, seen: Blocks) -> float:
        """Return what the coder pays per block for the messages in `seen`."""
        axes = list(self.instance.encoded)
        if self.joint:
            return seen.entropy(axes, list(self.instance.side_axes))
        return sum(seen.entropy([k], []) for k in axes)

    def cells(self) -> "Cells":
        """Return the problem as the joint solvers take it."""
        from ewcg.solvers.coloring.joint.cells import Cells

        blocks, axes = self.blocks, self.instance.encoded
        return Cells(
            tuple(blocks.columns[k] for k in axes),
            tuple(blocks.sizes[k] for k in axes),
            blocks.index(list(self.instance.side_axes)).ids,
            blocks.probabilities,
            split_digits(blocks.outcomes, blocks.radix, blocks.n),
        )

    def _color(self, blocks: Blocks, axis: int, parts: int) -> tuple[Colors, IntArray]:
        """Color a source against what `blocks` holds of the others. Also return the edges."""
        split = self.stages.split(self.stages.graph(self.instance, blocks, axis), blocks.n)
        coloring = self.stages.color(split, parts)
        disjoint = bool((split.separations == split.b).all())
        return Colors(
            coloring.assignment, coloring.status == "optimal", disjoint
        ), split.graph.edges

    def _is_coarsest(self, axis: int, colors: Colors, edges: int) -> bool:
        """Say whether all values of different colors are joined, so that none can be merged."""
        sizes = np.bincount(colors.assignment[self.blocks.masses(axis) > 0, 0])
        return bool(sizes.sum() ** 2 - (sizes**2).sum() == 2 * edges)

    def _repaired(
        self, own: dict[int, Colors], order: tuple[int, ...], send: Send, rounds: int, even: bool
    ) -> dict[int, Colors]:
        """Color each source against the messages of those before it and the values of the rest.

        With `even`, each may use only one more equal share of the tolerance.
        """
        chosen = {} if even else {order[0]: own[order[0]]}
        for k in order[len(chosen) :]:
            seen = self.blocks.seen(self.sendings(chosen, send))
            seen = replace(seen, share=(len(chosen) + 1) / len(order) if even else 1.0)
            parts = rounds * (len(order) - 1) - len(chosen) + 2
            chosen[k] = replace(self._color(seen, k, parts)[0], optimal=False)
        return {k: chosen[k] for k in own}

    def _cost(self, chosen: dict[int, Colors]) -> tuple[int, float]:
        rate = self.rate(self.blocks.seen(self.sendings(chosen)))
        count = math.prod(int(colors.assignment.max()) + 1 for colors in chosen.values())
        return count if self.stages.pipeline.objective == "colors" else 0, round(rate, 12)

    def _improved(self, chosen: dict[int, Colors], edges: dict[int, IntArray]) -> dict[int, Colors]:
        from ewcg.solvers.coloring.joint.lossless import refine

        pipeline = self.stages.pipeline
        labels, proven = refine(
            self.cells(),
            tuple(colors.assignment[:, 0] for colors in chosen.values()),
            self.joint,
            tuple(adjacency(self.blocks.sizes[k], edges[k]) for k in chosen),
            "colors" if pipeline.objective == "colors" else "entropy",
            pipeline.seed,
            self.stages.deadline,
        )
        return {
            k: Colors(label[:, None], proven, improved=True)
            for k, label in zip(chosen, labels, strict=True)
        }
