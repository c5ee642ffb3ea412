"""The solutions behind a source's limits, as plain data that can be checked without a solver.

In a solution without errors, `sets` are independent sets, and `dual` proves `lower`. Lists of
numbers follow `sets` or `vertices`, and row w of a channel has P(w | x) for each member x of set w.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ewcg.analysis.region import Cut
from ewcg.model.alphabet import plain_label
from ewcg.model.graph import Graph
from ewcg.model.instance import Instance
from ewcg.solvers.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    from ewcg.solvers.coloring.exact.fractional import FractionalResult
    from ewcg.solvers.information.graph_entropy import GraphEntropy
    from ewcg.solvers.information.witness import Witness

_TEST_CHANNEL_ENTRIES = 1 << 14


def fractional_solution(graph: Graph, found: "FractionalResult") -> dict[str, Any]:
    """Return a fractional coloring and the dual solution that bounds χ_f from below.

    The `weights` of the sets that hold a vertex sum to at least 1, and the `dual` values of any
    independent set sum to at most 1.
    """
    return {
        "vertices": _plain(graph.labels),
        "sets": [_plain([graph.labels[v] for v in members]) for members in found.sets],
        "weights": found.uses.tolist(),
        "dual": found.prices.tolist(),
        "lower": found.lower,
        "upper": found.upper,
    }


def entropy_solution(graph: Graph, found: "GraphEntropy") -> dict[str, Any]:
    """Return a channel for Körner's graph entropy, and the dual solution that bounds it.

    The `dual` values of any independent set sum to at most 1, so Σ p·log₂(dual/p) is a lower bound.
    """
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
    """Return a channel for the conditional graph entropy, and the channel that bounds it.

    `dual` is a channel to all maximal independent sets, or None if they are too many. The tangent
    plane of I(W; X | Y) at that channel is a lower bound.
    """
    labels = [graph.labels[v] for v in found.vertices]
    dual = None if found.tangent is None else _channel(labels, found.sets, found.tangent)
    return {
        **_channel(labels, found.sets, found.channel),
        "dual": dual and {key: dual[key] for key in ("sets", "channel")},
        "lower": found.lower,
        "upper": found.upper,
    }


def wyner_ziv_solution(
    instance: Instance, cut: Cut, error: float, seconds: float | None
) -> dict[str, Any] | None:
    """Return a test channel for one source whose error is at most `error`, or None if too large.

    Row w of `channel` has P(w | x) for each of the `vertices`, and row w of `decoders` has the f
    that the receiver gives for each of `others`, which are the readings of all other sources.
    """
    from ewcg.solvers.information.wyner_ziv import wyner_ziv_channel

    (axis,), others = cut.axes, cut.blocks.index(cut.rest)
    labels, first = instance.alphabets[axis].labels, others.representatives()
    if instance.tolerance or len(labels) * max(len(labels), others.count) > _TEST_CHANNEL_ENTRIES:
        return None
    cells = instance.columns[axis], others.ids, instance.outcomes, instance.probabilities
    found = wyner_ziv_channel(*cells, error, seconds)
    values = [*_plain(instance.values.tolist()), None]
    return {
        "vertices": _plain(labels),
        "others": [
            _plain([instance.alphabets[k].labels[instance.columns[k][cell]] for k in cut.rest])
            for cell in first
        ],
        "channel": found.channel.tolist(),
        "decoders": [[values[outcome] for outcome in row] for row in found.decoders.tolist()],
        "error": found.error,
        "lower": found.lower,
        "upper": found.rate,
    }


def _channel(labels: Sequence[Hashable], sets: BoolArray, channel: FloatArray) -> dict[str, Any]:
    """Return a channel from vertices to `sets` as plain lists, without the sets that it never
    uses.
    """
    used = np.flatnonzero(channel.any(axis=1))
    return {
        "vertices": _plain(labels),
        "sets": [_plain([labels[v] for v in np.flatnonzero(sets[w]).tolist()]) for w in used],
        "channel": [channel[w, sets[w]].tolist() for w in used],
    }


def _plain(labels: Sequence[Hashable]) -> list[Any]:
    return [plain_label(label) for label in labels]
