"""The colorer `greedy`, which colors each vertex once and never changes a color."""

from ewcg import Colorer, ColoringTask, Option, Plugin, Proposal, hookimpl


class Greedy(Colorer):
    """Gives each vertex in turn its lowest free colors. Fast, and ignores the masses."""

    name = "greedy"
    objectives = ("entropy", "colors", "conditional-entropy")
    strategy = Option("dsatur", "the order of the vertices", choices=("dsatur", "largest-first"))

    def color(self, task: ColoringTask) -> Proposal:
        from ewcg.solvers.coloring.heuristics.greedy import dsatur, largest_first

        first_fit = dsatur if self.strategy == "dsatur" else largest_first
        return Proposal(first_fit(task.separation_matrix, task.b))


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Greedy]
