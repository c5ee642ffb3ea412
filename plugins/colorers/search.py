"""The colorer `search`, which improves a coloring by local search."""

import time

from ewcg import Colorer, ColoringTask, Option, Plugin, Proposal, hookimpl


class Search(Colorer):
    """Improves a coloring by seeded local search, on graphs of up to thousands of vertices."""

    name = "search"
    objectives = ("entropy", "colors", "conditional-entropy")
    refine = True
    effort = Option(
        1.0, "multiplies the work done; a time limit still ends it", minimum=0, maximum=1e6
    )

    def color(self, task: ColoringTask) -> Proposal:
        """Return the best coloring that the search finds, and a quick lower bound."""
        # The margin leaves time to finish the search's last step and to score its result.
        deadline = None if task.time_limit is None else time.monotonic() + 0.98 * task.time_limit
        if task.joint is not None:
            from ewcg.solvers.coloring.heuristics.conditional import (
                conditional_bound,
                conditional_search,
            )

            given = task.separation_matrix, task.joint, task.b
            bound = conditional_bound(*given)
            colors = conditional_search(*given, task.seed, deadline, bound, effort=self.effort)
            return Proposal(colors, bound)
        from ewcg.solvers.coloring.heuristics.bounds import clique_bound
        from ewcg.solvers.coloring.heuristics.search import search

        problem = task.separation_matrix, task.graph.masses, task.b, task.objective
        bound = clique_bound(*problem)
        return Proposal(search(*problem, task.seed, deadline, bound, effort=self.effort), bound)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Search]
