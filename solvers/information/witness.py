"""A channel that attains a conditional graph entropy, and a certificate of its lower bound."""

from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.graphs import equal_rows, induced, is_complete
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.information.channel import Joint, fit_channel
from ewcg.solvers.information.conditional import generated_channel, listed_sets
from ewcg.solvers.information.graph_entropy import bounded_entropy

_UNUSED = 1e-12


class Witness(NamedTuple):
    """A channel that attains a conditional graph entropy, with bounds in bits on that entropy.

    `channel` is k(w | x) from the `vertices` that occur to the independent `sets`, and its rate is
    at most `upper`. If those are all the maximal independent sets, the objective's tangent plane at
    the channel `tangent` proves `lower`.
    """

    lower: float
    upper: float
    vertices: IntArray
    sets: BoolArray
    channel: FloatArray
    tangent: FloatArray | None


def conditional_witness(
    adjacency: BoolArray,
    vertices: IntArray,
    others: IntArray,
    probabilities: FloatArray,
    time_limit: float | None = None,
) -> Witness:
    """Return a channel to independent sets that minimizes I(W; X | Y), with its certificate.

    The arguments are those of `conditional_graph_entropy`. That function splits the graph and gives
    only the rate, while this one solves the whole graph.
    """
    budget, index = Budget.of(1.0, time_limit), RowIndex([vertices, others], len(vertices))
    masses = sum_by(index.ids, probabilities)
    cells = index.representatives()[masses > 0]
    used, joint = Joint.of(vertices[cells], others[cells], masses[masses > 0])
    graph = induced(adjacency, used)
    first, kinds = equal_rows(graph)
    listed = kinds == np.arange(len(first))[:, None] if is_complete(induced(graph, first)) else None
    listed = listed_sets(graph, joint, budget) if listed is None else listed
    if listed is not None:
        found = fit_channel(listed, joint, budget)
    else:
        start = bounded_entropy(graph, joint.vertex_masses, budget.part(0.4)).classes
        found = generated_channel(graph, joint, start, budget) or fit_channel(start, joint, budget)
    channel, tangent = np.zeros((2, found.rows[-1] + 1, len(used)))
    channel[found.rows, found.members], tangent[found.rows, found.members] = (
        found.best,
        found.tangent,
    )
    sets = tangent > 0
    channel[(channel < _UNUSED).all(axis=1)] = 0
    channel /= channel.sum(axis=0)
    if listed is None:
        return Witness(0.0, found.upper, used, sets, channel, None)
    return Witness(min(found.lower, found.upper), found.upper, used, sets, channel, tangent)
