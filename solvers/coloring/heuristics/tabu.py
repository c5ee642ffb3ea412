"""Ordinary colorings with few colors: tabu search on the conflicts, with crossover."""

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.heuristics.class_lists import ranked
from ewcg.solvers.coloring.heuristics.rng import as_int64, draw
from ewcg.solvers.jit import kernel

_FIRST_STEPS = 30  # Steps of tabu search for each vertex, in each child coloring.
_CYCLE = 10


def evolve(
    separation: IntArray, colors: IntArray, fewest: int, budget: Budget, rng: IntArray
) -> IntArray:
    """Return a valid coloring with at most as many colors as `colors`, of shape (vertices, 1).

    It removes one color at a time, until the budget is spent or only `fewest` ≥ 1 colors are left.
    """
    search = _Evolution(separation, budget, rng)
    while not budget.spent:
        colors = ranked(colors, np.ones(len(colors), dtype=np.int64))
        count = int(colors.max())
        found = search.solve(colors[:, 0], count) if count >= max(fewest, 2) else None
        if found is None:
            break
        colors = found[:, None]
    return colors


class _Evolution:
    """An evolutionary search with a population of two colorings, which may have conflicts.

    Each generation crosses the two, and tabu search improves both children. The best child of each
    cycle of generations is brought back a cycle later, which keeps the two different for longer.
    Once they are alike, the search restarts with longer tabu searches.
    """

    def __init__(self, separation: IntArray, budget: Budget, rng: IntArray) -> None:
        adjacency = separation > 0
        self._starts = np.concatenate([[0], np.cumsum(adjacency.sum(axis=1))])
        vertices = np.arange(len(adjacency), dtype=np.int32)
        self._neighbors = np.broadcast_to(vertices, adjacency.shape)[adjacency]
        self._budget, self._rng = budget, rng
        self._random = np.random.default_rng(int(rng[0]))
        budget.spend(50_000 + 2 * adjacency.size)

    def solve(self, start: IntArray, count: int) -> IntArray | None:
        """Return a valid coloring with `count` colors, or None if the budget runs out first.

        The search begins from `start`, which has one color per vertex.
        """
        size = len(start)
        steps = _FIRST_STEPS * size
        while True:
            children = [start, np.full(size, count)]
            elder, elite, elite_conflicts = children[1], start, size * size
            generation = 0
            while generation < 2 or not _alike(children[0], children[1], count):
                for i, child in enumerate(children):
                    children[i], conflicts = self._improve(child, count, steps)
                    if not conflicts:
                        return children[i]
                    if self._budget.spent:
                        return None
                    if conflicts < elite_conflicts:
                        elite, elite_conflicts = children[i], conflicts
                generation += 1
                if generation % _CYCLE == 0:
                    children[0], elder, elite_conflicts = elder, elite, size * size
                children = [self._cross(children, count), self._cross(children[::-1], count)]
            start, steps = np.full(size, count), 2 * steps

    def _cross(self, parents: list[IntArray], count: int) -> IntArray:
        """Return a child coloring that takes the largest remaining class from each parent in turn.

        Vertices that are left after `count` classes get the color `count`, which stands for none.
        """
        child = np.full(len(parents[0]), count)
        left = np.arange(len(child))
        noise = self._random.random(count + 1)
        for color in range(count):
            theirs = parents[color % 2][left]
            taken = theirs == (np.bincount(theirs, minlength=count + 1) + noise)[:count].argmax()
            child[left[taken]] = color
            left = left[~taken]
        self._budget.spend(count * (8_000 + 2 * len(child)))
        return child

    def _improve(self, start: IntArray, count: int, steps: int) -> tuple[IntArray, int]:
        """Do up to `steps` of tabu search from `start`.

        Return the best coloring and its conflicts.
        """
        size = len(start)
        colors = np.where(start < count, start, self._random.integers(count, size=size))
        colors = colors.astype(np.int32)
        best = colors.copy()
        tables = np.zeros((2, size, count), dtype=np.int32)
        lists = np.full((2, size), -1, dtype=np.int32)
        state = np.zeros(4, dtype=np.int64)
        while True:
            limits = min(steps, 1 << 30), self._budget.slice()
            graph = self._starts, self._neighbors
            work = _tabu(*graph, colors, best, tables, lists, state, *limits, self._rng)
            self._budget.spend(20_000 + work)
            if not state[2] or state[0] >= limits[0] or self._budget.spent:
                return best, int(state[2])


def _alike(first: IntArray, second: IntArray, count: int) -> bool:
    """Say whether two colorings put at least 99 % of the vertices into matching classes."""
    table = np.zeros((count + 1, count + 1), dtype=np.int32)
    np.add.at(table, (first, second), 1)
    return bool(table.max(axis=1).sum() >= 0.99 * len(first))


@kernel
def _tabu(
    starts: IntArray,
    neighbors: IntArray,
    colors: IntArray,
    best: IntArray,
    tables: IntArray,
    lists: IntArray,
    state: IntArray,
    steps: int,
    allowed: int,
    rng: IntArray,
) -> int:
    """Do steps of tabu search on `colors`, keeping the `best` coloring. Return the work done.

    Each step recolors the vertex that removes the most conflicts. `around[v, c]` counts the
    neighbors of v with color c, and v may not go back to c before step `free_at[v, c]`. `clashing`
    lists the conflicting vertices, and `place` holds their indices in it. `state` holds the step,
    the conflicts, the fewest conflicts so far and the length of that list.
    """
    around, free_at, clashing, place = tables[0], tables[1], lists[0], lists[1]
    size, count = around.shape
    step, conflicts, record, length = state[0], state[1], state[2], state[3]
    work = 0
    if step == 0:
        for v in range(size):
            for i in range(starts[v], starts[v + 1]):
                around[v, colors[neighbors[i]]] += 1
            conflicts += around[v, colors[v]]
            if around[v, colors[v]]:
                clashing[length], place[v] = v, length
                length += 1
        record = conflicts = conflicts // 2
        work, allowed = len(neighbors), allowed + len(neighbors)
    while conflicts and step < steps and work < allowed:
        step += 1
        work += 50 + 2 * length * count
        least, ties, v, new = size, 0, -1, -1
        for i in range(length):
            u = clashing[i]
            own = around[u, colors[u]]
            for color in range(count):
                change = around[u, color] - own
                if change > least or color == colors[u]:
                    continue
                if free_at[u, color] <= step or conflicts + change < record:
                    ties = ties + 1 if change == least else 1
                    least = change
                    if draw(rng, ties) == 0:
                        v, new = u, color
        if v < 0:
            continue
        old, colors[v] = colors[v], new
        conflicts += least
        free_at[v, old] = step + 1 + draw(rng, as_int64(10)) + length * 3 // 5
        work += 3 * (starts[v + 1] - starts[v])
        for i in range(starts[v], starts[v + 1]):
            u = neighbors[i]
            around[u, old] -= 1
            around[u, new] += 1
            if colors[u] == new and place[u] < 0:
                clashing[length], place[u] = u, length
                length += 1
        for i in range(length - 1, -1, -1):
            u = clashing[i]
            if not around[u, colors[u]]:
                length -= 1
                clashing[i] = clashing[length]
                place[clashing[i]], place[u] = i, -1
        if conflicts <= record:
            record = conflicts
            for u in range(size):
                best[u] = colors[u]
    state[0], state[1], state[2], state[3] = step, conflicts, record, length
    return work
