"""Order each vertex's b colors, which decides the color that `--send slot` sends at each time."""

import math
import time

import numpy as np

from ewcg.pipeline.coloring import Split
from ewcg.solvers.arrays import IntArray, pooled_pmf, sum_by

_SWEEPS = 2


def arrange(split: Split, colors: IntArray, deadline: float = math.inf) -> IntArray:
    """Reorder each vertex's b colors, so that the i-th colors nearly form a coloring of replica i.

    As a second aim, each color stays in one position, which lowers the entropy of each position.
    The local search ends early at `deadline`, a `time.monotonic` value. Any order is valid.
    """
    from scipy.optimize import linear_sum_assignment

    graph, b = split.graph, split.b
    # Put the most probable colors last. They are shared across light edges, which the last replicas
    # lack.
    by_mass = np.argsort(np.argsort(pooled_pmf(colors, graph.masses), kind="stable"))
    colors = np.take_along_axis(colors, np.argsort(by_mass[colors]), axis=1)
    positions = np.arange(b)
    use = np.zeros((len(by_mass), b))
    np.add.at(use, (colors, positions), graph.masses[:, None])
    light = np.flatnonzero(split.separations < b)  # Only these edges' ends can share a color.
    ends = graph.edges[light].ravel()
    order = np.argsort(ends, kind="stable")
    starts = np.searchsorted(ends[order], np.arange(len(colors) + 1))
    weights = graph.normalized
    place = np.full(len(by_mass), b)
    for v in list(range(len(colors))) * _SWEEPS:
        if time.monotonic() > deadline:
            break
        own, incident = colors[v].copy(), order[starts[v] : starts[v + 1]]
        edges = light[incident // 2]
        use[own, positions] -= graph.masses[v]
        penalty = 2.0 * b * (split.replicas[edges] > 0) + 1e-3 * weights[edges, None]
        place[own] = positions
        clash = place[colors[ends[incident ^ 1]]] * b + positions
        place[own] = b
        cost = sum_by(clash.ravel(), penalty.ravel(), b * b + b)[: b * b].reshape(b, b)
        colors[v, linear_sum_assignment(cost - (use[own] > 1e-12) - use[own])[1]] = own
        use[colors[v], positions] += graph.masses[v]
    return colors
