"""Find the classes of low reduced cost: in a list of all classes, or else by search."""

import heapq
import itertools
import math
from typing import Protocol

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.independent import maximal_independent_sets
from ewcg.solvers.coloring.exact.program import Duals, Program, totals
from ewcg.solvers.coloring.exact.scan import Scanner

_LISTED_CELLS = 4_000_000
_LISTED_CLASSES = 30_000
_BAND_RATIO = 1.15
_ROUNDING = 1e-12
_MOST_SLOPES = 400


class Pricer(Protocol):
    """Finds the classes of a program that have low reduced costs under given duals.

    When colors are counted, only maximal classes matter.
    """

    program: Program

    def cheapest(self, duals: Duals, work: float, budget: Budget) -> tuple[BoolArray, float, bool]:
        """Return classes of low reduced cost, a number d, and whether the search was complete.

        No class has a reduced cost below -d. Each search does at most `work`.
        """

    def below(self, duals: Duals, gap: float, limit: int, budget: Budget) -> BoolArray | None:
        """Return all classes of reduced cost up to `gap`, or None if over `limit` or the budget."""


def make_pricer(program: Program, budget: Budget) -> Pricer:
    """Return a pricer that lists the program's classes if they are few, or else searches."""
    problem = program.problem
    limit = min(_LISTED_CLASSES, _LISTED_CELLS // program.rows)
    if problem.counts_colors and not len(program.overlaps):
        classes = maximal_independent_sets(problem.hard, limit)
    else:
        nothing = Duals(np.zeros(problem.size), np.zeros(len(program.overlaps)))
        scan = _scanner(program, nothing).every(
            nothing.prices, -1.0, (-1, np.inf), problem.counts_colors, limit, budget.part(0.2)
        )
        classes = scan.classes if scan.complete else None
    return SearchPricer(program) if classes is None else ListPricer(program, classes)


def _scanner(program: Program, duals: Duals) -> Scanner:
    """Return a search over classes that branches first on the vertices of highest price."""
    return Scanner(program.problem, duals.penalties, np.argsort(-duals.prices, kind="stable"))


class ListPricer:
    """A `Pricer` that considers the given classes and no others."""

    def __init__(self, program: Program, classes: BoolArray) -> None:
        self.program = program
        self._classes = classes
        self._costs = program.costs(classes)
        self._matrix = program.matrix(classes)

    def cheapest(self, duals: Duals, work: float, budget: Budget) -> tuple[BoolArray, float, bool]:
        reduced = self._reduced_costs(duals, budget)
        count = min(len(reduced), 2 * self.program.problem.size + 50)
        near = np.flatnonzero(reduced <= np.partition(reduced, count - 1)[count - 1])
        lowest = near[np.argsort(reduced[near], kind="stable")[:count]]
        return self._classes[lowest], max(0.0, -float(reduced.min())), True

    def below(self, duals: Duals, gap: float, limit: int, budget: Budget) -> BoolArray | None:
        kept = self._reduced_costs(duals, budget) <= gap + _ROUNDING
        return self._classes[kept] if kept.sum() <= limit else None

    def _reduced_costs(self, duals: Duals, budget: Budget) -> FloatArray:
        budget.spend(self._matrix.size)
        return self._costs - totals(self._matrix, duals.signed)


class SearchPricer:
    """A `Pricer` that searches all classes by branch and bound. The program must have no cuts."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def cheapest(self, duals: Duals, work: float, budget: Budget) -> tuple[BoolArray, float, bool]:
        program = self.program
        if program.problem.counts_colors:
            scan = _scanner(program, duals).best(duals.prices, 1.0, work, budget)
            return scan.classes, scan.upper - 1, scan.complete
        return self._trace_hull(duals, work, budget)

    def below(self, duals: Duals, gap: float, limit: int, budget: Budget) -> BoolArray | None:
        """Return all classes of reduced cost up to `gap`, or None if over `limit` or the budget."""
        program = self.program
        gap += _ROUNDING
        scanner = _scanner(program, duals)
        if program.problem.counts_colors:
            scan = scanner.every(duals.prices, 1 - gap, (-1, np.inf), True, limit, budget)
            return scan.classes if scan.complete else None
        # The cost is concave, so within a band of masses it lies above its chord.
        b = program.problem.b
        top, bottom = program.heaviest * (1 + 1e-9), float(program.shares.min()) * (1 - 1e-9)
        ends = np.geomspace(bottom, top, 2 + int(math.log(top / bottom, _BAND_RATIO)))
        kept = []
        for (low, high), (first, last) in zip(
            itertools.pairwise(ends), itertools.pairwise(program.curve(ends)), strict=True
        ):
            slope = (last - first) / (high - low)
            weights = duals.prices - slope * program.shares
            threshold = first - slope * low - gap
            band = (low * b, high * b)
            scan = scanner.every(weights, threshold, band, False, 4 * limit + 10_000, budget)
            kept.append(scan.classes[program.reduced_costs(scan.classes, duals) <= gap])
            limit -= len(kept[-1])
            if not scan.complete or limit < 0:
                return None
        return np.concatenate(kept)

    def _trace_hull(
        self, duals: Duals, work: float, budget: Budget
    ) -> tuple[BoolArray, float, bool]:
        """Find the classes of least reduced cost for the entropy objective, by searches with linear
        weights.

        Plot each class at (x, profit). The search with weights price − s·share gives a line of
        slope s above all points. Profit − cost(x) is convex, so below such lines it is largest at a
        corner. The worst corner is cut off by a further line, until it is a class's own point.
        """
        program = self.program
        scanner = _scanner(program, duals)
        found = [np.zeros((0, program.problem.size), dtype=np.bool_)]
        complete, attained = True, 0.0

        def support(slope: float, threshold: float) -> FloatArray:
            """Return (slope, intercept, x, profit) for a line above all classes and the best class
            found.
            """
            nonlocal complete, attained
            scan = scanner.best(duals.prices - slope * program.shares, threshold, work, budget)
            complete &= scan.complete
            if not len(scan.classes):
                return np.array([slope, scan.upper, 0.0, 0.0])
            found.append(scan.classes)
            shares, profits = (
                totals(scan.classes, program.shares),
                program.profits(scan.classes, duals),
            )
            attained = max(attained, float((profits - program.curve(shares)).max()))
            return np.array([slope, scan.upper, shares[-1], profits[-1]])

        corners: list[tuple[float, int, FloatArray, FloatArray]] = []
        serial = itertools.count()

        def add_corner(steep: FloatArray, flat: FloatArray) -> None:
            """Queue the point where the lines `steep` and `flat` cross, by how far it lies above
            the cost curve.
            """
            x = min(max((flat[1] - steep[1]) / (steep[0] - flat[0]), 0.0), program.heaviest)
            height = max(flat[1] + flat[0] * x, steep[1] + steep[0] * x)
            excess = height - float(program.curve(np.array(x)))
            heapq.heappush(corners, (-excess, next(serial), steep, flat))

        # The cost grows with x, so nothing beyond the flat line's first corner can be worse.
        steepest = float((duals.prices / program.shares).max()) + 1
        add_corner(np.array([steepest, 0.0, 0.0, 0.0]), support(0.0, 0.0))
        settled = 0.0
        for _ in range(_MOST_SLOPES):
            # While the gap is large, a variety of good classes helps more than the very best one.
            if not corners or -corners[0][0] <= attained / 8 + _ROUNDING or budget.spent:
                break
            excess, _, steep, flat = heapq.heappop(corners)
            slope = (flat[3] - steep[3]) / (flat[2] - steep[2]) if flat[2] > steep[2] else -1.0
            if flat[0] < slope < steep[0]:
                chord = steep[3] - slope * steep[2]
                middle = support(slope, max(chord, 0.0) + _ROUNDING / 16)
                if middle[2] > 0:
                    add_corner(steep, middle)
                    add_corner(middle, flat)
                    continue
                if complete:  # No point lies above the chord between two classes.
                    continue
            settled = max(settled, -excess)
        worst = -corners[0][0] if corners else 0.0
        return np.concatenate(found), max(attained, settled, worst) + _ROUNDING, complete
