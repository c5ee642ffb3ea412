"""Find independent sets of large weight by tabu search."""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.jit import kernel


def heavy_set(
    adjacency: BoolArray, weights: FloatArray, start: BoolArray, swaps: int, budget: Budget
) -> BoolArray:
    """Return the heaviest independent set met by a tabu search from the independent set `start`."""
    size = len(weights)
    best = start.copy()
    scratch = np.zeros(size), np.zeros(size, dtype=np.int64)
    passes = _tabu_search(adjacency, weights, start.copy(), best, swaps, *scratch)
    budget.spend(1.5e4 + 1.5 * passes * size)
    return best


def covering_sets(adjacency: BoolArray, masses: FloatArray, budget: Budget) -> BoolArray:
    """Return independent sets that cover the graph, each heavy among the vertices still left."""
    left = np.ones(len(masses), dtype=np.bool_)
    sets = []
    while left.any():
        weights = np.where(left, masses, 0.0)
        members = np.zeros_like(left)
        while weights[vertex := weights.argmax()] > 0:
            members[vertex], weights[vertex] = True, 0.0
            weights *= ~adjacency[vertex]
        if not budget.spent:
            members = heavy_set(adjacency, np.where(left, masses, 0.0), members, 8, budget)
        sets.append(members)
        left &= ~members
    return np.array(sets)


@kernel
def _tabu_search(
    adjacency: BoolArray,
    weights: FloatArray,
    members: BoolArray,
    best: BoolArray,
    swaps: int,
    blocked: FloatArray,
    banned_until: IntArray,
) -> int:
    """Search for a heavy independent set, starting from `members`, and mark the heaviest in `best`.

    Each move adds the vertex that gains the most weight and drops its neighbors. The search ends
    after `swaps` moves that find no heavier set. `blocked` is the weight of each vertex's neighbors
    in the set. Return the number of passes over the vertices, as a measure of the work.
    """
    size, passes, total = len(weights), 0, 0.0
    for v in range(size):
        if members[v]:
            total += weights[v]
            passes += 1
            for u in range(size):
                blocked[u] += weights[v] * adjacency[v, u]
    record = total
    for step in range(2 * size + swaps):
        pick, gain = -1, -np.inf
        for v in range(size):
            if weights[v] - blocked[v] > gain and not members[v] and banned_until[v] <= step:
                pick, gain = v, weights[v] - blocked[v]
        if pick < 0:
            break
        members[pick] = True
        total += weights[pick]
        passes += 3
        for u in range(size):
            blocked[u] += weights[pick] * adjacency[pick, u]
        for v in range(size):
            if members[v] & adjacency[pick, v]:
                members[v] = False
                total -= weights[v]
                banned_until[v] = step + 4 + step % 5
                passes += 1
                for u in range(size):
                    blocked[u] -= weights[v] * adjacency[v, u]
        if total > record * (1 + 1e-12):
            record = total
            for v in range(size):
                best[v] = members[v]
        else:
            swaps -= 1
            if swaps < 0:
                break
    # Rounding hides the lightest vertices from the search, so make the set maximal exactly.
    for v in range(size):
        members[v] = best[v]
    for sweep in range(2):
        for v in range(size):
            if best[v] if sweep == 0 else not members[v]:
                best[v] = True
                for u in range(size):
                    members[u] |= adjacency[v, u]
    return passes
