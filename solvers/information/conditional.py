"""Orlitsky and Roche's conditional graph entropy, with a certified gap.

H(G, X | Y) is the least I(W; X | Y) over channels k(w | x) to independent sets w that hold x.
"""

from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.independent import maximal_independent_sets
from ewcg.solvers.coloring.graphs import (
    complement,
    components,
    distinct,
    equal_rows,
    induced,
    is_complete,
)
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.information.channel import Assignment, Joint, fit_channel
from ewcg.solvers.information.distortion import conditional_entropy
from ewcg.solvers.information.graph_entropy import GAP, bounded_entropy
from ewcg.solvers.information.heavy import heavy_set

_LISTED = 20_000
_ROUNDS = 6


class Interval(NamedTuple):
    """A lower and an upper bound, in bits."""

    lower: float
    upper: float


def conditional_graph_entropy(
    adjacency: BoolArray,
    vertices: IntArray,
    others: IntArray,
    probabilities: FloatArray,
    time_limit: float | None = None,
    effort: float = 1.0,
) -> Interval:
    """Return bounds on H(G, X | Y) for the graph G with this adjacency matrix.

    Cell i of the joint PMF has X = `vertices[i]`, Y = `others[i]` and mass `probabilities[i]`.
    `effort` scales the work allowed, and the bounds are valid however early the search ends.
    """
    budget = Budget.of(effort, time_limit)
    if not len(vertices) or vertices.min() < 0 or vertices.max() >= len(adjacency):
        raise ValueError("there must be cells, and each must name a vertex of the graph")
    first, kinds = equal_rows(adjacency)
    if is_complete(induced(adjacency, first)):
        value = conditional_entropy(kinds.astype(np.int32)[vertices], others, probabilities)
        return Interval(value, value)

    # The set W reveals the component of the complement, so those are separate problems.
    labels, parts = components(complement(adjacency))
    labels = labels.astype(np.int32)
    lower = upper = conditional_entropy(labels[vertices], others, probabilities)
    parts = [part for part in parts if kinds[part].min() < kinds[part].max()]
    index = RowIndex([labels[vertices], vertices, others], len(vertices))
    masses = sum_by(index.ids, probabilities)
    cells, masses = index.representatives()[masses > 0], masses[masses > 0]
    starts = np.searchsorted(labels[vertices[cells]], np.arange(len(adjacency) + 1))
    budget.spend(60 * len(vertices))
    for k, part in enumerate(parts):
        span = slice(starts[labels[part[0]]], starts[labels[part[0]] + 1])
        if share := float(masses[span].sum()):
            used, joint = Joint.of(vertices[cells[span]], others[cells[span]], masses[span] / share)
            bounds = _solve(induced(adjacency, used), joint, budget.part(1 / (len(parts) - k)))
            lower, upper = lower + share * bounds.lower, upper + share * bounds.upper
    return Interval(min(lower, upper), upper)


def listed_sets(adjacency: BoolArray, joint: Joint, budget: Budget) -> BoolArray | None:
    """Return all maximal independent sets as Boolean rows, or None if too many for the budget."""
    # An iteration visits each cell once for each set that holds its vertex.
    visits = budget.work / 500
    degrees = np.diff(joint.starts)
    limit = min(_LISTED, int(visits / degrees.mean()), int(budget.work / 50 / len(adjacency)))
    sets = maximal_independent_sets(adjacency, limit) if limit > 0 and not budget.late else None
    return sets if sets is not None and sets.sum(axis=0) @ degrees <= visits else None


def _solve(adjacency: BoolArray, joint: Joint, budget: Budget) -> Interval:
    """Return bounds on the conditional entropy of a graph whose complement is connected.

    It uses every maximal independent set if they are few, and generates sets otherwise.
    """
    unknown = max(0.0, entropy(joint.masses) - entropy(joint.other_masses))  # H(X | Y)
    lower, upper = 0.0, unknown
    if (sets := listed_sets(adjacency, joint, budget)) is not None:
        channel = fit_channel(sets, joint, budget.part(0.8))
        lower, upper = max(lower, channel.lower), min(upper, channel.upper)
        if upper - lower > 1e-4:
            lower = max(lower, _informed_encoder(adjacency, joint, budget))
        return Interval(lower, upper)

    lower = _informed_encoder(adjacency, joint, budget.part(0.3))
    if upper - lower > GAP:
        # I(W; X | Y) = I(W; X) - I(W; Y), and 0 ≤ I(W; Y) ≤ I(X; Y).
        plain = bounded_entropy(adjacency, joint.vertex_masses, budget.part(0.4))
        lower = max(lower, plain.lower - (entropy(joint.vertex_masses) - unknown))
        upper = min(upper, plain.upper)
        if upper - lower > GAP and (
            found := generated_channel(adjacency, joint, plain.classes, budget)
        ):
            upper = min(upper, found.upper)
    return Interval(lower, upper)


def _informed_encoder(adjacency: BoolArray, joint: Joint, budget: Budget) -> float:
    """Return a lower bound on Σ_y p(y)·H(G, X | Y = y), the rate if the encoder knew Y too."""
    if budget.spent:
        return 0.0
    order = np.argsort(joint.others, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(joint.others))])
    budget.spend(50 * len(order))
    total, left = 0.0, 1.0
    for y in np.argsort(-joint.other_masses, kind="stable"):
        if budget.spent:
            break
        cells, mass = order[starts[y] : starts[y + 1]], float(joint.other_masses[y])
        graph = induced(adjacency, joint.vertices[cells])
        share = budget.part(mass / max(left, mass))
        total += mass * max(0.0, bounded_entropy(graph, joint.masses[cells], share).lower)
        left -= mass
    return total


def generated_channel(
    adjacency: BoolArray, joint: Joint, sets: BoolArray, budget: Budget
) -> Assignment | None:
    """Return the best channel found by adding independent sets to `sets` in rounds.

    Each new set suits the values of Y at which an existing set is used. The result is None if the
    budget allows no round.
    """
    best = None
    for remaining in range(_ROUNDS, 0, -1):
        if budget.spent or 10 * sets.sum(axis=0) @ np.diff(joint.starts) > budget.work:
            break
        channel = fit_channel(sets, joint, budget.part(0.7 / remaining))
        best = channel if best is None or channel.upper < best.upper else best
        pricing = budget.part(0.3 / remaining)
        found = [sets[channel.needed()]]
        for row in channel.by_use():
            if pricing.spent or remaining == 1:
                break
            pricing.spend(3e4 + 20 * len(joint.masses))
            found.append(heavy_set(adjacency, channel.weights(row), sets[row], 30, pricing)[None])
        sets = distinct(np.vstack(found))
    return best
