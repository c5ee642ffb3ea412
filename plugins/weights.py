"""The built-in weight rules, which give each edge of a characteristic graph its weight."""

import numpy as np

from ewcg import Plugin, Projection, WeightRule, hookimpl
from ewcg.solvers.arrays import FloatArray


class Probability(WeightRule):
    """Weighs an edge by the probability that confusing its ends changes f (the paper's Eq. 1)."""

    name = "probability"

    def weigh(self, projection: Projection) -> FloatArray:
        return projection.conflict_sum(projection.probabilities)


class Count(WeightRule):
    """Weighs an edge by the number of the others' values that need it (the paper's Eq. 2)."""

    name = "count"

    def weigh(self, projection: Projection) -> FloatArray:
        return projection.conflict_sum(np.full(len(projection.probabilities), 0.5))


class Unit(WeightRule):
    """Gives every edge the weight 1, as in the classical characteristic graph."""

    name = "unit"

    def weigh(self, projection: Projection) -> FloatArray:
        return np.ones(len(projection.edges))


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Probability, Count, Unit]
