"""The default colorer `auto`, which combines the exact methods with local search."""

import time

from ewcg import Colorer, ColoringTask, Plugin, Proposal, hookimpl


class Auto(Colorer):
    """Proves the optimum where that is quick, and uses local search otherwise."""

    name = "auto"
    objectives = ("entropy", "colors", "conditional-entropy")
    refine = True

    def color(self, task: ColoringTask) -> Proposal:
        """Return the best coloring found in a few seconds' work, and a lower bound."""
        deadline = None if task.time_limit is None else time.monotonic() + task.time_limit
        from ewcg.solvers.coloring.exact.coloring import color
        from ewcg.solvers.coloring.exact.problem import ColoringProblem

        problem = ColoringProblem(
            task.separation_matrix, task.graph.masses, task.b, task.objective, task.joint
        )
        return Proposal(*color(problem, task.seed, deadline, until_proven=False))


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Auto]
