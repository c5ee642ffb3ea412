"""A local search for designs that trade rate against error, which relabels one source at a time."""

import math
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.joint.cells import Cells, Labeling, Point, evaluate, replaced
from ewcg.solvers.coloring.joint.hull import add_point, edge_at, slope
from ewcg.solvers.coloring.joint.moves import SourceView, relabel
from ewcg.solvers.grouping import compact

# The slopes of the first pass, as multiples of the slope between the hull's two ends.
_SLOPES = np.geomspace(64, 0.5, 15)
_MAX_SLOPE = 1e9
# How many restarts in a row may fail, for each source and each edge that is searched.
_PATIENCE = 30
_UNSEEN_MASS = 0.05


def unseen_values(cells: Cells) -> list[IntArray]:
    """Return, for each source, the vertices that seem to have mass only because of smoothing.

    All their cells have the least probability of any cell, and together they are rare.
    """
    seen = cells.probabilities > cells.probabilities.min() * (1 + 1e-6)
    unseen: list[IntArray] = []
    for source, (column, size) in enumerate(zip(cells.columns, cells.sizes, strict=True)):
        vertices = np.flatnonzero(np.bincount(column[seen], minlength=size) == 0)
        unseen.append(
            vertices if cells.masses(source)[vertices].sum() < _UNSEEN_MASS else vertices[:0]
        )
    return unseen


class Descent:
    """Local searches for the hull of rate against error. Every design visited is added to the hull.

    The `unseen` vertices of each source go to the class where they err least, whatever the rate,
    because their mass is a guess and new samples will bring them more often than it says.
    """

    def __init__(
        self, cells: Cells, joint: bool, unseen: list[IntArray] | None, rng: np.random.Generator
    ) -> None:
        self._cells, self._joint, self._unseen, self._rng = cells, joint, unseen, rng
        self._hull: list[Point] = []

    def explore(self, hull: list[Point], target: float | None, work: Budget) -> list[Point]:
        """Return the rate-error `hull`, improved by local searches at ever lower prices for an
        error.

        `target` is the error near which most of the work is spent, if it is given.
        """
        if hull[0].error >= hull[-1].error:
            return hull
        self._hull = hull
        chord, point, first_pass = slope(hull[0], hull[-1]), hull[0], work.part(0.4)
        for k, factor in enumerate(_SLOPES):
            share = first_pass.part(min(1.0, 2 / (len(_SLOPES) - k)))
            point = self._descend(point, chord * factor, self._order(), share, rounds=2)
        return self.tighten(self._hull, target, work)

    def tighten(self, hull: list[Point], target: float | None, work: Budget) -> list[Point]:
        """Return the rate-error `hull`, improved by searching again from both ends of its edges.

        Most restarts are at the edge that spans the error `target`, if that is given.
        """
        self._hull, failures, rng = hull, 0, self._rng
        tried: set[tuple[float, float]] = set()
        while not work.spent:
            hull, edges = self._hull, len(self._hull) - 1
            if failures > _PATIENCE * len(self._cells.sizes) * (edges if target is None else 4):
                break
            edge = self._pick_edge(target, first=not tried)
            left, right = hull[edge], hull[edge + 1]
            price, order = slope(left, right), self._order()
            if (left.error, right.error) not in tried:
                tried.add((left.error, right.error))
                for end in left, right:
                    self._descend(end, price, order, work.part(0.3))
            else:
                near = hull[int(np.clip(edge + rng.integers(-1, 3), 0, edges))]
                shaken = self._perturb(near, price, order, work.part(0.3))
                self._descend(shaken, price, order, work.part(0.3))
            gain = left.cost(price) - min(point.cost(price) for point in self._hull)
            failures = 0 if gain > 1e-7 else failures + 1
        return self._hull

    def _order(self) -> list[int]:
        """Return the sources in a random order."""
        return [int(source) for source in self._rng.permutation(len(self._cells.sizes))]

    def _pick_edge(self, target: float | None, first: bool) -> int:
        """Draw an edge of the rate-error hull: usually one near the error `target`, or else by its
        length.
        """
        hull, rng = self._hull, self._rng
        if target is not None and (first or rng.random() < 0.85):
            offset = 0 if first else rng.choice([-1, 0, 0, 0, 0, 1])
            return int(np.clip(edge_at(hull, target) + offset, 0, len(hull) - 2))
        rates, errors = np.diff([(point.rate, point.error) for point in hull], axis=0).T
        lengths = np.sqrt(np.abs(rates) / max(hull[0].rate, 1e-12) + errors / hull[-1].error)
        return int(rng.choice(len(lengths), p=lengths / lengths.sum()))

    def _perturb(self, point: Point, price: float, order: list[int], work: Budget) -> Point:
        """Return a random change of a design, to leave a local optimum.

        It mostly changes the last source of `order`. The result's rate and error are not yet
        computed.
        """
        rng, design, source = self._rng, point.design, order[-1]
        kind, labels = rng.integers(6), design[source]
        if kind == 0:  # Optimize at another slope.
            return self._descend(point, price * math.exp(rng.normal()), order, work, rounds=1)
        if kind == 1:  # Take this source's labels from another design on the hull.
            labels = self._hull[rng.integers(len(self._hull))].design[source]
        elif kind == 2:  # Merge two classes.
            labels = np.where(labels == rng.choice(labels), rng.choice(labels), labels)
        elif kind == 3:  # Send nothing or everything.
            labels = self._hull[rng.choice([0, -1])].design[source]
        else:  # Split one class, or all, as the lossless design does or at random.
            finer = self._hull[0].design[source] if kind == 4 else rng.integers(2, size=len(labels))
            chosen = labels == rng.choice(labels) if rng.random() < 0.5 else labels >= 0
            labels = np.where(chosen, labels + len(labels) * (finer + 1), labels)
        return replace(point, design=replaced(design, source, compact(labels)), rate=math.inf)

    def _descend(
        self, point: Point, price: float, order: list[int], work: Budget, rounds: int = 6
    ) -> Point:
        """Return the design after local search from `point`, which minimizes rate + `price`·error.

        Each step recolors one source, in the given `order`, until no source improves.
        """
        price, settled = min(price, _MAX_SLOPE), 0
        for source in order * rounds:
            if settled == len(order) or work.spent:
                break
            before, point = point.cost(price), self._step(point.design, source, price, work)
            settled = 1 if point.cost(price) < before - 1e-10 else settled + 1
            self._hull = add_point(self._hull, point)
        return point

    def _step(self, design: Labeling, source: int, price: float, work: Budget) -> Point:
        """Relabel one source to lower rate + price·error, and return the new, scored design."""
        labels, joint, rng = design[source], self._joint, self._rng
        cells = self._cells.collapse(replaced(design, source, np.arange(len(labels))))
        view = SourceView.of(cells, source, cells.contexts(source).ids, cells.outcomes)
        labels = relabel(view, labels, joint, rng, work, slope=price, kicks=min(len(labels), 30))
        if self._unseen is not None and len(only := self._unseen[source]):
            extra = Budget(1e8, parent=work)  # This step runs even if the budget is spent.
            labels = relabel(view, labels, joint, rng, extra, slope=max(price, 1e5), only=only)
        work.spend(7e5 + 40 * self._cells.outcomes.size + 150 * cells.outcomes.size)
        outer = replaced(cells.finest(), source, labels)
        return replace(evaluate(cells, outer, joint), design=replaced(design, source, labels))
