"""Seeded local search for b-fold colorings of least entropy or fewest colors."""

import itertools
import math

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, pooled_pmf
from ewcg.solvers.heuristics.annealing import anneal
from ewcg.solvers.heuristics.bounds import clique_bound
from ewcg.solvers.heuristics.budget import Budget, random_state
from ewcg.solvers.heuristics.eviction import evict
from ewcg.solvers.heuristics.greedy import dsatur
from ewcg.solvers.heuristics.peeling import peel, tabu_finder
from ewcg.solvers.heuristics.tabu import evolve
from ewcg.solvers.heuristics.twins import contract, merge_twins

_MOST_WORK = 2e9
_LARGE = 600  # From this many vertices on, it pays to build a coloring class by class.
_TOLERANCE = 1e-10


def search(
    separation: IntArray,
    masses: FloatArray,
    b: int,
    objective: str,
    seed: int,
    deadline: float | None = None,
    bound: float = 0.0,
    start: IntArray | None = None,
    effort: float = 1.0,
) -> IntArray:
    """Return a valid coloring, no worse than DSATUR's or the valid coloring `start`.

    `objective` is "entropy" or "colors". The search stops when it meets `bound`, or at `deadline`,
    a `time.monotonic` value. Without one it does an amount of work that depends only on the
    graph's size and `effort`, so that `seed` fixes the result.
    """
    if not len(masses):
        return np.zeros((0, b), dtype=np.int32)
    graph = merge_twins(separation, masses)
    size = len(graph.masses) * math.sqrt(b)
    work = min(4e4 * size**2, _MOST_WORK)
    budget = Budget(effort * (work if deadline is None else max(work, 2e4 * size**3)), deadline)
    state = _Search(graph.separation, graph.masses, b, objective, bound, random_state(seed))
    if start is not None:
        state.offer(np.asarray(start)[np.unique(graph.groups, return_index=True)[1]])
    state.run(budget)
    colors = state.best[graph.groups]
    if start is not None and score(start, masses, objective) < state.value - _TOLERANCE:
        colors = np.asarray(start)
    return np.sort(_compact(colors), axis=1)


def score(colors: IntArray, masses: FloatArray, objective: str) -> float:
    """Return the number of colors, or the pooled entropy in bits."""
    colors = _compact(colors)
    return int(colors.max()) + 1 if objective == "colors" else entropy(pooled_pmf(colors, masses))


def _compact(colors: IntArray) -> IntArray:
    return np.unique(colors, return_inverse=True)[1].reshape(np.shape(colors)).astype(np.int32)


class _Search:
    """The best coloring so far of a graph without twins, and the order in which methods try."""

    def __init__(
        self,
        separation: IntArray,
        masses: FloatArray,
        b: int,
        objective: str,
        bound: float,
        rng: IntArray,
    ) -> None:
        self.separation, self.masses, self.b = separation, masses, b
        self.objective, self.rng = objective, rng
        self.bound = max(bound, b if objective == "colors" else math.log2(b))
        self.best = dsatur(separation, b)
        self.value = score(self.best, masses, objective)

    def offer(self, colors: IntArray) -> None:
        value = score(colors, self.masses, self.objective)
        if value <= self.value:
            self.best, self.value = _compact(colors), value

    def goes_on(self, budget: Budget) -> bool:
        return self.value > self.bound + _TOLERANCE and budget.open

    def run(self, budget: Budget) -> None:
        if self.objective == "colors":
            self._fewest_colors(budget)
        else:
            self._least_entropy(budget)

    def _least_entropy(self, budget: Budget) -> None:
        size = len(self.masses)
        if self.goes_on(budget):
            self._peel(self.masses, budget.part(0.8 if size >= _LARGE else 0.2), budget)
        for heat in itertools.cycle((0.3, 1.0, 0.1)):
            if not self.goes_on(budget):
                return
            part = budget.part(1, at_most=1e4 * self.best.size**2)
            self.offer(
                anneal(self.separation, self.masses, self.best, heat, self.bound, part, self.rng)
            )

    def _fewest_colors(self, budget: Budget) -> None:
        size = len(self.masses)
        if self.b > 1 and self.goes_on(budget):
            self._widen(budget.part(0.3))
        # Each method has graphs that it alone finds easy, so both get a short turn first.
        turns = [(evict, 0.02), (evolve, 0.05), (evict, 0.1), (evolve, 1.0)]
        for turn, (method, share) in enumerate(turns if self.b == 1 else [(evict, 1.0)]):
            if turn == 1 and size >= _LARGE and self.goes_on(budget):
                self._peel(np.count_nonzero(self.separation, axis=1), budget.part(0.5), budget)
            if self.goes_on(budget):
                fewest = math.ceil(self.bound - _TOLERANCE)
                self.offer(method(self.separation, self.best, fewest, budget.part(share), self.rng))

    def _peel(self, weights: FloatArray, part: Budget, budget: Budget) -> None:
        self.offer(peel(self.separation, weights, self.b, tabu_finder(part, self.rng), budget))

    def _widen(self, budget: Budget) -> None:
        """Try an ordinary coloring, with each of its classes treated as one vertex."""
        edges = np.minimum(self.separation, 1)
        bound = clique_bound(edges, self.masses, 1, "colors")
        plain = _Search(edges, self.masses, 1, "colors", bound, self.rng)
        plain.run(budget)
        self.offer(dsatur(contract(self.separation, plain.best[:, 0]), self.b)[plain.best[:, 0]])
