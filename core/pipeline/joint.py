"""Finding colorings of all the sources that determine f together."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ewcg.model.instance import Instance
from ewcg.pipeline.coloring import CONDITIONAL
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
    """The search for colorings of all sources that together determine f.

    With `joint`, the coder pays their joint entropy given the side information. Otherwise it pays
    the sum of their entropies.
    """

    instance: Instance
    blocks: Blocks
    stages: Stages
    joint: bool

    def colors(self, one_color: bool) -> dict[int, Colors]:
        """Color every encoded source.

        The colorings determine f together. With `one_color`, they do so even if a source sends
        only one of its b colors, provided that no two adjacent vertices may share a color.
        """
        pipeline = self.stages.pipeline
        axes, b = self.instance.encoded, pipeline.b
        later = len(axes) > 1 or self.joint or pipeline.max_error > 0
        chosen: dict[int, Colors] = {}
        edges = {}
        for i, k in enumerate(axes):
            chosen[k], edges[k] = self._color(self.blocks, k, len(axes) - i + later, chosen)
        any_color = one_color and all(colors.disjoint for colors in chosen.values())
        send = Sending.of_any_color if any_color else Sending.of_tuples
        decodable = self.blocks.seen(self.sendings(chosen, send)).is_decodable()
        if not decodable:
            chosen = self._best_repair(chosen, send)
        # The colorer has then already minimized the joint coder's rate.
        aimed = len(axes) == 1 and pipeline.objective == CONDITIONAL and pipeline.improve != "on"
        if b > 1 or (decodable and (aimed or not self.joint)):
            return chosen
        # The joint search needs equal outcomes within a class, which a tolerance does not give.
        if self.blocks.tolerance:
            return {k: replace(colors, optimal=False) for k, colors in chosen.items()}
        if decodable and all(self._is_coarsest(k, chosen[k], len(edges[k])) for k in axes):
            return {k: replace(colors, optimal=True) for k, colors in chosen.items()}
        improve = pipeline.improve
        if improve == "on" or (improve == "auto" and self.stages.plugin("colorer").refine):
            return self._improved(chosen, edges)
        return {k: replace(c, optimal=c.optimal and not self.joint) for k, c in chosen.items()}

    def sendings(
        self, chosen: dict[int, Colors], send: Send = Sending.of_tuples
    ) -> dict[int, Sending]:
        """Return, by source, the map from vertices to sent symbols that `send` makes of its
        `chosen` colors.
        """
        return {k: send(colors.assignment, self.blocks.masses(k)) for k, colors in chosen.items()}

    def with_gaps_apart(self, axis: int, labels: IntArray) -> IntArray:
        """Return a source's `labels`, refined so that a missing reading never shares one with a
        real reading.
        """
        alphabet = self.instance.alphabets[axis]
        if not alphabet.missing:
            return labels
        digits = split_digits(np.arange(len(labels)), alphabet.size, self.blocks.n)
        return RowIndex([labels, *(digits == len(alphabet.values)).T], len(labels)).ids

    def rate(self, seen: Blocks) -> float:
        """Return the entropy per block of what the senders send, in a table from `Blocks.seen`.

        With `joint` it is their joint entropy given the side information, and otherwise the sum of
        theirs.
        """
        axes = list(self.instance.encoded)
        if self.joint:
            return seen.entropy(axes, list(self.instance.side_axes))
        return sum(seen.entropy([k], []) for k in axes)

    def cells(self) -> "Cells":
        """Return the problem's table in the form that the solvers in `coloring.joint` take."""
        from ewcg.solvers.coloring.joint.cells import Cells

        blocks, axes = self.blocks, self.instance.encoded
        return Cells(
            tuple(blocks.columns[k] for k in axes),
            tuple(blocks.sizes[k] for k in axes),
            blocks.index(list(self.instance.side_axes)).ids,
            blocks.probabilities,
            split_digits(blocks.outcomes, blocks.radix, blocks.n),
        )

    def _color(
        self, blocks: Blocks, axis: int, parts: int, earlier: dict[int, Colors]
    ) -> tuple[Colors, IntArray]:
        """Color a source against what `blocks` holds of the others. Also return the edges.

        A conditional entropy is given the side information and the colors of the `earlier` sources,
        so that the sources' objectives add up to the joint entropy.
        """
        split = self.stages.split(self.stages.graph(self.instance, blocks, axis), blocks.n)
        joint = None
        if self.stages.pipeline.objective == CONDITIONAL:
            seen = self.blocks.seen(self.sendings(earlier))
            joint = seen.joint_masses(axis, [*self.instance.side_axes, *earlier])
        coloring = self.stages.color(split, parts, joint)
        disjoint = bool((split.separations == split.b).all())
        return Colors(
            coloring.assignment, coloring.status == "optimal", disjoint
        ), split.graph.edges

    def _is_coarsest(self, axis: int, colors: Colors, edges: int) -> bool:
        """Say whether every two vertices of different colors are adjacent.

        Every other coloring then splits these classes, so this one is the best.
        """
        sizes = np.bincount(colors.assignment[self.blocks.masses(axis) > 0, 0])
        return bool(sizes.sum() ** 2 - (sizes**2).sum() == 2 * edges)

    def _best_repair(self, own: dict[int, Colors], send: Send) -> dict[int, Colors]:
        """Recolor the sources' `own` colorings so that together they determine f.

        Several orders of the sources are tried, and the cheapest result is returned.
        """
        axes = self.instance.encoded
        starts = range(min(len(axes), _MAX_ORDERS))
        ways = [(i, even) for i in starts for even in {False, bool(self.blocks.tolerance)}]
        repairs = [
            self._repaired(own, axes[i:] + axes[:i], send, len(ways) - number, even)
            for number, (i, even) in enumerate(ways)
        ]
        best = min(repairs, key=self._cost)
        why = "may together miss f by more than the tolerance"
        if not self.blocks.tolerance:
            why = "do not decode together (they break the coloring connectivity condition)"
        note = (
            f"The colorer's colorings are each valid, but {why}. So the core had it recolor "
            f"{self._names(k for k in own if best[k] is not own[k])} against the others' colors."
        )
        return {k: c if c is own[k] else replace(c, changes=(note,)) for k, c in best.items()}

    def _names(self, axes: Iterable[int]) -> str:
        return ", ".join(self.instance.names[k] for k in axes)

    def _repaired(
        self, own: dict[int, Colors], order: tuple[int, ...], send: Send, rounds: int, even: bool
    ) -> dict[int, Colors]:
        """Color each source in `order`, given the colors of those before it and the values of the
        rest.

        With `even`, the i-th of M sources may use only i/M of the tolerance. `rounds` is the number
        of repairs that must share the time left.
        """
        chosen = {} if even else {order[0]: own[order[0]]}
        for k in order[len(chosen) :]:
            seen = self.blocks.seen(self.sendings(chosen, send))
            seen = replace(seen, share=(len(chosen) + 1) / len(order) if even else 1.0)
            parts = rounds * (len(order) - 1) - len(chosen) + 2
            chosen[k] = replace(self._color(seen, k, parts, chosen)[0], optimal=False)
        return {k: chosen[k] for k in own}

    def _cost(self, chosen: dict[int, Colors]) -> tuple[int, float]:
        """Return what is minimized: the product of the numbers of colors (or 0), and the rate."""
        rate = self.rate(self.blocks.seen(self.sendings(chosen)))
        count = math.prod(int(colors.assignment.max()) + 1 for colors in chosen.values())
        return count if self.stages.pipeline.objective == "colors" else 0, round(rate, 12)

    def _improved(self, chosen: dict[int, Colors], edges: dict[int, IntArray]) -> dict[int, Colors]:
        """Improve colorings that determine f by a local search over all the sources at once.

        The colorings are kept unless the search finds better ones.
        """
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
        found = {
            k: Colors(label[:, None], proven, improved=True)
            for k, label in zip(chosen, labels, strict=True)
        }
        (old_count, old), (new_count, new) = self._cost(chosen), self._cost(found)
        if (new_count, new) == (old_count, old):
            plain = replace(self, joint=False)  # Ties go to the smaller sum of entropies.
            (_, old), (_, new) = plain._cost(chosen), plain._cost(found)
            if new >= old:
                return {k: replace(c, optimal=proven) for k, c in chosen.items()}
            what = "the sum of their entropies, at the same joint entropy,"
        elif self.joint:
            what = "their joint entropy given the side information, which this coder pays,"
        else:
            what = "the sum of their entropies"
        gain = f"{what} from {old / self.blocks.n:.4f} to {new / self.blocks.n:.4f} bits per sample"
        if new_count != old_count:
            gain = f"the product of their numbers of colors from {old_count:,} to {new_count:,}"
        note = (
            f"The core searched on from the colorings, and lowered {gain}. "
            "--improve off keeps the colorer's."
        )
        changes = (*(text for c in chosen.values() for text in c.changes), note)
        return {k: replace(c, changes=changes) for k, c in found.items()}
