"""Find the independent set of greatest weight, and list all maximal independent sets."""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.coloring.exact.bitsets import Words, lowest, pack, popcount, unpack
from ewcg.solvers.coloring.graphs import check_adjacency, complement, induced
from ewcg.solvers.jit import kernel


def heaviest_independent_set(
    adjacency: BoolArray, weights: FloatArray, max_nodes: int
) -> tuple[BoolArray, float]:
    """Return the heaviest independent set found, and an upper bound on the weight of any.

    The bound is the set's weight, `weights[chosen].sum()`, when the branch and bound ends within
    `max_nodes` nodes. A node takes up to about V²/16 word operations. Only vertices of positive
    weight are chosen, and the set is at least as heavy as the greedy one.
    """
    check_adjacency(adjacency)
    if weights.shape != (len(adjacency),) or not np.isfinite(weights).all():
        raise ValueError("each vertex needs one finite weight")
    chosen = np.zeros(len(weights), dtype=np.bool_)
    order = np.flatnonzero(weights > 0)
    if not len(order):
        return chosen, 0.0
    order = order[np.argsort(-weights[order], kind="stable")]
    size = len(order)
    among = induced(adjacency, order)
    np.fill_diagonal(among, False)
    neighbors = pack(among)
    free = np.empty((size + 1, neighbors.shape[1]), dtype=np.int64)
    free[0] = pack(np.ones((1, size), dtype=np.bool_))[0]
    best = np.zeros(size, dtype=np.bool_)
    bound = _heaviest(neighbors, weights[order].astype(np.float64), int(max_nodes), free, best)
    chosen[order[best]] = True
    return chosen, max(bound, float(weights[chosen].sum()))


def maximal_independent_sets(adjacency: BoolArray, limit: int) -> BoolArray | None:
    """Return the maximal independent sets, one per row, or None if there are more than `limit`.

    This is Bron and Kerbosch's algorithm with pivots. A graph with no vertices has the empty set.
    """
    check_adjacency(adjacency)
    size = len(adjacency)
    if limit < 1:
        return None
    if not size:
        return np.zeros((1, 0), dtype=np.bool_)
    non_neighbors = pack(complement(adjacency))
    free = np.empty((size + 1, non_neighbors.shape[1]), dtype=np.int64)
    free[0] = pack(np.ones((1, size), dtype=np.bool_))[0]
    found = np.empty((limit, non_neighbors.shape[1]), dtype=np.int64)
    count = _maximal(non_neighbors, free, np.empty_like(free), np.empty_like(free), found)
    return None if count < 0 else unpack(found[:count], size)


@kernel
def cover_by_cliques(
    neighbors: Words,
    left: Words,
    uncovered: FloatArray,
    budget: float,
    common: Words,
    clique: IntArray,
) -> float:
    """Cover the weights of the vertices `left` with weighted cliques, and return the total weight.

    An independent set meets each clique at most once, so the total bounds its weight among the
    vertices that are fully covered. Those are removed from `left`, and `uncovered` keeps what
    remains of each weight. The total never passes `budget`. `common` and `clique` are scratch
    space.
    """
    words = len(left)
    covered = 0.0
    for first in range(words):
        while left[first]:
            for k in range(first, words):
                common[k] = left[k]
            size = 0
            for k in range(first, words):
                while common[k]:
                    v = 64 * k + lowest(common[k])
                    clique[size] = v
                    size += 1
                    for j in range(k, words):
                        common[j] &= neighbors[v, j]
            amount = uncovered[clique[0]]
            for i in range(1, size):
                amount = min(amount, uncovered[clique[i]])
            # In a large clique, cover an eighth of the members fully, so that fewer rounds are
            # needed.
            for i in range(size - size // 8, size):
                amount = max(amount, uncovered[clique[i]])
            spent = covered + amount > budget
            if spent:
                amount = budget - covered
            covered += amount
            for i in range(size):
                v = clique[i]
                uncovered[v] -= amount
                if uncovered[v] <= 0.0:
                    left[v >> 6] &= ~(1 << (v & 63))
            if spent:
                return budget
    return covered


@kernel
def _heaviest(
    neighbors: Words, weights: FloatArray, max_nodes: int, free: Words, best: BoolArray
) -> float:
    """Find the heaviest independent set among the vertices `free[0]`, and mark it in `best`.

    Return 0 if it is proven within `max_nodes` nodes, and otherwise an upper bound on the weight of
    the sets not explored.
    """
    size, words = neighbors.shape
    branch = np.empty((size + 1, words), dtype=np.int64)
    common = np.empty(words, dtype=np.int64)
    clique = np.empty(size, dtype=np.int64)
    path = np.empty(size, dtype=np.int64)
    uncovered = np.empty(size, dtype=np.float64)
    held = np.empty(size + 1, dtype=np.float64)
    record = 0.0
    for k in range(words):
        common[k] = free[0, k]
    for v in range(size):
        if common[v >> 6] >> (v & 63) & 1:
            best[v] = True
            record += weights[v]
            for k in range(words):
                common[k] &= ~neighbors[v, k]
    held[0] = 0.0
    depth = nodes = 0
    fresh = True
    while depth >= 0:
        if fresh:
            stopped = nodes >= max_nodes
            nodes += 1
            if held[depth] > record:
                record = held[depth]
                for v in range(size):
                    best[v] = False
                for i in range(depth):
                    best[path[i]] = True
            if stopped and depth:  # All that is unexplored lies among the root's free vertices.
                free[0, path[0] >> 6] |= 1 << (path[0] & 63)
                depth = 0
            for k in range(words):
                word = branch[depth, k] = free[depth, k]
                while word:
                    v = 64 * k + lowest(word)
                    uncovered[v] = weights[v]
                    word &= word - 1
            budget = np.inf if stopped else record - held[depth]
            covered = cover_by_cliques(neighbors, branch[depth], uncovered, budget, common, clique)
            if stopped:
                return covered
        # A heavier set must hold one of the vertices that the cliques did not fully cover.
        v = _first(branch[depth])
        fresh = v >= 0
        if fresh:
            branch[depth, v >> 6] &= ~(1 << (v & 63))
            free[depth, v >> 6] &= ~(1 << (v & 63))
            for k in range(words):
                free[depth + 1, k] = free[depth, k] & ~neighbors[v, k]
            path[depth] = v
            held[depth + 1] = held[depth] + weights[v]
        depth += 1 if fresh else -1
    return 0.0


@kernel
def _maximal(non_neighbors: Words, free: Words, passed: Words, branch: Words, found: Words) -> int:
    """List the maximal independent sets in `found`.

    Return their number, or -1 if they do not fit.
    """
    size, words = non_neighbors.shape
    path = np.empty(size, dtype=np.int64)
    for k in range(words):
        passed[0, k] = 0
    depth = count = 0
    fresh = True
    while depth >= 0:
        if fresh:
            pivot = most = -1
            for k in range(words):
                word = free[depth, k] | passed[depth, k]
                while word:
                    v = 64 * k + lowest(word)
                    word &= word - 1
                    spared = 0
                    for j in range(words):
                        spared += popcount(free[depth, j] & non_neighbors[v, j])
                    if spared > most:
                        pivot, most = v, spared
            for k in range(words):
                branch[depth, k] = 0 if pivot < 0 else free[depth, k] & ~non_neighbors[pivot, k]
            if pivot < 0:
                if count == len(found):
                    return -1
                for k in range(words):
                    found[count, k] = 0
                for i in range(depth):
                    found[count, path[i] >> 6] |= 1 << (path[i] & 63)
                count += 1
        v = _first(branch[depth])
        fresh = v >= 0
        if fresh:
            for k in range(words):
                free[depth + 1, k] = free[depth, k] & non_neighbors[v, k]
                passed[depth + 1, k] = passed[depth, k] & non_neighbors[v, k]
            bit = 1 << (v & 63)
            branch[depth, v >> 6] &= ~bit
            free[depth, v >> 6] &= ~bit
            passed[depth, v >> 6] |= bit
            path[depth] = v
        depth += 1 if fresh else -1
    return count


@kernel
def _first(vertices: Words) -> int:
    """Return the lowest vertex of a set, or -1 if it is empty."""
    for k in range(len(vertices)):
        if vertices[k]:
            return 64 * k + lowest(vertices[k])
    return -1
