"""The colorer `milp`, which proves that its coloring is optimal if it has the time."""

import time

from ewcg import Colorer, ColoringTask, InputError, Option, Plugin, Proposal, hookimpl


class Milp(Colorer):
    """Solves an integer program over color classes, for a proven optimum or a lower bound."""

    name = "milp"
    objectives = ("entropy", "colors", "conditional-entropy")
    refine = True
    solver = Option("highs", "The Pyomo solver for the integer programs, such as cbc or gurobi")

    def color(self, task: ColoringTask) -> Proposal:
        """Return an optimal coloring, or the best found by the time limit, and a lower bound."""
        deadline = None if task.time_limit is None else time.monotonic() + task.time_limit
        from ewcg.solvers.coloring.exact.coloring import color
        from ewcg.solvers.coloring.exact.problem import ColoringProblem, SolverError

        problem = ColoringProblem(
            task.separation_matrix, task.graph.masses, task.b, task.objective, task.joint
        )
        try:
            if self.solver != "highs":
                from ewcg.solvers.coloring.exact.mip import check_solver

                check_solver(self.solver)
            return Proposal(
                *color(problem, task.seed, deadline, until_proven=True, solver=self.solver)
            )
        except SolverError as error:
            raise InputError(f"milp.solver: {error}") from error


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Milp]
