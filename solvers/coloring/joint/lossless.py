"""Search for the sources' labels of least cost from which the receiver can always compute f."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.conflicts import conflict_sums
from ewcg.solvers.coloring.graphs import induced
from ewcg.solvers.coloring.joint.cells import (
    Cells,
    Labeling,
    checked,
    compose,
    evaluate,
    keeping,
    replaced,
)
from ewcg.solvers.coloring.joint.exact import Enumeration, cheapest, independent_subsets
from ewcg.solvers.coloring.joint.moves import SourceView, relabel
from ewcg.solvers.grouping import RowIndex, compact

Objective = Literal["entropy", "colors"]

_WORK = 1.6e9
_MAX_CELLS = 1_000_000
_LABEL_PRICE = 64.0  # This exceeds any rate, so that the number of labels is minimized first.
_DRIFT = 0.12  # How much worse than the best a design may be to restart from it.
_PATIENCE = 200  # Restarts in a row that may fail, for each source beyond the first.


def refine(
    cells: Cells,
    start: Labeling,
    joint: bool,
    separations: tuple[BoolArray, ...],
    objective: Objective,
    seed: int,
    deadline: float | None = None,
) -> tuple[Labeling, bool]:
    """Return labels for all sources that cost no more than `start`, and whether they are optimal.

    The labels `start` must determine f and be colorings of the graphs `separations`, and the same
    is true of the result. Each graph must hold the edges of its source's characteristic graph. The
    objective `colors` minimizes the product of the numbers of labels first and the rate second.
    With `joint` the rate is the labels' joint entropy, and otherwise the sum of their entropies.
    """
    start = checked(cells, start)
    if objective not in ("entropy", "colors"):
        raise ValueError(f"unknown objective {objective!r}")
    if tuple(graph.shape for graph in separations) != tuple((size, size) for size in cells.sizes):
        raise ValueError("each source needs one adjacency matrix of its size")
    kept, forced = [], True
    for source, (graph, labels) in enumerate(zip(separations, start, strict=True)):
        if (graph & (labels[:, None] == labels)).any():
            raise ValueError("the starting labels do not color their graph")
        vertices = np.union1d(cells.used(source), np.flatnonzero(graph.any(axis=1)))
        kept.append(vertices)
        # If all edges between classes are present, any other coloring splits them and costs more.
        counts = np.bincount(labels[vertices], minlength=labels.max() + 1)
        forced &= bool(
            counts.all() and np.count_nonzero(graph) == len(vertices) ** 2 - counts @ counts
        )
    if forced or len(cells) > _MAX_CELLS:
        return start, forced
    inner = keeping(cells, kept)
    graphs = [induced(graph, v) for graph, v in zip(separations, kept, strict=True)]
    first = tuple(compact(labels[v]) for labels, v in zip(start, kept, strict=True))
    search = Lossless(cells.collapse(inner), graphs, joint, objective == "colors")
    design, optimal = search.improve(first, np.random.default_rng(seed), Budget(_WORK, deadline))
    return compose(inner, design), optimal


def conflicts(cells: Cells, source: int, budget: Budget) -> BoolArray | None:
    """Return the adjacency matrix of a source's characteristic graph, or None if over budget."""
    size, contexts = cells.sizes[source], cells.contexts(source).ids
    degrees = np.bincount(contexts)
    work = 2e5 + 200 * len(cells) + 8 * size**2 + int(degrees @ degrees)
    if work > budget.work:
        return None
    budget.spend(work)
    outcomes = RowIndex(list(cells.outcomes.T), len(cells)).ids
    vertices = cells.columns[source]
    upper = conflict_sums(size, vertices, contexts, outcomes, np.ones(len(cells))) > 0
    return upper | upper.T


class Lossless:
    """A search among the decodable designs whose labels are colorings of `graphs`.

    With `colors` it minimizes the product of the numbers of labels first, and the rate second.
    """

    def __init__(self, cells: Cells, graphs: list[BoolArray], joint: bool, colors: bool) -> None:
        self._cells, self._graphs, self._joint, self._colors = cells, graphs, joint, colors
        self._price = _LABEL_PRICE if colors else 0.0

    def improve(
        self, design: Labeling, rng: np.random.Generator, budget: Budget
    ) -> tuple[Labeling, bool]:
        """Return a design that costs no more than `design`, and whether it is proven optimal."""
        enumeration = Enumeration.of(self._cells, self._joint, self._graphs)
        if enumeration is not None:
            design, optimal = self._enumerate(enumeration, design, budget.part(0.6))
            if optimal:
                return design, True
        return self._alternate(design, rng, budget), False

    def _cost(self, design: Labeling) -> tuple[int, float]:
        """Return what is minimized: the product of the label counts (or 1), and the rate."""
        product = math.prod(int(labels.max()) + 1 for labels in design) if self._colors else 1
        return product, evaluate(self._cells, design, self._joint).cost()

    def _enumerate(
        self, listing: Enumeration, best: Labeling, budget: Budget
    ) -> tuple[Labeling, bool]:
        """Try the listed choices in order of a lower bound, until that bound exceeds the best
        design.

        Return the best design, and whether it is proven optimal.
        """
        work = listing.table_work + listing.solve_work
        if 2 * work > budget.work or budget.late:
            return best, False
        choices = np.arange(listing.count)
        products = np.ones(listing.count)
        for source, picks in listing.picks(choices).items() if self._colors else ():
            products *= (listing.partitions[source].max(axis=1) + 1)[picks]
        fewest, bounds = self._bounds(listing) if listing.count > 1 else (1, np.zeros(1))
        choices = np.lexsort((bounds, products))
        budget.spend(150 * listing.count)
        record, step = self._cost(best), max(1, int(2e7 / work))
        for at in range(0, len(choices), step):
            chunk = choices[at : at + step]
            if (products[chunk[0]] * fewest, bounds[chunk[0]] - 1e-9) > record:
                break
            if budget.spent:
                return best, False
            budget.spend(len(chunk) * work)
            costs = self._class_costs(listing, chunk, self._price)
            counts, rates = self._split(cheapest(costs))
            row = np.lexsort((rates, counts * products[chunk]))[0]
            if np.isfinite(rates[row]):
                design = listing.design(chunk[row], costs[row])
                if (cost := self._cost(design)) < record:
                    best, record = design, cost
        return best, True

    def _class_costs(self, listing: Enumeration, choices: IntArray, price: float) -> FloatArray:
        """Return the rate plus `price` of each subset of the last source as a class, for each
        choice.

        The cost is infinite if the subset is not independent or would cause an error.
        """
        rates, errors = listing.tables(choices)
        allowed = (errors == 0) & independent_subsets(self._graphs[listing.last])
        return np.where(allowed, rates + price, np.inf)

    def _split(self, totals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Split totals of the form price·labels + rate into the numbers of labels and the rates."""
        if not self._colors:
            return np.ones(len(totals)), totals
        counts = np.floor((totals + 1) / self._price)
        return counts, totals - self._price * np.where(np.isfinite(counts), counts, 0)

    def _bounds(self, listing: Enumeration) -> tuple[float, FloatArray]:
        """Return lower bounds on the last source's number of labels and on the rate of each choice.

        The last source needs the fewest bits when the others send their values, which is the last
        choice.
        """
        cells, choices = self._cells, np.arange(listing.count)
        costs = self._class_costs(listing, choices[-1:], 0.0)
        fewest, least = self._split(cheapest(costs + self._price))[0][0], cheapest(costs)[0]
        if not self._joint:
            entropies = listing.entropies(choices)
            return fewest, entropies + least - entropies[-1]
        # H(labels | known) ≥ H(one source's labels | known) + H(last labels | other values, known)
        known = entropy(sum_by(cells.known, cells.probabilities))
        least -= entropy(sum_by(cells.contexts(listing.last).ids, cells.probabilities)) - known
        most = np.zeros(listing.count)
        if not cells.known.any():
            for source, picks in listing.picks(choices).items():
                alone = replace(listing, partitions={source: listing.partitions[source]})
                most = np.maximum(most, alone.entropies(np.arange(alone.count))[picks])
        return fewest, most + least

    def _alternate(self, best: Labeling, rng: np.random.Generator, budget: Budget) -> Labeling:
        """Return the best design found by recoloring one source at a time, with random restarts.

        A restart splits classes of one source, which may let classes of the others merge.
        """
        record = self._cost(best)
        design, current, order, failures = best, best, rng.permutation(len(best)), 0
        while failures <= 8 + _PATIENCE * (len(best) - 1) and not budget.spent:
            for source in order:
                design = self._recolor(design, source, rng, budget.part(0.25))
            cost = self._cost(design)
            budget.spend(3e5 + 60 * self._cells.outcomes.size)
            failures = 0 if cost < (record[0], record[1] - 1e-12) else failures + 1
            if cost < record:
                best, record = design, cost
            if cost <= (record[0], record[1] * (1 + _DRIFT * rng.random())):
                current = design
            order = rng.permutation(len(best))
            design = self._perturb(current, order, rng)
        return best

    def _perturb(self, design: Labeling, order: IntArray, rng: np.random.Generator) -> Labeling:
        """Return a random decodable design near this one, to restart from.

        The last source of `order` is changed, and classes of the others are split.
        """
        source = order[-1]
        graph, labels = self._graphs[source], design[source]
        vertex = rng.integers(len(labels))
        partners = np.flatnonzero(~graph[vertex] & (labels != labels[vertex]))
        if not len(partners) or rng.random() < 0.4:
            for other in order[0 if rng.random() < 0.4 else -1 :]:
                design = replaced(design, other, _split_classes(design[other], rng))
            return design
        # Move a vertex to another class and evict its neighbors. Any coloring of one source's graph
        # decodes while the other sources send their values.
        labels = _split_classes(labels, rng) if rng.random() < 0.5 else labels.copy()
        labels[vertex] = labels[rng.choice(partners)]
        labels[graph[vertex] & (labels == labels[vertex])] = -1
        return replaced(self._cells.finest(), source, compact(labels))

    def _recolor(
        self, design: Labeling, source: int, rng: np.random.Generator, budget: Budget
    ) -> Labeling:
        """Return the design with one source recolored against the others' labels, decodably."""
        labels = design[source]
        if budget.spent:
            return design
        cells = self._cells.collapse(replaced(design, source, np.arange(len(labels))))
        budget.spend(4e5 + 60 * self._cells.outcomes.size)
        graph = conflicts(cells, source, budget)
        if graph is None:
            return design
        blank = np.zeros(len(cells), dtype=np.int32)
        contexts = cells.contexts(source).ids if self._joint else blank
        labels = relabel(
            SourceView.of(cells, source, contexts, blank[:, None]),
            labels,
            self._joint,
            rng,
            budget,
            label_price=self._price,
            adjacency=graph | self._graphs[source],
            kicks=8 * len(labels),
        )
        return replaced(design, source, labels)


def _split_classes(labels: IntArray, rng: np.random.Generator) -> IntArray:
    """Return the labels with some classes, chosen at random, split into single vertices."""
    chosen = rng.random(labels.max() + 1) < rng.choice([0.1, 0.3, 1.0])
    chosen[rng.choice(labels)] = True
    return compact(np.where(chosen[labels], -1 - np.arange(len(labels)), labels))
