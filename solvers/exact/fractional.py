"""The fractional chromatic number, between certified ends."""

import math
import time
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.exact.demands import Demands
from ewcg.solvers.exact.pricing import make_pricer
from ewcg.solvers.exact.program import Program, totals
from ewcg.solvers.exact.relaxation import Relaxation, relax
from ewcg.solvers.exact.scan import heaviest_class
from ewcg.solvers.exact.structure import split
from ewcg.solvers.graphs import check_adjacency, classes_of
from ewcg.solvers.heuristics.bounds import clique_bound
from ewcg.solvers.heuristics.greedy import dsatur

_WORK = 4e9
_MOST_VERTICES = 1_000
_MOST_DENOMINATOR = 10**7


@dataclass(frozen=True)
class FractionalResult:
    """lower ≤ χ_f ≤ upper. `fraction` is χ_f itself, when integer arithmetic has verified it."""

    lower: float
    upper: float
    fraction: Fraction | None


def fractional_chromatic_number(
    adjacency: BoolArray, time_limit: float | None = None
) -> FractionalResult:
    """Return χ_f: the least total weight on independent sets that gives each vertex at least 1.

    The upper end is such a weighting's total. The lower end is the total of weights on the
    vertices that give no independent set more than 1. Without a time limit the work is fixed, at a
    few seconds' worth at most.
    """
    check_adjacency(adjacency)
    if adjacency.diagonal().any():
        raise ValueError("a graph with a self loop has no coloring")
    budget = Budget(_WORK) if time_limit is None else Budget(deadline=time.monotonic() + time_limit)
    graph = Demands(adjacency.astype(np.int16), np.ones(len(adjacency)), 1, "colors")
    # Twins do not change χ_f, and it adds over the components of the complement.
    parts = split(graph)
    results = [_solve(part, budget.part(share)) for _, part, share in parts.larger()]
    singles = int(np.count_nonzero(parts.sizes == 1))
    fractions = [result.fraction for result in results if result.fraction is not None]
    if len(fractions) == len(results):
        return _exactly(sum(fractions, Fraction(singles)))
    lower = singles + math.fsum(result.lower for result in results)
    return FractionalResult(lower, singles + math.fsum(result.upper for result in results), None)


def _exactly(fraction: Fraction) -> FractionalResult:
    return FractionalResult(float(fraction), float(fraction), fraction)


def _solve(part: Demands, budget: Budget) -> FractionalResult:
    colors = dsatur(part.separation, 1)
    lower, upper = clique_bound(part.separation, part.masses, 1, "colors"), part.value(colors)
    if lower == upper:
        return _exactly(Fraction(int(lower)))
    if budget.spent:
        return FractionalResult(lower, upper, None)
    lower = max(lower, part.size / heaviest_class(part, np.ones(part.size), budget.part(0.2)))
    if part.size <= _MOST_VERTICES:
        relaxation = relax(make_pricer(Program(part), budget), classes_of(colors), budget.part(0.9))
        if relaxation is not None:
            if relaxation.solved and (fraction := _verify(part, relaxation, budget)):
                return _exactly(fraction)
            uses = np.maximum(relaxation.uses, 0)
            covered = float(totals(relaxation.classes.T, uses).min())
            upper = min(upper, float(uses.sum()) / covered * (1 + 1e-12))
            lower = max(lower, relaxation.bound * (1 - 1e-12))
    return FractionalResult(lower, upper, None)


def _verify(part: Demands, relaxation: Relaxation, budget: Budget) -> Fraction | None:
    """Scale both solutions to whole numbers, and return their ratio if the two ends then agree.

    Any whole weights give valid ends, and floats add whole numbers of this size exactly.
    """
    uses, prices = _whole(np.maximum(relaxation.uses, 0)), _whole(relaxation.duals.prices)
    if uses is None or prices is None:
        return None
    upper = Fraction(int(uses.sum()), int(totals(relaxation.classes.T, uses).min()))
    heaviest = heaviest_class(part, prices, budget)
    return upper if Fraction(int(prices.sum()), int(heaviest)) == upper else None


def _whole(values: FloatArray) -> FloatArray | None:
    """Return the values times their common denominator, if they seem to have a small one."""
    scale = 1
    for value in values[values > 1e-9].tolist():
        if abs(value * scale - round(value * scale)) > 1e-11 * scale:
            scale *= (
                Fraction(value * scale).limit_denominator(_MOST_DENOMINATOR // scale).denominator
            )
    whole: FloatArray = np.rint(values * scale)
    return whole if np.abs(whole / scale - values).max() < 1e-9 else None
