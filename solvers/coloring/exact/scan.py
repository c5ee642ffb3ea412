"""A depth-first search for color classes of high linear profit."""

from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.bitsets import Words, lowest, pack, popcount, unpack
from ewcg.solvers.coloring.exact.independent import cover_by_cliques
from ewcg.solvers.coloring.exact.problem import ColoringProblem
from ewcg.solvers.jit import kernel

_SLICE = 20_000_000
_RECORDS = 64
_CALL_WORK = 60_000

# The rows of the search stack's sets and sums, and the state that outlives a kernel call.
_FREE, _BRANCH, _MEMBERS, _UNTOUCHED = range(4)
_PROFIT, _MASS = range(2)
_DEPTH, _FRESH, _COUNT = range(3)


@dataclass(frozen=True)
class Scan:
    """The `classes` found, and an `upper` bound on the profit of those it left out."""

    classes: BoolArray
    upper: float
    complete: bool


class Scanner:
    """A branch-and-bound search for sets of vertices that may share a color and have a high profit.

    The profit of a set is the sum of its vertices' weights less the penalties on its soft edges.
    Earlier vertices in `order` are branched on first.
    """

    def __init__(self, problem: ColoringProblem, penalties: FloatArray, order: IntArray) -> None:
        self._order = order
        self._inverse = np.argsort(order)
        self._masses = problem.masses[order]
        self._hard = pack(problem.hard.take(order, axis=0).take(order, axis=1))
        self._edges = self._hard
        self._penalties = np.zeros((0, 0))
        if len(penalties):
            u, v = self._inverse[np.array(problem.soft_edges)]
            self._edges = self._hard | pack(problem.soft.take(order, axis=0).take(order, axis=1))
            self._penalties = np.zeros((problem.size,) * 2)
            self._penalties[u, v] = self._penalties[v, u] = penalties

    def best(self, weights: FloatArray, threshold: float, work: float, budget: Budget) -> Scan:
        """Search for the class of highest profit above `threshold`, doing at most `work`.

        The result lists classes in order of rising profit, so the last is the best found.
        """
        part = budget.part(1, work)
        return self._run(weights, weights > 0, threshold, (-1, np.inf), _RECORDS, True, False, part)

    def every(
        self,
        weights: FloatArray,
        threshold: float,
        band: tuple[float, float],
        maximal: bool,
        limit: int,
        budget: Budget,
    ) -> Scan:
        """Return up to `limit` classes with a profit above `threshold` and low < mass ≤ high.

        With `maximal`, leave out those that could take in a vertex with no edge to them.
        """
        all_vertices = np.ones(len(weights), dtype=np.bool_)
        return self._run(weights, all_vertices, threshold, band, limit + 1, False, maximal, budget)

    def _run(
        self,
        weights: FloatArray,
        among: BoolArray,
        threshold: float,
        band: tuple[float, float],
        capacity: int,
        improving: bool,
        maximal: bool,
        budget: Budget,
    ) -> Scan:
        """Search the classes made of the vertices `among`, and keep up to `capacity` of them.

        With `improving`, each class that is found raises the threshold to its own profit.
        """
        size, words = self._hard.shape
        start = pack(among[None, self._order])[0]
        sets = np.empty((size + 1, 4, words), dtype=np.int64)
        sets[0] = start
        sets[0, _MEMBERS] = 0
        sums = np.zeros((size + 1, 2))
        gains = np.empty((size + 1 if len(self._penalties) else 1, size))
        gains[0] = weights[self._order]
        window = np.array([threshold, *band])
        found = np.empty((capacity, words), dtype=np.int64)
        state = np.array([0, 1, 0], dtype=np.int64)
        budget.spend(_CALL_WORK)
        while state[_DEPTH] >= 0 and (improving or state[_COUNT] < capacity) and not budget.spent:
            work = _search(
                *(self._hard, self._edges, self._penalties, self._masses, gains, sets, sums),
                *(window, improving, maximal, found, state, int(min(_SLICE, budget.work + 1))),
            )
            budget.spend(work)
        complete = bool(state[_DEPTH] < 0)
        upper = float(window[0])
        if not complete:
            left = pack(gains[:1] > 0)[0]
            cover = cover_by_cliques(
                self._hard, left, gains[0], np.inf, start, np.empty(size, dtype=np.int64)
            )
            upper = max(upper, cover)
        classes = unpack(found[: state[_COUNT]], size)[:, self._inverse]
        return Scan(classes, upper, complete)


def heaviest_class(problem: ColoringProblem, weights: FloatArray, budget: Budget) -> float:
    """Return an upper bound on the total of `weights` over any set that may share a color.

    The bound is exact if the search ends within the budget.
    """
    scanner = Scanner(problem, np.zeros(0), np.argsort(-weights, kind="stable"))
    return scanner.best(weights, 0.0, np.inf, budget).upper


@kernel
def _search(
    hard: Words,
    edges: Words,
    penalties: FloatArray,
    masses: FloatArray,
    gains: FloatArray,
    sets: Words,
    sums: FloatArray,
    window: FloatArray,
    improving: bool,
    maximal: bool,
    found: Words,
    state: IntArray,
    most_work: int,
) -> int:
    """Continue the search for up to `most_work`, adding classes to `found`. Return the work done.

    `window` holds the threshold on the profit and the limits on the mass. With penalties,
    `gains[depth]` is what each vertex would add to the profit of the class at that depth.
    """
    size, words = hard.shape
    uncovered = np.empty(size)
    left = np.empty(words, dtype=np.int64)
    common = np.empty(words, dtype=np.int64)
    clique = np.empty(size, dtype=np.int64)
    depth, fresh, count = state[_DEPTH], state[_FRESH], state[_COUNT]
    work = 0
    while depth >= 0 and work < most_work and (improving or count < len(found)):
        level = depth if len(penalties) else 0
        profit, mass = sums[depth, _PROFIT], sums[depth, _MASS]
        work += 20 + 4 * words
        if fresh:
            wanted = depth > 0 and profit > window[0] and mass > window[1]
            hopeless = False
            reachable = mass
            for k in range(words):
                word = sets[depth, _UNTOUCHED, k] if maximal else 0
                # In a maximal class, each vertex that was left out must be adjacent to some member.
                while word and not hopeless:
                    wanted = False
                    v = 64 * k + lowest(word)
                    word &= word - 1
                    touching = sets[depth, _FREE, k] >> (v & 63) & 1
                    for j in range(words):
                        touching |= sets[depth, _FREE, j] & edges[v, j]
                    hopeless = touching == 0
                    work += 4 + words
                left[k] = 0
                word = sets[depth, _FREE, k]
                work += popcount(word) * (20 + 4 * words)
                while word:
                    v = 64 * k + lowest(word)
                    if mass + masses[v] > window[2]:
                        sets[depth, _FREE, k] &= ~(word & -word)
                    else:
                        reachable += masses[v]
                        if gains[level, v] > 0.0:
                            uncovered[v] = gains[level, v]
                            left[k] |= word & -word
                    word &= word - 1
            if wanted:
                count = min(count + 1, len(found))
                for k in range(words):
                    found[count - 1, k] = sets[depth, _MEMBERS, k]
                if improving:
                    window[0] = profit
            if hopeless or reachable * (1.0 + 1e-9) < window[1]:
                depth -= 1
                fresh = 0
                continue
            if window[0] >= profit:
                cover_by_cliques(hard, left, uncovered, window[0] - profit, common, clique)
            for k in range(words):
                sets[depth, _BRANCH, k] = left[k] if window[0] >= profit else sets[depth, _FREE, k]
        v = -1
        for k in range(words):
            if sets[depth, _BRANCH, k]:
                v = 64 * k + lowest(sets[depth, _BRANCH, k])
                break
        if v < 0:
            depth -= 1
            fresh = 0
            continue
        bit = 1 << (v & 63)
        sets[depth, _BRANCH, v >> 6] &= ~bit
        sets[depth, _FREE, v >> 6] &= ~bit
        for k in range(words):
            sets[depth + 1, _FREE, k] = sets[depth, _FREE, k] & ~hard[v, k]
            sets[depth + 1, _MEMBERS, k] = sets[depth, _MEMBERS, k]
            sets[depth + 1, _UNTOUCHED, k] = sets[depth, _UNTOUCHED, k] & ~edges[v, k]
        sets[depth + 1, _MEMBERS, v >> 6] |= bit
        sets[depth + 1, _UNTOUCHED, v >> 6] &= ~bit
        sums[depth + 1, _PROFIT] = profit + gains[level, v]
        sums[depth + 1, _MASS] = mass + masses[v]
        for u in range(len(penalties)):
            gains[depth + 1, u] = gains[depth, u] - penalties[v, u]
        work += len(penalties)
        depth += 1
        fresh = 1
    state[_DEPTH], state[_FRESH], state[_COUNT] = depth, fresh, count
    return work
