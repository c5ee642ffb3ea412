"""Close the gap between the relaxation and the best coloring: filter classes, cut, and branch."""

import math
import sys

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.partition import search_partitions
from ewcg.solvers.coloring.exact.pricing import ListPricer, Pricer
from ewcg.solvers.coloring.exact.problem import Incumbent
from ewcg.solvers.coloring.exact.relaxation import Relaxation, relax
from ewcg.solvers.coloring.graphs import classes_of

_POOL_CELLS = 60_000_000
_MOST_CUT_VERTICES = 200
_CUT_ROUNDS = 30
# Enumeration beats the integer program while there are few colors, and gets a short try otherwise.
_ENUMERATION_WORK = 1e8
_SHALLOW = 16
_FIRST_COLUMNS = 400
_MOST_COLUMNS = 200_000
# The work and the seconds that HiGHS's first node takes for each column, and the seconds that
# importing Pyomo takes.
_COLUMN_WORK = 1_000_000
_COLUMN_SECONDS = 4e-4
_IMPORT_SECONDS = 1.5


def close_gap(
    best: Incumbent, pricer: Pricer, relaxation: Relaxation, solver: str, budget: Budget
) -> None:
    """Improve the best coloring and the lower bound in `best`, starting from a solved relaxation.

    It enumerates partitions, adds cuts and solves integer programs over the classes of low reduced
    cost, until the coloring is proven optimal or the budget is spent.
    """
    problem = best.problem
    reach = math.inf
    cuttable = not problem.counts_colors and problem.size <= _MOST_CUT_VERTICES
    if cuttable and problem.b == 1:
        shallow = len(np.unique(best.colors)) <= _SHALLOW
        part = budget.part(0.85, _ENUMERATION_WORK * (1000 if shallow else 1))
        _enumerate(best, pricer, relaxation, part)
    if cuttable and problem.b % 2 and not best.proven:
        pricer, relaxation, reach = _cut(best, pricer, relaxation, budget.part(0.6))
    # Small programs come first, since each better coloring shortens the next list.
    wanted = _FIRST_COLUMNS
    while not best.proven and best.bound < reach and not budget.spent:
        if "pyomo.core" not in sys.modules and budget.seconds < _IMPORT_SECONDS:
            return
        from ewcg.solvers.coloring.exact.mip import solve_program

        most = min(_MOST_COLUMNS, _POOL_CELLS // pricer.program.rows)
        most = int(min(most, budget.work / _COLUMN_WORK, budget.seconds / _COLUMN_SECONDS))
        classes, within = _candidate_classes(
            best, pricer, relaxation, min(wanted, most), budget.part(0.5)
        )
        # The classes with equal reduced costs were too many to list, so try the relaxation's own.
        if within <= best.bound:
            classes = np.vstack([classes, relaxation.classes[relaxation.uses > 0]])
        held = classes_of(best.colors)
        classes, numbers = _distinct(np.vstack([held, classes]))
        start = np.bincount(numbers[: len(held)], minlength=len(classes)).astype(np.float64)
        uses, bound = solve_program(pricer.program, classes, start, solver, budget)
        if uses is not None:
            best.offer_classes(classes, uses)
        best.raise_bound(min(bound, within, reach))
        if within == math.inf or wanted >= most:
            return
        wanted *= 4


def _enumerate(best: Incumbent, pricer: Pricer, relaxation: Relaxation, budget: Budget) -> None:
    """Search for the best partition among ever more candidate classes, while the budget lasts."""
    wanted = _FIRST_COLUMNS
    while not best.proven and wanted <= _MOST_COLUMNS:
        classes, within = _candidate_classes(best, pricer, relaxation, wanted, budget)
        if not search_partitions(best, pricer.program, relaxation.duals, classes, within, budget):
            return
        best.raise_bound(min(within, best.value))
        wanted *= 3


def _candidate_classes(
    best: Incumbent, pricer: Pricer, relaxation: Relaxation, limit: int, budget: Budget
) -> tuple[BoolArray, float]:
    """Return up to `limit` classes, and a value such that colorings below it use no other class.

    This is reduced-cost fixing: a coloring costs at least the dual value plus the reduced costs of
    its classes. The value is infinite when no coloring better than the incumbent needs another
    class.
    """
    problem = best.problem
    most_classes = best.value if problem.counts_colors else problem.size * problem.b
    base = pricer.program.dual_value(relaxation.duals) - relaxation.deficit * most_classes
    gap = best.value - problem.counts_colors - base + 1e-9
    for shrunk in range(24):
        if budget.spent:
            break
        classes = pricer.below(relaxation.duals, gap, limit, budget.part(0.5))
        if classes is not None:
            return classes, base + gap if shrunk else math.inf
        gap *= 0.75 if shrunk < 8 else 0.25
    return np.zeros((0, problem.size), dtype=np.bool_), -math.inf


def _cut(
    best: Incumbent, pricer: Pricer, relaxation: Relaxation, budget: Budget
) -> tuple[Pricer, Relaxation, float]:
    """Tighten the relaxation with cuts on triples of vertices, over the candidate classes only.

    Return the new pricer and relaxation, and the largest value up to which their bounds are valid.
    """
    problem = best.problem
    reach = math.inf
    limit = int(min(_POOL_CELLS, budget.work / 50, budget.seconds * 2e7)) // (
        6 * pricer.program.rows
    )
    for _ in range(_CUT_ROUNDS):
        new = _violated_triples(relaxation, problem.b)
        budget.spend(10 * problem.size**3)
        if best.proven or not len(new):
            break
        classes, within = _candidate_classes(best, pricer, relaxation, limit, budget)
        if within <= best.bound:
            break
        cuts = pricer.program.cuts
        binding = relaxation.duals.penalties[len(relaxation.duals.penalties) - len(cuts) :] > 0
        program = pricer.program.with_cuts(np.vstack([cuts[binding], new]))
        held = classes_of(best.colors)
        start = np.vstack([held, relaxation.classes[relaxation.uses > 0]])
        narrower = ListPricer(program, _distinct(np.vstack([start, classes]))[0])
        tighter = relax(narrower, start, budget)
        if tighter is None or not tighter.solved:
            break
        gained = tighter.bound - relaxation.bound
        pricer, relaxation, reach = narrower, tighter, min(reach, within)
        best.offer_classes(relaxation.classes, relaxation.uses)
        best.raise_bound(min(relaxation.bound, reach))
        if gained < 0.02 * (best.value - relaxation.bound) or relaxation.bound >= reach:
            break
    return pricer, relaxation, reach


def _violated_triples(relaxation: Relaxation, b: int) -> IntArray:
    """Return triples of vertices, as rows, whose cuts the relaxation's solution violates.

    In any coloring, at most ⌊3b/2⌋ colors are held by two or more vertices of a triple.
    """
    used = relaxation.uses > 1e-9
    classes, uses = relaxation.classes[used].astype(np.float64), relaxation.uses[used]
    size = classes.shape[1]
    pairs = np.einsum("s,su,sv->uv", uses, classes, classes)
    found = []
    for u in range(size - 2):
        holding = classes[:, u] > 0
        later = classes[holding, u + 1 :]
        triples = np.einsum("s,sv,sw->vw", uses[holding], later, later)
        with_u = pairs[u, u + 1 :]
        shared = pairs[u + 1 :, u + 1 :] + with_u + with_u[:, None] - 2 * triples
        for v, w in np.argwhere(np.triu(shared, 1) > 3 * b // 2 + 0.02).tolist():
            found.append((-round(shared[v, w], 6), u, u + 1 + v, u + 1 + w))
    # Cuts spread over the vertices gain more than the most violated ones alone.
    taken, chosen = [0] * size, []
    for _, *triple in sorted(found):
        if all(taken[v] < 4 for v in triple):
            chosen.append(triple)
            for v in triple:
                taken[v] += 1
    return np.array(chosen, dtype=np.int64).reshape(-1, 3)


def _distinct(classes: BoolArray) -> tuple[BoolArray, IntArray]:
    """Return the distinct rows of `classes`, and the index of each given row among them."""
    packed = np.ascontiguousarray(np.packbits(classes, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return classes[first], numbers
