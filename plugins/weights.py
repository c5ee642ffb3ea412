"""The paper's weight rules."""

import numpy as np

from ewcg import Plugin, Projection, WeightRule, hookimpl
from ewcg.solvers.arrays import FloatArray


class Probability(WeightRule):
    """The mass of the cells on which confusing the two values changes f (the paper's Eq. 1)."""

    name = "probability"

    def weigh(self, projection: Projection) -> FloatArray:
        return projection.conflict_sum(projection.probabilities)


class Count(WeightRule):
    """The number of the other sources' values for which f differs (the paper's Eq. 2)."""

    name = "count"

    def weigh(self, projection: Projection) -> FloatArray:
        return projection.conflict_sum(np.full(len(projection.probabilities), 0.5))


class Unit(WeightRule):
    """Weight 1 on every edge: the classical characteristic graph."""

    name = "unit"

    def weigh(self, projection: Projection) -> FloatArray:
        return np.ones(len(projection.edges))


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Probability, Count, Unit]
