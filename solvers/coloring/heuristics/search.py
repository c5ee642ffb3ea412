"""Seeded local search for b-fold colorings of least entropy or fewest colors."""

import itertools
import math

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.graphs import merge_twins, score
from ewcg.solvers.coloring.heuristics.annealing import anneal
from ewcg.solvers.coloring.heuristics.bounds import clique_bound
from ewcg.solvers.coloring.heuristics.eviction import evict
from ewcg.solvers.coloring.heuristics.greedy import dsatur
from ewcg.solvers.coloring.heuristics.peeling import peel, tabu_finder
from ewcg.solvers.coloring.heuristics.rng import random_state
from ewcg.solvers.coloring.heuristics.tabu import evolve
from ewcg.solvers.grouping import compact

_MOST_WORK = 1.5e9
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
    merged, weights, groups = merge_twins(separation, masses)
    size = len(weights) * math.sqrt(b)
    work = min(4e4 * size**2, _MOST_WORK)
    budget = Budget(effort * (work if deadline is None else max(work, 2e4 * size**3)), deadline)
    state = _Search(merged, weights, b, objective, bound, random_state(seed))
    if start is not None:
        state.offer(np.asarray(start)[np.unique(groups, return_index=True)[1]])
    state.run(budget)
    colors = state.best[groups]
    if start is not None and score(start, masses, objective) < state.value - _TOLERANCE:
        colors = np.asarray(start)
    return np.sort(compact(colors).astype(np.int32), axis=1)


class _Search:
    """The state of a local search: the best coloring so far, and its value.

    Vertices with the same separations from all others are already merged. The search ends when the
    value reaches `bound`.
    """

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
        """Keep a valid coloring as the best one unless it is worse."""
        value = score(colors, self.masses, self.objective)
        if value <= self.value:
            self.best, self.value = compact(colors).astype(np.int32), value

    def goes_on(self, budget: Budget) -> bool:
        """Say whether the bound is not yet met and the budget not yet spent."""
        return self.value > self.bound + _TOLERANCE and not budget.spent

    def run(self, budget: Budget) -> None:
        """Improve the best coloring with the methods that suit the objective, within the budget."""
        if self.b >= 16 and self.goes_on(budget):
            self._from_smaller_b(budget.part(0.4))
        if self.objective == "colors":
            self._fewest_colors(budget)
        else:
            self._least_entropy(budget)

    def _has_many_classes(self) -> bool:
        """Say whether the classes are so many that building them in turn beats moving vertices."""
        return len(self.masses) >= 600 and int(self.best.max()) >= 50 * self.b

    def _least_entropy(self, budget: Budget) -> None:
        """Minimize the entropy: build a coloring class by class, and improve it by simulated
        annealing.
        """
        if self.goes_on(budget):
            self._peel(self.masses, budget.part(0.85 if self._has_many_classes() else 0.15), budget)
        # Anneal at a low temperature, a high one, and then a very low one for the light vertices.
        for heat, share in itertools.cycle(((0.2, 0.15), (1.0, 0.85), (0.05, 1.0))):
            if not self.goes_on(budget):
                return
            part = budget.part(share, most=heat * 3e3 * self.best.size**2.5)
            self.offer(
                anneal(self.separation, self.masses, self.best, heat, self.bound, part, self.rng)
            )

    def _fewest_colors(self, budget: Budget) -> None:
        """Minimize the number of colors, by moving vertices out of a class and, for b = 1, by tabu
        search.
        """
        if self.b > 1 and self.goes_on(budget):
            self._from_ordinary(budget.part(0.2))
        # Each method solves some graphs that the other cannot, so both get a short turn first.
        turns = [(evict, 0.02), (evolve, 0.05), (evict, 0.1), (evolve, 1.0)]
        for turn, (method, share) in enumerate(turns if self.b == 1 else [(evict, 1.0)]):
            if turn == 1 and self._has_many_classes() and self.goes_on(budget):
                degrees = np.count_nonzero(self.separation, axis=1).astype(np.float64)
                self._peel(degrees, budget.part(0.7), budget)
            if self.goes_on(budget):
                fewest = math.ceil(self.bound - _TOLERANCE)
                self.offer(method(self.separation, self.best, fewest, budget.part(share), self.rng))

    def _peel(self, weights: FloatArray, part: Budget, budget: Budget) -> None:
        """Try a coloring that is built by taking the heaviest independent set first.

        Its work is charged to the budget `part`, and `budget` has the deadline.
        """
        self.offer(peel(self.separation, weights, self.b, tabu_finder(part, self.rng), budget))

    def _coarse(self, separation: IntArray, b: int, budget: Budget) -> IntArray:
        """Return the best coloring from a new search on the same vertices, with these separations
        and b.
        """
        bound = clique_bound(separation, self.masses, b, self.objective)
        other = _Search(separation, self.masses, b, self.objective, bound, self.rng)
        other.run(budget)
        return other.best

    def _from_ordinary(self, budget: Budget) -> None:
        """Try a b-fold coloring that treats each class of an ordinary coloring as one vertex."""
        classes = self._coarse(np.minimum(self.separation, 1), 1, budget)[:, 0]
        members = [np.flatnonzero(classes == k) for k in range(int(classes.max()) + 1)]
        rows = np.array([self.separation[group].max(axis=0) for group in members])
        between = np.array([rows[:, group].max(axis=1) for group in members])
        self.offer(dsatur(between, self.b)[classes])

    def _from_smaller_b(self, budget: Budget) -> None:
        """Offer a coloring found with a small b, where one move does more, with each color
        repeated.

        If the small b does not divide b, copies of an ordinary coloring supply the remaining
        colors.
        """
        small = min(range(8, 3, -1), key=lambda divisor: self.b % divisor)
        copies, extra = divmod(self.b, small)
        separation = np.maximum(self.separation - extra + copies - 1, 0) // copies
        coarse = self._coarse(separation, small, budget)
        colors = (coarse[:, :, None] * copies + np.arange(copies)).reshape(len(coarse), -1)
        if extra:
            ordinary = dsatur(np.minimum(self.separation, 1), 1)
            colors = np.hstack([colors, colors.max() + 1 + ordinary * extra + np.arange(extra)])
        self.offer(colors)
