"""Small coloring tasks, and their optima by brute force."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ewcg.hooks.graphs import ColoringTask
from ewcg.model.graph import Graph
from ewcg.pipeline.coloring import CONDITIONAL

Colors = Sequence[Sequence[int]]

# The most vertices that brute force takes in about a tenth of a second, by b.
EXHAUSTIBLE = {1: 8, 2: 5, 3: 4}
PLANTED = 4


@functools.cache
def ordinary_graphs() -> dict[str, Graph]:
    """Return small named graphs that any colorer should handle."""
    crown = [(2 * i, 2 * j + 1) for i in range(4) for j in range(4) if i != j]
    return {
        "a path": _graph(4, [(0, 2), (2, 3), (3, 1)], [4, 3, 1, 2]),
        "a triangle with a tail": _graph(4, [(0, 1), (0, 2), (1, 2), (2, 3)], [1, 1, 2, 9]),
        "a five-cycle": _graph(5, [(v, (v + 1) % 5) for v in range(5)], [20, 15, 32, 24, 9]),
        "a crown, on which first fit is poor": _graph(8, crown, [8, 7, 6, 5, 4, 3, 2, 1]),
        **{f"random graph {seed} of 8 vertices": _random(8, seed, 8) for seed in range(3)},
    }


@functools.cache
def odd_graphs() -> dict[str, Graph]:
    """Return small named graphs that are edge cases, such as one with no edges or zero masses."""
    path = [(0, 1), (1, 2), (2, 3)]
    return {
        "one vertex": _graph(1, [], [1]),
        "no edges": _graph(3, [], [1, 2, 3]),
        "isolated vertices": _graph(4, [(1, 2)], [1, 2, 3, 4]),
        "a complete graph": _graph(4, list(itertools.combinations(range(4), 2)), [1, 1, 1, 1]),
        "zero masses": _graph(4, path, [0, 1, 0, 0]),
        "tiny masses": _graph(4, path, [1, 1e-12, 1e-300, 1]),
        "labels that are not numbers": Graph.from_edges(["a", ("b", 1), None], [(0, 2)]),
    }


@functools.cache
def planted_graph() -> Graph:
    """Return a graph too large for brute force, in which the colors v mod `PLANTED` are valid."""
    return _random(24, 0, PLANTED)


@functools.cache
def task_of(graph: Graph, b: int, objective: str) -> ColoringTask:
    """Return a task to color `graph` with b colors per vertex, with separations from 1 to b on its
    edges.
    """
    separations = (b - np.arange(len(graph.edges)) % b).astype(np.int16)
    joint = None
    if objective == CONDITIONAL:
        shares = np.random.default_rng(0).random((len(graph.labels), 3)) ** 2
        shares[np.arange(0, len(shares), 2), 1] = 0
        joint = graph.masses[:, None] * shares / shares.sum(axis=1, keepdims=True)
    return ColoringTask(graph, separations, b, objective, joint=joint)


def cost(task: ColoringTask, colors: Colors) -> float:
    """Return the number of colors or the entropy in bits of a coloring, as the task's objective
    asks.
    """
    if task.objective == "colors":
        return len({color for own in colors for color in own})
    joint = task.graph.masses[:, None] if task.joint is None else task.joint
    bits = 0.0
    for masses in joint.T.tolist():
        pooled: dict[int, float] = {}
        for mass, own in zip(masses, colors, strict=True):
            for color in own:
                pooled[color] = pooled.get(color, 0) + mass / task.b
        bits -= sum(mass * math.log2(mass / sum(masses)) for mass in pooled.values() if mass > 0)
    return bits


@functools.cache
def optimum(task: ColoringTask) -> float:
    """Return the least cost of any valid coloring for the task, by trying them all."""
    b, apart = task.b, task.separation_matrix.tolist()

    def completions(colors: list[tuple[int, ...]], used: int) -> Iterator[Colors]:
        """Yield every valid way to color the remaining vertices, when `used` colors are in use."""
        if len(colors) == len(apart):
            yield colors
            return
        for new in range(b + 1):  # Unused colors are interchangeable, so only the lowest are tried.
            for old in itertools.combinations(range(used), b - new):
                earlier = zip(colors, apart[len(colors)], strict=False)
                if all(len(set(old) & set(other)) <= b - need for other, need in earlier):
                    yield from completions([*colors, (*old, *range(used, used + new))], used + new)

    return min(cost(task, colors) for colors in completions([], 0))


def _graph(size: int, edges: Sequence[tuple[int, int]], masses: Sequence[float]) -> Graph:
    return Graph.from_edges(range(size), edges, masses=masses)


def _random(size: int, seed: int, parts: int) -> Graph:
    """Return a random graph with no edge between vertices that are equal modulo `parts`."""
    rng = np.random.default_rng(seed)
    pairs = itertools.combinations(range(size), 2)
    edges = [(u, v) for u, v in pairs if (u - v) % parts and rng.random() < 0.5]
    return _graph(size, edges, (rng.random(size) ** 2).tolist())
