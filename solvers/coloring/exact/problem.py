"""A coloring problem, and the best coloring and bound found for it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.coloring.graphs import classes_of, score, score_given

# A coloring this close to a bound is proven optimal.
TOLERANCE = 2e-8


class SolverError(ValueError):
    """The named solver is missing or does not work."""


@dataclass(frozen=True, eq=False)
class ColoringProblem:
    """A graph to color, in which u and v may share at most b - separation[u, v] of their b colors.

    An edge is *hard* when its ends may share none, and *soft* otherwise. A *class* is the set of
    vertices that hold one color, which can be any set without a hard edge.

    `objective` is "entropy", "colors" or "conditional-entropy". Only the last has a `joint`, which
    is the matrix of P(vertex, Y = y).
    """

    separation: IntArray
    masses: FloatArray
    b: int
    objective: str
    joint: FloatArray | None = None

    @property
    def size(self) -> int:
        """The number of vertices."""
        return len(self.masses)

    @property
    def counts_colors(self) -> bool:
        """Whether the objective is the number of colors, and not their entropy."""
        return self.objective == "colors"

    @cached_property
    def hard(self) -> BoolArray:
        """The adjacency matrix of the edges whose ends may share no color."""
        return self.separation >= self.b

    @cached_property
    def soft(self) -> BoolArray:
        """The adjacency matrix of the edges whose ends may share some of their colors."""
        return (self.separation > 0) & ~self.hard

    @cached_property
    def soft_edges(self) -> tuple[IntArray, IntArray]:
        """The soft edges, as an array of their first vertices and an array of their second."""
        u, v = np.nonzero(np.triu(self.soft))
        return u, v

    def value(self, colors: IntArray) -> float:
        """Return the entropy in bits or the number of colors of a coloring, shape (vertices, b)."""
        if self.joint is not None:
            return score_given(colors, self.joint)
        return score(colors, self.masses, self.objective)

    def is_valid(self, colors: IntArray) -> bool:
        """Say whether the separations are met and each vertex's colors are distinct."""
        held = classes_of(colors).astype(np.float32)
        shared = held.T @ held
        return bool(
            (shared.diagonal() == self.b).all() & (shared <= self.b - self.separation).all()
        )


class Incumbent:
    """The best coloring and the best lower bound so far."""

    def __init__(self, problem: ColoringProblem, colors: IntArray) -> None:
        self.problem = problem
        self.colors = colors
        self.value = problem.value(colors)
        self.bound = 0.0

    @property
    def proven(self) -> bool:
        """Whether the best coloring meets the bound, and so is optimal."""
        return self.value <= self.bound + TOLERANCE

    def offer(self, colors: IntArray) -> None:
        """Keep the valid coloring `colors` as the best one if its value is lower."""
        value = self.problem.value(colors)
        if value < self.value:
            self.colors, self.value = colors, value

    def offer_classes(self, classes: BoolArray, uses: FloatArray) -> None:
        """Keep the coloring that a solver's answer rounds to, if it is valid and better.

        `classes` has shape (classes, vertices), and `uses` says how many colors each class gets.
        """
        b = self.problem.b
        rows = np.repeat(classes, np.clip(np.rint(uses), 0, b).astype(np.int64), axis=0)
        if (rows.sum(axis=0) >= b).all():
            rows = rows[np.argsort(-(rows @ self.problem.masses), kind="stable")]
            # A vertex in more than b classes stays in the b heaviest.
            rows &= rows.cumsum(axis=0) <= b
            colors = np.nonzero(rows.T)[1].reshape(-1, b)
            if self.problem.is_valid(colors):
                self.offer(colors)

    def raise_bound(self, bound: float) -> None:
        """Keep `bound` as the lower bound if it is higher, rounded up when colors are counted."""
        if bound > self.bound:
            self.bound = float(math.ceil(bound - 1e-6)) if self.problem.counts_colors else bound
