"""The entry point of exact coloring, which returns a coloring together with a lower bound."""

import math
import time

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.problem import TOLERANCE, ColoringProblem
from ewcg.solvers.coloring.exact.structure import solve_by_parts

_QUICK_WORK = 3e9


def color(
    problem: ColoringProblem,
    seed: int,
    deadline: float | None,
    until_proven: bool,
    solver: str = "highs",
) -> tuple[IntArray, float]:
    """Return a valid coloring and a lower bound, which is the coloring's value if it is optimal.

    `deadline` is a `time.monotonic` value. Without one the seed fixes the result, and the work is
    unlimited with `until_proven`, and a few seconds' worth otherwise. `solver` names the solver of
    the integer programs.
    """
    if deadline is not None:
        budget = Budget(deadline=deadline - 0.03 * (deadline - time.monotonic()))
    else:
        budget = Budget(math.inf if until_proven else _QUICK_WORK)
    effort_left = 1.0

    def solve(part: ColoringProblem, share: float) -> tuple[IntArray, float]:
        """Return a coloring of one part and a lower bound, using `share` of the budget that is
        left.
        """
        # Imported late, because complete multipartite graphs need neither Numba nor HiGHS.
        from ewcg.solvers.coloring.exact.proving import prove

        nonlocal effort_left
        effort = effort_left * share
        best = prove(part, seed, effort, solver, until_proven, budget.part(share))
        if not best.proven and share < 1:
            effort_left -= effort
        return best.colors, best.bound

    if problem.joint is None:
        colors, bound = solve_by_parts(problem, solve)
    else:
        from ewcg.solvers.coloring.exact.conditional import color_given

        found = color_given(problem, seed, solver, until_proven, budget)
        colors, bound = found.colors, found.bound
    value = problem.value(colors)
    return colors, value if value <= bound + 2 * TOLERANCE else bound
