"""The integer program over color classes.

    minimize  Σ cost(S)·y(S)
    so that   Σ {y(S) : v ∈ S} ≥ b                            for each vertex v
              Σ {y(S) : u, v ∈ S} ≤ b − separation(u, v)      for each soft edge uv
              Σ {y(S) : |S ∩ T| ≥ 2} ≤ ⌊3b/2⌋                 for some triples T, as cuts

A class costs 1 when colors are counted. For entropy it costs φ(x) + tilt·x at x = p(S)/b. The tilt
adds a constant to every coloring, and makes the cost grow with x. So dropping a vertex from a
class never costs more, which is why "≥ b" may stand for "= b", with far steadier duals.
The cuts hold for every coloring, because a triple's vertices have 3b colors among them.

For the entropy given Y, φ(x) becomes Σ φ(p(S, y)/b) over the values y.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, phi
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.problem import ColoringProblem
from ewcg.solvers.coloring.exact.scan import heaviest_class

_BLOCK = 4096
_HEAVIEST_WORK = 1e7


@dataclass(frozen=True)
class Duals:
    """The dual variables of the program: a price for each vertex, a penalty for each soft edge and
    cut.

    None of them is negative.
    """

    prices: FloatArray
    penalties: FloatArray

    @property
    def signed(self) -> FloatArray:
        """The duals in the order of the rows: the prices, and then the negated penalties."""
        return np.concatenate([self.prices, -self.penalties])


class Program:
    """The costs and constraints of the integer program for one coloring problem.

    Adding `offset` to a total cost gives the objective. For entropy, `heaviest` is an upper bound
    on p(S)/b of any class S.
    """

    def __init__(self, problem: ColoringProblem) -> None:
        self.problem = problem
        self.shares = problem.masses / problem.b
        self.overlaps = problem.b - problem.separation[problem.soft_edges].astype(np.float64)
        self.cuts: IntArray = np.zeros((0, 3), dtype=np.int64)
        # A solver's tolerances are absolute, so it sees costs scaled to keep light classes apart.
        self.scale = 1.0 if problem.counts_colors else 2.0**14
        self.heaviest = self.tilt = self.offset = 0.0
        if problem.joint is not None:
            self.heaviest, self.tilt = 1.0, math.log2(math.e)
            self.offset = -self.tilt - entropy(problem.joint.sum(axis=0))
        elif not problem.counts_colors:
            self.heaviest = heaviest_class(problem, self.shares, Budget(_HEAVIEST_WORK))
            self.tilt = math.log2(math.e * self.heaviest)
            self.offset = -self.tilt * float(problem.masses.sum())

    @property
    def rows(self) -> int:
        """The number of constraints: one for each vertex, soft edge and cut."""
        return self.problem.size + len(self.overlaps)

    def with_cuts(self, cuts: IntArray) -> "Program":
        """Return a copy of the program with a cut for each triple of vertices in the rows of
        `cuts`.
        """
        program = copy.copy(self)
        soft = self.overlaps[: len(self.overlaps) - len(self.cuts)]
        program.overlaps = np.concatenate([soft, np.full(len(cuts), 3 * self.problem.b // 2)])
        program.cuts = cuts
        return program

    def curve(self, shares: FloatArray) -> FloatArray:
        """Return the entropy cost of each class S, given its mass divided by b in `shares`."""
        return phi(shares) + self.tilt * shares

    def costs(self, classes: BoolArray) -> FloatArray:
        """Return the cost of each row of `classes`, which has shape (classes, vertices)."""
        if self.problem.counts_colors:
            return np.ones(len(classes))
        if (joint := self.problem.joint) is None:
            return self.curve(totals(classes, self.shares))
        costs, step = np.empty(len(classes)), 1 + 64 * _BLOCK // max(joint.shape)
        for start in range(0, len(classes), step):
            masses = classes[start : start + step] @ joint / self.problem.b
            costs[start : start + step] = self.curve(masses).sum(axis=1)
        return costs

    def profits(self, classes: BoolArray, duals: Duals) -> FloatArray:
        """Return the profit of each color class under the `duals`: its prices minus its penalties.

        A class's reduced cost is its cost minus its profit.
        """
        return totals(self.matrix(classes), duals.signed)

    def reduced_costs(self, classes: BoolArray, duals: Duals) -> FloatArray:
        """Return each class's cost less its profit under these duals."""
        return self.costs(classes) - self.profits(classes, duals)

    def dual_value(self, duals: Duals) -> float:
        """Return the dual objective D.

        Any coloring costs at least D plus its classes' reduced costs.
        """
        paid = self.problem.b * duals.prices.sum() - self.overlaps @ duals.penalties
        return float(paid) + self.offset

    def lagrangian_bound(self, duals: Duals, deficit: float) -> float:
        """Return a lower bound on the objective, if no reduced cost is below -`deficit`."""
        if self.problem.counts_colors:  # Farley's bound: the scaled duals are feasible.
            return self.dual_value(duals) / (1 + deficit)
        return self.dual_value(duals) - deficit * self.problem.size * self.problem.b

    def matrix(self, classes: BoolArray) -> BoolArray:
        """Return each class's coefficients in the rows: vertices, then soft edges, then cuts."""
        if not len(self.overlaps):
            return classes
        holders = np.ascontiguousarray(classes.T)
        u, v = self.problem.soft_edges
        x, y, z = holders[self.cuts.T]
        return np.ascontiguousarray(
            np.vstack([holders, holders[u] & holders[v], x & y | (x | y) & z]).T
        )


def totals(sets: BoolArray, values: FloatArray) -> FloatArray:
    """Return the sum of `values` over each row of the Boolean matrix `sets`, in little memory."""
    sums = np.empty(len(sets))
    for start in range(0, len(sets), _BLOCK):
        sums[start : start + _BLOCK] = np.einsum("sv,v->s", sets[start : start + _BLOCK], values)
    return sums
