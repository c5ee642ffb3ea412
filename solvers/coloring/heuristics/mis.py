"""Color a graph by repeatedly giving a new color to the heaviest independent set that is left."""

import math

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.independent import heaviest_independent_set
from ewcg.solvers.coloring.graphs import merge_twins
from ewcg.solvers.coloring.heuristics.peeling import peel, tabu_finder
from ewcg.solvers.coloring.heuristics.rng import random_state

_EXACT_SIZE = 64
_EXACT_NODES = 100_000


def heaviest_first(
    separation: IntArray, masses: FloatArray, b: int, objective: str, deadline: float | None = None
) -> tuple[IntArray, float | None]:
    """Color heavy independent sets in turn. Return the colors, and their value if proven optimal.

    Under full support the graph is complete multipartite: its maximal independent sets are
    disjoint. If all separations are b, no color can serve two of them, so the paper's coloring,
    which gives each its own b colors, is optimal for both objectives. In any other case the value
    is None.
    """
    if not len(masses):
        return np.zeros((0, b), dtype=np.int32), 0.0
    by_count = objective == "colors"
    weights = np.ones(len(masses)) if by_count else masses
    separation, masses, groups = merge_twins(separation, weights)
    parts = len(masses)
    if np.count_nonzero(separation == b) == parts * (parts - 1):
        least = parts * b if by_count else math.log2(b) + entropy(masses)
        return groups[:, None] * b + np.arange(b), float(least)
    budget = Budget(min(5e3 * b * parts**2, 2e8), deadline)
    by_tabu = tabu_finder(budget.part(0.5), random_state(0))

    def find(adjacency: BoolArray, weights: IntArray) -> BoolArray:
        if np.count_nonzero(weights) > _EXACT_SIZE:
            return by_tabu(adjacency, weights)
        return heaviest_independent_set(adjacency, weights.astype(np.float64), _EXACT_NODES)[0]

    return peel(separation, masses, b, find, budget)[groups], None
