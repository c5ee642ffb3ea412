"""Coloring by maximal independent sets."""

import time

from ewcg import Colorer, ColoringTask, Plugin, Proposal, hookimpl


class Mis(Colorer):
    """Heaviest independent set first. Optimal under full support with full separations."""

    name = "mis"

    def color(self, task: ColoringTask) -> Proposal:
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
