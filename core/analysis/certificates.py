"""The solutions behind a source's limits, as plain data that can be checked without a solver.

In each, `sets` are independent sets, and `dual` proves `lower`. Lists of numbers follow `sets` or
`vertices`, and row w of a channel has P(w | x) for each member x of set w.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ewcg.model.alphabet import plain_label
from ewcg.model.graph import Graph
from ewcg.solvers.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    from ewcg.solvers.coloring.exact.fractional import FractionalResult
    from ewcg.solvers.information.graph_entropy import GraphEntropy
    from ewcg.solvers.information.witness import Witness


def fractional_solution(graph: Graph, found: "FractionalResult") -> dict[str, Any]:
    """The `weights` give each vertex at least 1, and `dual` gives no independent set more."""
    return {
        "vertices": _plain(graph.labels),
        "sets": [_plain([graph.labels[v] for v in members]) for members in found.sets],
        "weights": found.uses.tolist(),
        "dual": found.prices.tolist(),
        "lower": found.lower,
        "upper": found.upper,
    }


def entropy_solution(graph: Graph, found: "GraphEntropy") -> dict[str, Any]:
    """`dual` gives no independent set more than 1, so Σ p·log₂(dual/p) is a lower bound."""
    occurs = np.flatnonzero(graph.masses > 0)
    labels, sets = [graph.labels[v] for v in occurs], found.classes[:, occurs]
    joint = sets * found.distribution[:, None]
    return {
        **_channel(labels, sets, joint / joint.sum(axis=0)),
        "dual": found.weights[occurs].tolist(),
        "lower": found.lower,
        "upper": found.upper,
    }


def conditional_solution(graph: Graph, found: "Witness") -> dict[str, Any]:
    """`dual` is a channel to all maximal independent sets, or None if they are too many.

    The tangent plane of I(W; X | Y) there is a lower bound.
    """
    labels = [graph.labels[v] for v in found.vertices]
    dual = None if found.tangent is None else _channel(labels, found.sets, found.tangent)
    return {
        **_channel(labels, found.sets, found.channel),
        "dual": dual and {key: dual[key] for key in ("sets", "channel")},
        "lower": found.lower,
        "upper": found.upper,
    }


def _channel(labels: Sequence[Hashable], sets: BoolArray, channel: FloatArray) -> dict[str, Any]:
    used = np.flatnonzero(channel.any(axis=1))
    return {
        "vertices": _plain(labels),
        "sets": [_plain([labels[v] for v in np.flatnonzero(sets[w]).tolist()]) for w in used],
        "channel": [channel[w, sets[w]].tolist() for w in used],
    }


def _plain(labels: Sequence[Hashable]) -> list[Any]:
    return [plain_label(label) for label in labels]
