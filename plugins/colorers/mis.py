"""The colorer `mis`, which gives a new color to one maximal independent set after another."""

import time

from ewcg import Colorer, ColoringTask, Plugin, Proposal, hookimpl


class Mis(Colorer):
    """Colors the most probable independent set first, and then does the same with the rest.

    This is optimal if every combination of readings can occur and adjacent vertices may share no
    color.
    """

    name = "mis"

    def color(self, task: ColoringTask) -> Proposal:
        """Return the coloring, with its value as the lower bound if it is known to be optimal."""
        deadline = None if task.time_limit is None else time.monotonic() + task.time_limit
        from ewcg.solvers.coloring.heuristics.mis import heaviest_first

        return Proposal(
            *heaviest_first(
                task.separation_matrix, task.graph.masses, task.b, task.objective, deadline
            )
        )


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Mis]
