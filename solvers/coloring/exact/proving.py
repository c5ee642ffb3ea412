"""Run the heuristics and the exact methods in turn on a graph that cannot be reduced further."""

import math
from collections.abc import Callable

import numpy as np

from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.branching import branch, can_branch
from ewcg.solvers.coloring.exact.closing import close_gap
from ewcg.solvers.coloring.exact.pricing import make_pricer
from ewcg.solvers.coloring.exact.problem import TOLERANCE, ColoringProblem, Incumbent
from ewcg.solvers.coloring.exact.program import Program
from ewcg.solvers.coloring.exact.relaxation import relax
from ewcg.solvers.coloring.exact.scan import heaviest_class
from ewcg.solvers.coloring.graphs import classes_of
from ewcg.solvers.coloring.heuristics.bounds import clique_bound
from ewcg.solvers.coloring.heuristics.greedy import dsatur
from ewcg.solvers.coloring.heuristics.search import search

# The most rows of a program that is tried with `until_proven`, and without.
_MOST_ROWS = 3_000
_QUICK_ROWS = 500
# The work for a short try of one exact method, before the other gets the rest.
_SHORT_TRY = 2e8
_TINY = 16


def prove(
    problem: ColoringProblem,
    seed: int,
    effort: float,
    solver: str,
    until_proven: bool,
    budget: Budget,
) -> Incumbent:
    """Return the best coloring and bound within the budget.

    With `until_proven`, exact methods get most of it. Otherwise they get a part, and the local
    search the rest. `effort` scales the local search's work when there is no deadline.
    """
    arrays = problem.separation, problem.masses, problem.b, problem.objective
    seconds = budget.seconds
    best = Incumbent(problem, dsatur(problem.separation, problem.b))
    best.raise_bound(problem.b if problem.counts_colors else math.log2(problem.b))
    if budget.seconds > 0:
        best.raise_bound(clique_bound(*arrays))
    timed = budget.deadline < math.inf
    if problem.size > _MOST_ROWS and budget.seconds < seconds / 2:
        return best  # The local search needs as long again to start, so it would miss the deadline.

    def improve(scale: float, share: float) -> None:
        if not best.proven and budget.seconds > 0:
            deadline = budget.part(share).deadline if timed else None
            best.offer(search(*arrays, seed, deadline, best.bound, best.colors, scale))

    if problem.size <= (_MOST_ROWS if until_proven else _QUICK_ROWS):
        # The search often reaches the clique bound, which ends the proof.
        if problem.counts_colors:
            improve(0.02 * effort, 0.05)
        _work_exactly(
            best, lambda scale: improve(scale * effort, 0.1), solver, until_proven, budget
        )
    improve(1.0 if timed else effort, 1.0)
    return best


def _work_exactly(
    best: Incumbent,
    improve: Callable[[float], None],
    solver: str,
    until_proven: bool,
    budget: Budget,
) -> None:
    """Improve `best` and its bound by the relaxation, branching and the integer program, in turn.

    `improve(effort)` runs the local search.
    """
    problem = best.problem
    soft, hard = int(problem.soft.sum()) // 2, int(problem.hard.sum()) // 2
    mostly_soft = soft > 2 * hard
    share = 0.9 if until_proven else 0.5
    if best.proven or budget.spent:
        return
    relaxation = None
    if problem.size + soft <= (_MOST_ROWS if until_proven else _QUICK_ROWS):
        most = _SHORT_TRY if mostly_soft and can_branch(best) else math.inf
        part = budget.part(0.7 if until_proven else 0.4, most)
        pricer = make_pricer(Program(problem), part)
        enough = best.value - (1 - 1e-5 if problem.counts_colors else TOLERANCE)
        if relaxation := relax(pricer, classes_of(best.colors), part, enough):
            best.offer_classes(relaxation.classes, relaxation.uses)
            best.raise_bound(relaxation.bound)
    if not best.proven and not (relaxation and relaxation.solved):
        best.raise_bound(_counting_bound(problem, budget.part(0.15, 5 * _SHORT_TRY)))
    # Enumerating partitions does not need a good coloring to start from.
    partitions = problem.b == 1 and not problem.counts_colors
    improve(0.02 if partitions else 0.1)
    # On a tiny graph, branching ends sooner than Pyomo is imported.
    tiny = problem.size <= _TINY and not until_proven and not partitions
    if not best.proven and can_branch(best) and (soft or tiny):
        branch(best, budget.part(share, math.inf if mostly_soft else _SHORT_TRY))
    if not best.proven and relaxation and relaxation.solved:
        close_gap(best, pricer, relaxation, solver, budget.part(share))


def _counting_bound(problem: ColoringProblem, budget: Budget) -> float:
    """Return a lower bound on the objective from the largest size or mass of any one class."""
    if problem.counts_colors:
        return problem.b * problem.size / heaviest_class(problem, np.ones(problem.size), budget)
    return -math.log2(heaviest_class(problem, problem.masses / problem.b, budget))
