"""Lower bounds on the rates at which f can be computed, by the cut-set argument.

A *cut* is a set of sources that are treated as one sender, while the receiver is given all the
others. No code can make those sources send less in total than that one sender would need.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ewcg.pipeline.stages import adjacency
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.coloring.blocks import Blocks

# With more sources than this, the only cuts are each source alone and all together.
_ALL_SUBSETS = 4
# With more vertices than this, `run` uses H(f | the rest) and builds no graph.
_GRAPH_VERTICES = 2_048


@dataclass(frozen=True)
class Cut:
    """The sources `axes`, taken as one sender, with a receiver that is given all the others."""

    blocks: Blocks
    axes: tuple[int, ...]

    @property
    def rest(self) -> list[int]:
        """The axes of all the other sources."""
        return [k for k in range(len(self.blocks.sizes)) if k not in self.axes]

    def entropy(self) -> float:
        """Return the entropy of these sources given all the others, which is the Slepian-Wolf
        limit.
        """
        return self.blocks.entropy(list(self.axes), self.rest)

    def of_f(self, error: float = 0.0) -> float:
        """Return a lower bound on these sources' rate that holds even if the receiver can send
        requests.

        It is the entropy of f given all the other sources, or its rate-distortion function if an
        `error` is allowed. Whatever the receiver asks, it must learn f from these sources' bits.
        """
        from ewcg.solvers.information.distortion import conditional_rate_distortion

        blocks = self.blocks
        if blocks.tolerance:
            return 0.0
        others = blocks.index(self.rest).ids
        return conditional_rate_distortion(blocks.outcomes, others, blocks.probabilities, error)

    def with_errors(self, error: float, seconds: float | None = None, effort: float = 1.0) -> float:
        """Return a lower bound on the Wyner-Ziv rate of these sources, if f may be wrong with
        chance `error`.
        """
        from ewcg.solvers.information.wyner_ziv import wyner_ziv_bound

        blocks = self.blocks
        if blocks.tolerance:
            return 0.0
        own, others = blocks.index(list(self.axes)).ids, blocks.index(self.rest).ids
        cells = own, others, blocks.outcomes, blocks.probabilities
        return wyner_ziv_bound(*cells, error, seconds, effort)

    def interval(
        self, seconds: float | None = None, vertices: int = _GRAPH_VERTICES
    ) -> tuple[float, float]:
        """Return a lower and an upper bound on Orlitsky and Roche's conditional graph entropy.

        The graph is built only if it has at most `vertices` vertices.
        """
        from ewcg.solvers.information.conditional import conditional_graph_entropy
        from ewcg.solvers.information.distortion import conditional_entropy

        masses, outcomes = self.blocks.probabilities, self.blocks.outcomes
        own, others = self.blocks.index(list(self.axes)), self.blocks.index(self.rest)
        if own.count * others.count == len(masses) and not self.blocks.tolerance:
            # On a full support, two values are either adjacent or give the same f everywhere.
            classes = _equal_rows(own.ids, others.ids, outcomes, own.count)
            return (conditional_entropy(classes[own.ids], others.ids, masses),) * 2
        lower = self.of_f()
        if own.count > vertices:
            return lower, self.entropy()
        columns = (own.ids, others.ids)
        pair = replace(self.blocks, sizes=(own.count, others.count), columns=columns)
        graph = adjacency(own.count, pair.projection(0).edges)
        found = conditional_graph_entropy(graph, own.ids, others.ids, masses, seconds)
        return max(lower, found.lower), max(lower, found.upper)


def cuts(blocks: Blocks, encoded: tuple[int, ...]) -> list[Cut]:
    """Return a `Cut` for each set of the `encoded` sources whose total rate is bounded."""
    return [Cut(blocks, axes) for axes in subsets(encoded)]


def subsets(encoded: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return every nonempty subset of the sources or, if they are many, each alone and all
    together.
    """
    count = len(encoded)
    sizes = range(1, count + 1) if count <= _ALL_SUBSETS else (1, count)
    return [axes for size in sizes for axes in itertools.combinations(encoded, size)]


def least_sum(least_rates: dict[tuple[int, ...], float]) -> float:
    """Return the least sum of rates, if each set of sources sends at least its given rate."""
    axes = max(least_rates, key=len)
    simple = max(least_rates[axes], sum(least_rates[(k,)] for k in axes))
    if not 2 < len(axes) <= _ALL_SUBSETS:
        return simple
    from scipy.optimize import linprog

    # By duality, any weights on the sets that total at most 1 at each source give a valid bound.
    members = np.array([[k in subset for subset in least_rates] for k in axes], dtype=np.float64)
    values = np.array(list(least_rates.values()))
    weights = np.maximum(linprog(-values, members, np.ones(len(axes))).x, 0)
    return max(simple, float(values @ weights / max(1.0, (members @ weights).max())))


def cut_bounds(
    blocks: Blocks,
    encoded: tuple[int, ...],
    error: float,
    feedback: bool = False,
    seconds: float | None = None,
    effort: float = 1.0,
) -> dict[tuple[int, ...], float]:
    """Return, by its axes, a lower bound on the rate that the sources of each cut must send.

    `error` is the allowed probability of a wrong f. `seconds` limits the time for all cuts, and
    `effort` scales the work on the bounds with errors.
    """
    every = cuts(blocks, encoded)
    if feedback:
        return {cut.axes: cut.of_f(error) for cut in every}
    each = None if seconds is None else seconds / len(every)
    if error == 0:
        return {cut.axes: cut.interval(each)[0] for cut in every}
    share = effort * min(1.0, 3 / len(every))
    return {cut.axes: cut.with_errors(error, each, share) for cut in every}


def _equal_rows(vertices: IntArray, others: IntArray, outcomes: IntArray, count: int) -> IntArray:
    """Return a number for each vertex, which is the same for those that give the same f everywhere.

    The arrays have one entry per cell, and every pair of a vertex and an `others` must occur.
    """
    table = np.empty((count, len(vertices) // count), dtype=np.int32)
    table[vertices, others] = outcomes
    if table.shape[1] == 1:
        return table[:, 0]
    rows = table.view(np.dtype((np.void, table.strides[0])))
    return np.unique(rows.ravel(), return_inverse=True)[1].astype(np.int32)
