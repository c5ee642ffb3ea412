"""The linear relaxation of the program over classes, solved by column generation.

Pyomo has no call to add a column, so the master problem is kept in highspy.
"""

import math
from dataclasses import dataclass

import highspy
import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.interrupts import interruptible
from ewcg.solvers.coloring.exact.pricing import Pricer
from ewcg.solvers.coloring.exact.program import Duals, Program

_IMPROVING = 2e-11
_FIRST_SEARCH = 2e6
_ROUND_WORK = 500_000
_SLOW_STEP = 200_000


@dataclass(frozen=True)
class Relaxation:
    """The solution of the linear relaxation: `uses` says how much of each of the `classes` it
    takes.

    `duals` are those that gave the best lower `bound` on the objective. Under them, no class has a
    reduced cost below -`deficit`. `solved` says whether column generation ran to its end.
    """

    classes: BoolArray
    uses: FloatArray
    duals: Duals
    deficit: float
    bound: float
    solved: bool


def relax(
    pricer: Pricer, start: BoolArray, budget: Budget, enough: float = math.inf
) -> Relaxation | None:
    """Solve the linear relaxation by column generation, from the classes `start` of a coloring.

    It stops early once the bound reaches `enough`, and returns None if the budget allowed no round.
    Every round adds a class that is new or searches harder, so the loop ends despite rounding
    errors in the duals. The bound is computed here from the duals, so it does not depend on HiGHS
    being right.
    """
    program = pricer.program
    master = _Master(program)
    master.add(start)
    best: tuple[Duals, float, float] | None = None
    uses, solved = np.zeros(0), False
    work = _FIRST_SEARCH
    while not solved and not budget.spent and (solution := master.solve(budget)):
        uses, duals = solution
        while True:
            classes, deficit, complete = pricer.cheapest(duals, work, budget)
            bound = program.lagrangian_bound(duals, deficit)
            if best is None or bound > best[2]:
                best = duals, deficit, bound
            if master.add(classes[program.reduced_costs(classes, duals) < -_IMPROVING]):
                break
            if complete or budget.spent:
                solved = complete and not budget.spent
                break
            work *= 4
        solved |= bound >= enough
    if best is None:
        return None
    return Relaxation(np.concatenate(master.blocks)[: len(uses)], uses, *best, solved)


class _Master:
    """The linear program over the classes added so far."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.blocks: list[BoolArray] = []
        self._known: set[bytes] = set()
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_strategy", 4)  # New columns leave the primal feasible.
        size, soft = program.problem.size, len(program.overlaps)
        lower = np.concatenate([np.full(size, float(program.problem.b)), np.full(soft, -np.inf)])
        upper = np.concatenate([np.full(size, np.inf), program.overlaps])
        starts = np.zeros(program.rows, dtype=np.int32)
        self._highs.addRows(program.rows, lower, upper, 0, starts, starts[:0], lower[:0])

    def add(self, classes: BoolArray) -> int:
        """Add the classes that are new, and return their number."""
        keys = {row.tobytes(): i for i, row in enumerate(np.packbits(classes, axis=1))}
        classes = classes[[i for key, i in keys.items() if key not in self._known]]
        self._known.update(keys)
        if count := len(classes):
            self.blocks.append(classes)
            columns, rows = np.nonzero(self.program.matrix(classes))
            self._highs.addCols(
                count,
                self.program.scale * self.program.costs(classes),
                np.zeros(count),
                np.full(count, np.inf),
                len(rows),
                np.searchsorted(columns, np.arange(count)).astype(np.int32),
                rows.astype(np.int32),
                np.ones(len(rows)),
            )
        return count

    def solve(self, budget: Budget) -> tuple[FloatArray, Duals] | None:
        """Return the uses of the classes and the duals, or None if the budget ran out."""
        highs, size = self._highs, self.program.problem.size
        step = 20_000 + 4 * highs.getNumNz() + 2 * self.program.rows**2
        # HiGHS counts the time of all its runs together.
        highs.setOptionValue("time_limit", highs.getRunTime() + budget.seconds)
        highs.setOptionValue("simplex_iteration_limit", int(min(budget.work / step + 1, 2**30)))
        # This makes HiGHS call back into Python, which can then handle Ctrl-C.
        highs.HandleUserInterrupt = step > _SLOW_STEP
        with interruptible():
            highs.run()
        budget.spend(_ROUND_WORK + step * (5 + highs.getInfo().simplex_iteration_count))
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        duals = np.array(solution.row_dual) / self.program.scale
        prices, penalties = np.maximum(duals[:size], 0), np.maximum(-duals[size:], 0)
        return np.array(solution.col_value), Duals(prices, penalties)
