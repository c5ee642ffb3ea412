"""The cut-set outer bound on the rates at which one-way codes can compute f."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ewcg.pipeline.stages import adjacency
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.coloring.blocks import Blocks

_ALL_SUBSETS = 4  # With more sources, only each alone and all together are cut off.
_GRAPH_VERTICES = 2_048  # Past this, `run` uses H(f | the rest) and builds no graph.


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
        """Return H(sources | rest), Slepian and Wolf's limit."""
        return self.blocks.entropy(list(self.axes), self.rest)

    def of_f(self, error: float = 0.0) -> float:
        """Return H(f | rest), or its rate-distortion function. It holds with feedback too.

        The receiver learns f, and whatever it asks, it learns it from these sources' bits.
        """
        from ewcg.solvers.information.distortion import conditional_rate_distortion

        blocks = self.blocks
        if blocks.tolerance:
            return 0.0
        others = blocks.index(self.rest).ids
        return conditional_rate_distortion(blocks.outcomes, others, blocks.probabilities, error)

    def with_errors(self, error: float, seconds: float | None = None, effort: float = 1.0) -> float:
        """Return a lower bound on Wyner and Ziv's limit for one-way codes with errors."""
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
            # On a full support, two values are either joined or the same to f.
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
    """Return the cuts that bound the rate region."""
    return [Cut(blocks, axes) for axes in subsets(encoded)]


def subsets(encoded: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the sources on the senders' side of each cut."""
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

    # The dual: any weights on the sets that load no source above one give a valid bound.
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
    """Number the vertices by their row of outcomes, on a full support."""
    table = np.empty((count, len(vertices) // count), dtype=np.int32)
    table[vertices, others] = outcomes
    if table.shape[1] == 1:
        return table[:, 0]
    rows = table.view(np.dtype((np.void, table.strides[0])))
    return np.unique(rows.ravel(), return_inverse=True)[1].astype(np.int32)
