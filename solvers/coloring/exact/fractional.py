"""The fractional chromatic number χ_f, with certified lower and upper bounds."""

import math
import time
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.pricing import make_pricer
from ewcg.solvers.coloring.exact.problem import ColoringProblem
from ewcg.solvers.coloring.exact.program import Program, totals
from ewcg.solvers.coloring.exact.relaxation import Relaxation, relax
from ewcg.solvers.coloring.exact.scan import heaviest_class
from ewcg.solvers.coloring.exact.structure import split
from ewcg.solvers.coloring.graphs import check_adjacency, classes_of
from ewcg.solvers.coloring.heuristics.bounds import large_clique
from ewcg.solvers.coloring.heuristics.greedy import dsatur

_WORK = 4e9
_MOST_VERTICES = 1_000
_MOST_DENOMINATOR = 10**7


@dataclass(frozen=True)
class FractionalResult:
    """Bounds `lower` ≤ χ_f ≤ `upper` on the fractional chromatic number, with their certificates.

    `fraction` is χ_f itself if integer arithmetic has verified it, and otherwise None. The weights
    `uses` of the independent `sets` add up to `upper`, and the vertices' weights `prices` add up to
    `lower`.
    """

    lower: float
    upper: float
    fraction: Fraction | None
    sets: list[IntArray]
    uses: FloatArray
    prices: FloatArray


_SINGLE = FractionalResult(1, 1, Fraction(1), [np.zeros(1, np.int32)], np.ones(1), np.ones(1))


def fractional_chromatic_number(
    adjacency: BoolArray, time_limit: float | None = None
) -> FractionalResult:
    """Return bounds on the fractional chromatic number χ_f of the graph with this adjacency matrix.

    χ_f is the least total weight on independent sets that gives each vertex at least 1. The upper
    bound is the total of such a weighting. The lower bound is the total of weights on the vertices
    that give no independent set more than 1. Without a time limit the work is fixed, and takes a
    few seconds at most.
    """
    check_adjacency(adjacency)
    if adjacency.diagonal().any():
        raise ValueError("a graph with a self loop has no coloring")
    budget = Budget(_WORK) if time_limit is None else Budget(deadline=time.monotonic() + time_limit)
    graph = ColoringProblem(adjacency.astype(np.int16), np.ones(len(adjacency)), 1, "colors")
    # Merging vertices with the same neighbors keeps χ_f, and χ_f is the sum over the components of
    # the complement graph.
    parts = split(graph)
    solved = {label: _solve(part, budget.part(share)) for label, part, share in parts.larger()}
    sets: list[IntArray] = []
    results, prices = [], np.zeros(len(adjacency))
    for label in range(len(parts.sizes)):
        members = np.flatnonzero(parts.labels[parts.groups] == label)
        _, merged, twins = np.unique(parts.groups[members], return_inverse=True, return_counts=True)
        results.append(result := solved.get(label, _SINGLE))
        sets += [members[np.isin(merged, own)] for own in result.sets]
        prices[members] = (result.prices / twins)[merged]
    uses = np.concatenate([np.zeros(0), *(result.uses for result in results)])
    fractions = [result.fraction for result in results if result.fraction is not None]
    if len(fractions) == len(results):
        fraction = sum(fractions, Fraction(0))
        return FractionalResult(float(fraction), float(fraction), fraction, sets, uses, prices)
    lower, upper = math.fsum(r.lower for r in results), math.fsum(r.upper for r in results)
    return FractionalResult(lower, upper, None, sets, uses, prices)


def _solve(part: ColoringProblem, budget: Budget) -> FractionalResult:
    """Bound χ_f of a graph that does not split, and find it exactly if the budget allows."""
    classes = classes_of(dsatur(part.separation, 1))
    uses, prices = np.ones(len(classes)), np.zeros(part.size)
    prices[large_clique(part.separation > 0)] = 1
    if prices.sum() == len(classes):
        return _result(classes, uses, prices, Fraction(len(classes)))
    if budget.spent:
        return _result(classes, uses, prices)
    even = np.ones(part.size) / heaviest_class(part, np.ones(part.size), budget.part(0.2))
    prices = max(prices, even, key=np.sum)
    if part.size <= _MOST_VERTICES:
        relaxation = relax(make_pricer(Program(part), budget), classes, budget.part(0.9))
        if relaxation is not None:
            if relaxation.solved and (exact := _verify(part, relaxation, budget)):
                return exact
            found = np.maximum(relaxation.uses, 0)
            found *= (1 + 1e-12) / float(totals(relaxation.classes.T, found).min())
            if found.sum() < uses.sum():
                classes, uses = relaxation.classes, found
            farley = np.maximum(relaxation.duals.prices, 0) / (1 + relaxation.deficit)
            prices = max(prices, farley * (1 - 1e-12), key=np.sum)
    return _result(classes, uses, prices)


def _result(
    classes: BoolArray, uses: FloatArray, prices: FloatArray, fraction: Fraction | None = None
) -> FractionalResult:
    """Return the result for a fractional coloring (`uses` of `classes`) and clique (`prices`)."""
    lower, upper = float(fraction or prices.sum()), float(fraction or uses.sum())
    sets: list[IntArray] = [np.flatnonzero(row) for row in classes[uses > 0]]
    return FractionalResult(lower, upper, fraction, sets, uses[uses > 0], prices)


def _verify(
    part: ColoringProblem, relaxation: Relaxation, budget: Budget
) -> FractionalResult | None:
    """Return χ_f exactly if the relaxation's solutions prove it in whole numbers, or else None.

    Both solutions are scaled to whole numbers. Any whole weights give valid bounds, and floats add
    whole numbers of this size exactly.
    """
    uses, prices = _whole(np.maximum(relaxation.uses, 0)), _whole(relaxation.duals.prices)
    if uses is None or prices is None:
        return None
    covered = int(totals(relaxation.classes.T, uses).min())
    upper, heaviest = Fraction(int(uses.sum()), covered), int(heaviest_class(part, prices, budget))
    if Fraction(int(prices.sum()), heaviest) != upper:
        return None
    return _result(relaxation.classes, uses / covered, prices / heaviest, upper)


def _whole(values: FloatArray) -> FloatArray | None:
    """Return the values times their common denominator, or None if they have no small one."""
    scale = 1
    for value in values[values > 1e-9].tolist():
        if abs(value * scale - round(value * scale)) > 1e-11 * scale:
            scale *= (
                Fraction(value * scale).limit_denominator(_MOST_DENOMINATOR // scale).denominator
            )
    whole: FloatArray = np.rint(values * scale)
    return whole if np.abs(whole / scale - values).max() < 1e-9 else None
