"""The graph coloring algorithms of gcol as a colorer for ewcg."""

import math
import random
import time

import numpy as np

import ewcg

_SEARCHES = {"tabucol": 2, "partialcol": 3, "evolution": 4}  # gcol's numbers for them.


class Gcol(ewcg.Colorer):
    """Tabu search from the gcol library."""

    name = "gcol"
    max_b = 1
    search = ewcg.Option("tabucol", "the search for few colors", choices=tuple(_SEARCHES))
    iterations = ewcg.Option(1000, "the most iterations of each search", minimum=0)

    def color(self, task: ewcg.ColoringTask) -> ewcg.Proposal:
        deadline = math.inf if task.time_limit is None else time.monotonic() + task.time_limit
        # Imported here, because every ewcg command loads this module.
        import networkx as nx

        graph = nx.Graph()
        # gcol takes only positive weights.
        graph.add_nodes_from(
            (vertex, {"mass": max(mass, 1e-12)})
            for vertex, mass in enumerate(task.graph.masses.tolist())
        )
        graph.add_edges_from(task.graph.edges.tolist())
        method = self._few_colors if task.objective == "colors" else self._low_entropy
        # gcol draws from Python's global generator, which we seed and then put back.
        state = random.getstate()
        random.seed(task.seed)
        try:
            colors = method(graph, deadline)
        finally:
            random.setstate(state)
        return ewcg.Proposal(np.array([[colors[vertex]] for vertex in range(len(colors))]))

    def _few_colors(self, graph, deadline):
        import gcol

        search = _SEARCHES[self.search] if time.monotonic() < deadline else None
        return gcol.node_coloring(graph, opt_alg=search, it_limit=self.iterations)

    def _low_entropy(self, graph, deadline):
        """Give each color the heaviest independent set that is left, as far as time allows."""
        import gcol

        colors, color = {}, 0
        while len(graph) and time.monotonic() < deadline:
            members = gcol.max_independent_set(graph, weight="mass", it_limit=self.iterations)
            colors |= dict.fromkeys(members, color)
            graph.remove_nodes_from(members)
            color += 1
        return colors | {vertex: color + k for vertex, k in gcol.node_coloring(graph).items()}


@ewcg.hookimpl
def ewcg_plugins():
    return [Gcol]
