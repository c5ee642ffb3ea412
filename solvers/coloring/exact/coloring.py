"""Colorings with a lower bound: as exact as the time allows, or exact only where that is quick."""

import math
import time

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.demands import TOLERANCE, Demands
from ewcg.solvers.coloring.exact.structure import solve_by_parts

_QUICK_WORK = 3e9


def color(
    demands: Demands, seed: int, deadline: float | None, insist: bool, solver: str = "highs"
) -> tuple[IntArray, float]:
    """Return a valid coloring and a lower bound, which is the coloring's value if it is optimal.

    `deadline` is a `time.monotonic` value. Without one the seed fixes the result, and the work is
    unlimited if we `insist` on a proof, and a few seconds' worth otherwise.
    """
    if deadline is not None:
        budget = Budget(deadline=deadline - 0.03 * (deadline - time.monotonic()))
    else:
        budget = Budget(math.inf if insist else _QUICK_WORK)
    effort_left = 1.0

    def solve(part: Demands, share: float) -> tuple[IntArray, float]:
        # Imported late, because complete multipartite graphs need neither Numba nor HiGHS.
        from ewcg.solvers.coloring.exact.proving import prove

        nonlocal effort_left
        effort = effort_left * share
        best = prove(part, seed, effort, solver, insist, budget.part(share))
        if not best.proven and share < 1:
            effort_left -= effort
        return best.colors, best.bound

    colors, bound = solve_by_parts(demands, solve)
    value = demands.value(colors)
    return colors, value if value <= bound + 2 * TOLERANCE else bound
