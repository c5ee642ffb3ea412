"""The order in which heuristics and exact methods work on one irreducible part."""

import math

from ewcg.solvers.exact.closing import close_gap
from ewcg.solvers.exact.instance import TOLERANCE, Budget, Incumbent, Instance, classes_of
from ewcg.solvers.exact.pricing import make_pricer
from ewcg.solvers.exact.program import Program
from ewcg.solvers.exact.relaxation import relax
from ewcg.solvers.heuristics.bounds import clique_bound
from ewcg.solvers.heuristics.greedy import dsatur
from ewcg.solvers.heuristics.search import search

# The most rows of a program that is tried at all, and of one that is tried when a proof is optional.
_MOST_ROWS = 3_000
_QUICK_ROWS = 500


def prove(
    instance: Instance, seed: int, effort: float, solver: str, insist: bool, budget: Budget
) -> Incumbent:
    """Return the best coloring and bound within the budget.

    With `insist`, exact methods get nearly all of it. Otherwise they get a part, and the local
    search the rest. `effort` scales the local search's work when there is no deadline.
    """
    problem = instance.separation, instance.masses, instance.b, instance.objective
    best = Incumbent(instance, dsatur(instance.separation, instance.b))
    best.raise_bound(instance.b if instance.counts_colors else math.log2(instance.b))
    if budget.seconds > 0:
        best.raise_bound(clique_bound(*problem))

    def improve(scale: float, share: float) -> None:
        if not best.proven and budget.seconds > 0:
            deadline = budget.part(share).deadline if budget.deadline < math.inf else None
            bound = best.bound + TOLERANCE / 2 * (not instance.counts_colors)
            best.offer(search(*problem, seed, deadline, bound, best.colors, scale))

    rows = instance.size
    if instance.b > 1 and rows <= _MOST_ROWS:
        rows += int(instance.soft.sum()) // 2
    if not best.proven and not budget.spent and rows <= (_MOST_ROWS if insist else _QUICK_ROWS):
        if instance.counts_colors:  # The cheap bound is often met.
            improve(0.02 * effort, 0.05)
        if not best.proven:
            pricer = make_pricer(Program(instance), budget)
            enough = best.value - (1 - 1e-5 if instance.counts_colors else TOLERANCE)
            part = budget.part(0.7 if insist else 0.3)
            relaxation = relax(pricer, classes_of(best.colors), part, enough)
            if relaxation is not None:
                best.offer_classes(relaxation.classes, relaxation.uses)
                best.raise_bound(relaxation.bound)
            improve(0.1 * effort, 0.1)
            if relaxation is not None and relaxation.solved and not best.proven:
                close_gap(best, pricer, relaxation, solver, budget.part(0.9 if insist else 0.5))
    improve(effort if budget.deadline == math.inf else 1.0, 1.0)
    return best
