"""Colorings of least H(color | Y), with a proof where all classes can be listed.

The objective is still a sum over the classes, so the integer program of `program.py` applies. What
does not apply is every rule that depends on a class's total mass alone: equal vertices are not
merged, and the classes are not searched by mass.
"""

import math
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import BoolArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.problem import TOLERANCE, ColoringProblem, Incumbent
from ewcg.solvers.coloring.graphs import classes_of, induced
from ewcg.solvers.coloring.heuristics.conditional import conditional_bound, conditional_search

# The most classes that are listed with `until_proven`, and without.
_MOST_CLASSES = 400_000
_QUICK_CLASSES = 70_000
_MOST_ENTRIES = 60_000_000  # Classes times rows of the program.
_MOST_COST_TERMS = 100_000_000  # Classes times values of Y.


def color_given(
    problem: ColoringProblem, seed: int, solver: str, until_proven: bool, budget: Budget
) -> Incumbent:
    """Return the coloring of least H(color | Y) that is found within the budget, with a lower
    bound.
    """
    assert problem.joint is not None
    matters = np.flatnonzero((problem.masses > 0) | problem.separation.any(axis=1))
    if len(matters) < problem.size:  # The other vertices may take any colors.
        separation, masses = induced(problem.separation, matters), problem.masses[matters]
        smaller = replace(
            problem, separation=separation, masses=masses, joint=problem.joint[matters]
        )
        found = color_given(smaller, seed, solver, until_proven, budget)
        places = np.searchsorted(matters, np.arange(problem.size)) % len(matters)
        whole = Incumbent(problem, found.colors[places])
        whole.raise_bound(found.bound)
        return whole
    arrays = problem.separation, problem.joint, problem.b
    bound = conditional_bound(*arrays) if budget.seconds > 0 else math.log2(problem.b)

    def deadline(share: float) -> float | None:
        return budget.part(share).deadline if budget.deadline < math.inf else None

    best = Incumbent(problem, conditional_search(*arrays, seed, deadline(0.1), bound, effort=0.05))
    best.raise_bound(bound)
    if not best.proven and not budget.spent:
        _prove(best, solver, until_proven, budget.part(0.9 if until_proven else 0.5))
    if not best.proven and budget.seconds > 0:
        best.offer(conditional_search(*arrays, seed, deadline(1.0), best.bound, best.colors))
    return best


def _prove(best: Incumbent, solver: str, until_proven: bool, budget: Budget) -> None:
    """Improve the coloring and the bound in `best` by an integer program, if its classes can be
    listed.
    """
    from ewcg.solvers.coloring.exact.closing import close_gap
    from ewcg.solvers.coloring.exact.pricing import ListPricer
    from ewcg.solvers.coloring.exact.program import Program
    from ewcg.solvers.coloring.exact.relaxation import relax

    problem, program = best.problem, Program(best.problem)
    assert problem.joint is not None
    limit = min(
        _MOST_CLASSES if until_proven else _QUICK_CLASSES,
        min(_MOST_ENTRIES, budget.seconds * 1e8) / program.rows,
        min(_MOST_COST_TERMS, budget.seconds * 2e7) / problem.joint.shape[1],
    )
    if (classes := _independent_sets(problem.hard, limit)) is None:
        return
    pricer = ListPricer(program, classes)
    if relaxation := relax(pricer, classes_of(best.colors), budget, best.value - TOLERANCE):
        best.offer_classes(relaxation.classes, relaxation.uses)
        best.raise_bound(relaxation.bound)
        if relaxation.solved and not best.proven:
            close_gap(best, pricer, relaxation, solver, budget)


def _independent_sets(adjacency: BoolArray, limit: float) -> BoolArray | None:
    """Return all nonempty independent sets as Boolean rows, or None if they number over `limit`."""
    packed = np.packbits(adjacency, axis=1)
    sets = np.zeros((1, packed.shape[1]), dtype=np.uint8)
    for v, neighbors in enumerate(packed):
        larger = sets[~(sets & neighbors).any(axis=1)]
        larger[:, v // 8] |= 128 >> v % 8
        if len(sets) + len(larger) > limit + 1:
            return None
        sets = np.vstack([sets, larger])
    return np.unpackbits(sets[1:], axis=1, count=len(adjacency)).astype(np.bool_)
