"""Build a coloring class by class, the heaviest first."""

from collections.abc import Callable

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.graphs import induced
from ewcg.solvers.coloring.heuristics.greedy import dsatur
from ewcg.solvers.coloring.heuristics.rng import as_int64, draw
from ewcg.solvers.jit import kernel

Finder = Callable[[BoolArray, IntArray], BoolArray]
"""Given an adjacency matrix and weights, returns a heavy independent set of positive weights."""

_OUT = 1 << 30  # This exceeds any sum of weights and any step number.
_MOST_WORK = 4e9  # Only a large graph with a large b needs this much work.


def peel(
    separation: IntArray, masses: FloatArray, b: int, find: Finder, deadline: Budget
) -> IntArray:
    """Return a b-fold coloring, built by giving a new color to the heaviest set that may share one.

    `find` searches for that set. A set may share a color if each member still needs one and the
    ends of each edge inside it may share one more. It gets as many colors as that stays true for.
    If the `deadline` passes or the rounds are too many, DSATUR colors the rest.
    """
    colors = np.empty((len(masses), b), dtype=np.int32)
    vertices = np.arange(len(masses))
    needs = np.full(len(masses), b)
    slack: IntArray = b - separation
    blocked = slack <= 0
    used = work = 0
    while (live := np.flatnonzero(needs)).size and work < _MOST_WORK and not deadline.late:
        if len(live) < 0.7 * len(vertices):
            vertices, needs, slack = vertices[live], needs[live], induced(slack, live)
            blocked = slack <= 0
        members = np.flatnonzero(find(blocked, _whole_weights(masses[vertices], needs > 0)))
        copies = int(needs[members].min())
        work += 100_000 + (20 + len(members)) * len(vertices)
        if b > 1:
            work += 15 * len(members) ** 2
            # A pair without an edge runs out of slack only when both have all their colors.
            inside = np.ix_(members, members)
            spare = slack[inside]
            copies = min(copies, int(spare.min()))
            spare -= copies
            slack[inside], blocked[inside] = spare, spare <= 0
        new = np.arange(copies)
        colors[vertices[members, None], b - needs[members, None] + new] = used + new
        needs[members] -= copies
        used += copies
    if live.size:
        rest, most = vertices[live], int(needs.max())
        apart = np.maximum(most - induced(slack, live), 0) * (induced(separation, rest) > 0)
        more = dsatur(apart, most) + used
        block = colors[rest]
        block[np.arange(b) >= b - needs[live, None]] = more[np.arange(most) < needs[live, None]]
        colors[rest] = block
    return colors


def _whole_weights(masses: FloatArray, live: BoolArray) -> IntArray:
    """Scale the masses of the `live` vertices to positive integers, and the others to 0.

    The tabu search can then add them without rounding errors.
    """
    masses = masses * live
    return ((masses / (masses.sum() or 1.0) * (_OUT // 4)).astype(np.int32) + 1) * live


def tabu_finder(budget: Budget, rng: IntArray) -> Finder:
    """Return a function that finds a heavy independent set by tabu search.

    Each call spends a share of the remaining `budget` equal to the set's share of the total weight.
    """

    def find(adjacency: BoolArray, weights: IntArray) -> BoolArray:
        """Return a Boolean mask of an independent set of high total weight."""
        size = len(weights)
        best = np.zeros(size, dtype=np.bool_)
        scratch = np.empty((3, size), dtype=np.int32)
        step_work = 60 + size

        def run(charged: Budget, steps: int) -> None:
            """Do this many steps of the search, and charge the work to a budget."""
            _improve_set(adjacency, weights, best, steps, rng, *scratch)
            charged.spend(5_000 + (steps + int(best.sum())) * step_work)

        run(budget, 0)
        share = weights[best].sum() / weights.sum()
        part = budget.part(share, most=size * size * step_work)
        while share < 1 and not part.spent:
            run(part, 1 + part.slice() // step_work)
        # Extend the best set greedily, since a vertex that fits may have been tabu when it was
        # found.
        run(budget, 0)
        return best

    return find


@kernel
def _improve_set(
    adjacency: BoolArray,
    weights: IntArray,
    best: BoolArray,
    steps: int,
    rng: IntArray,
    gain: IntArray,
    free_at: IntArray,
    members: IntArray,
) -> None:
    """Improve the independent set `best` in place. With no `steps`, only extend it greedily.

    Each step adds the vertex of greatest `gain`, which is its weight less that of its neighbors in
    the set. Those neighbors leave, and may not return before step `free_at`.
    """
    size = len(weights)
    count = total = record = step = 0
    for v in range(size):
        gain[v] = weights[v]
        free_at[v] = 0 if weights[v] > 0 else _OUT
    for v in range(size):
        if best[v]:
            members[count], free_at[v] = v, _OUT
            count += 1
            total += weights[v]
            for u in range(size):
                gain[u] -= weights[v] * adjacency[v, u]
    while True:
        top = np.int32(-_OUT)
        for u in range(size):
            top = max(top, np.int32(gain[u] - _OUT * (free_at[u] > np.int32(step))))
        if top <= 0 and total > record:
            record = total
            for u in range(size):
                best[u] = False
            for i in range(count):
                best[members[i]] = True
        if top <= 0 and step >= steps:
            return
        step += 1
        v = draw(rng, size)
        if top <= 0 and draw(rng, as_int64(200)) == 0:  # A rare random move breaks long cycles.
            if free_at[v] == _OUT:
                continue
        elif top < -_OUT // 2:  # Every vertex is tabu.
            continue
        else:
            while gain[v] != top or free_at[v] >= step:
                v = v + 1 if v + 1 < size else 0
        kept = 0
        for i in range(count):
            w = members[i]
            if adjacency[v, w]:
                weight = weights[w]
                total -= weight
                free_at[w] = step + 3 + draw(rng, as_int64(8))
                for u in range(size):
                    gain[u] += weight * adjacency[w, u]
            else:
                members[kept] = w
                kept += 1
        members[kept], free_at[v], weight = v, _OUT, weights[v]
        count = kept + 1
        total += weight
        for u in range(size):
            gain[u] -= weight * adjacency[v, u]
