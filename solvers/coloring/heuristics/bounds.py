"""Quick lower bounds on the entropy and the number of colors of a b-fold coloring."""

import math

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray

_CLIQUE_STEPS = 30_000
_CHOICES = 24


def clique_bound(separation: IntArray, masses: FloatArray, b: int, objective: str) -> float:
    """Return a lower bound on the pooled entropy in bits, or on the number of colors.

    It is the optimum for a complete multipartite graph whose separations are all b.
    """
    if not len(separation):
        return 0.0
    if objective == "colors":
        return float(_fewest_colors(separation, b))
    # With V a vertex and C one of its colors, H(C) = log₂ b + I(V; C). For any partition K of the
    # vertices, I(V; C) ≥ I(V; C | K).
    by_cliques = sum(
        _information(separation[np.ix_(clique, clique)], masses[clique], b)
        for clique in _clique_partition(separation, masses)
    )
    return math.log2(b) + max(0.0, by_cliques, _information(separation, masses, b))


def _information(separation: IntArray, masses: FloatArray, b: int) -> float:
    """Return a lower bound on p(K)·I(V; C | K), for the set K of vertices with these masses.

    V is a vertex and C one of its colors. The colors of u have mean class mass at most m(u) = Σᵥ
    p(v)·(b - s(u, v))/b, so by Jensen's inequality the information is at least Σᵤ
    p(u)·log₂(p(K)/m(u)).
    """
    reach = np.einsum("uv,v->u", b - separation, masses) / b
    live = (masses > 0) & (reach > 0)
    if not live.any():
        return 0.0
    return float(masses[live] @ (math.log2(masses.sum()) - np.log2(reach[live])))


def _clique_partition(separation: IntArray, masses: FloatArray) -> list[list[int]]:
    """Return disjoint cliques of two or more vertices, favoring mass and separation."""
    free = np.array(masses, dtype=np.float64)
    cliques = []
    for first in np.argsort(-free, kind="stable").tolist():
        if free[first] <= 0:
            continue
        free[first] = 0
        clique, weakest = [first], separation[first]
        while (scores := weakest * free)[v := int(scores.argmax())] > 0:
            clique.append(v)
            free[v] = 0
            weakest = np.minimum(weakest, separation[v])
        if len(clique) > 1:
            cliques.append(clique)
    return cliques


def _fewest_colors(separation: IntArray, b: int) -> int:
    """Return a lower bound on the number of colors of a b-fold coloring, from greedy cliques."""
    bound = max(b + int(separation.max()), b * len(large_clique(separation >= b)))
    if b > 1:
        # Johnson's bound: by Cauchy-Schwarz, m sets of b colors whose overlaps over all ordered
        # pairs add up to T use at least (m·b)²/T colors.
        clique = large_clique(separation > 0)
        overlaps = int((b - separation[np.ix_(clique, clique)]).sum(dtype=np.int64))
        bound = max(bound, -(-((len(clique) * b) ** 2) // overlaps))
    return bound


def large_clique(adjacency: BoolArray) -> list[int]:
    """Return the vertices of a large clique, which need not be a largest one.

    A clique is grown greedily from each vertex in order of falling degree, for a fixed number of
    steps.
    """
    order = np.argsort(-adjacency.sum(axis=1), kind="stable")
    # Bit i of a set stands for order[i].
    packed = np.packbits(adjacency.take(order, axis=1), axis=1, bitorder="little")
    neighbors = [int.from_bytes(packed[v].tobytes(), "little") for v in order]
    best: list[int] = []
    steps = 0
    for first, candidates in enumerate(neighbors):
        clique = [first]
        while candidates and len(clique) + (count := candidates.bit_count()) > len(best):
            rest, most, chosen = candidates, -1, 0
            for _ in range(min(count, _CHOICES if steps < _CLIQUE_STEPS else 1)):
                v = (rest & -rest).bit_length() - 1
                rest &= rest - 1
                kept = (candidates & neighbors[v]).bit_count()
                steps += 1
                if kept > most:
                    most, chosen = kept, v
                if kept == count - 1:
                    break
            clique.append(chosen)
            candidates &= neighbors[chosen]
        if len(clique) > len(best):
            best = clique
        if steps >= _CLIQUE_STEPS:
            break
    return [int(order[i]) for i in best]
