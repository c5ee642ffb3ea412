"""Optimal designs for tiny problems.

Once the labels of the other sources are fixed, the rate and the error are sums over the classes of
the last one. So the partitions of the others are listed, and the last is solved for each choice of
them by dynamic programming over its subsets, which are bit masks.
"""

import math
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, phi, sum_by
from ewcg.solvers.coloring.joint.cells import LEAST_MASS, TIE, Cells, Labeling
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.jit import kernel

_MAX_LAST = 16  # The most vertices of the source that is solved over its subsets.
_MAX_LISTED = 64  # The most vertices of a source whose partitions are listed.
_MAX_PARTITIONS = 25_000
_MAX_CHOICES = 1_000_000


def colorings(adjacency: BoolArray) -> IntArray | None:
    """Return every partition of a graph into independent sets, or None if there are too many.

    Each row of the result has a label for each vertex.
    """
    if len(adjacency) > _MAX_LISTED:
        return None
    rows = np.zeros((1, 1), dtype=np.int8)
    for v in range(1, len(adjacency)):
        allowed = np.arange(v + 1) <= rows.max(axis=1, keepdims=True) + 1
        allowed[np.arange(len(rows))[:, None], rows[:, adjacency[v, :v]]] = False
        parents, labels = np.nonzero(allowed)
        if len(parents) > _MAX_PARTITIONS:
            return None
        rows = np.column_stack([rows[parents], labels.astype(np.int8)])
    return rows


def subset_sums(values: FloatArray) -> FloatArray:
    """Return the sum of each subset of `values`, indexed by the subset's bit mask."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


def independent_subsets(adjacency: BoolArray) -> BoolArray:
    """Return whether each set of vertices is independent, indexed by the set's bit mask."""
    free = np.ones(1, dtype=np.bool_)
    for v in range(len(adjacency)):
        free = np.concatenate(
            [free, free & (subset_sums(adjacency[v, :v].astype(np.float64)) == 0)]
        )
    return free


@dataclass(frozen=True)
class Enumeration:
    """All partitions of each source except `last`, which is solved over its subsets instead.

    A *choice* is a number that selects one partition of each listed source.
    """

    cells: Cells
    joint: bool
    last: int
    partitions: dict[int, IntArray]

    @classmethod
    def of(cls, cells: Cells, joint: bool, graphs: list[BoolArray]) -> "Enumeration | None":
        """List the colorings of all graphs but one, or return None if they are too many."""
        listed = [colorings(graph) if len(graphs) > 1 else None for graph in graphs]
        small = [k for k, size in enumerate(cells.sizes) if size <= _MAX_LAST]
        if not small:
            return None
        counts = [math.inf if rows is None else len(rows) for rows in listed]
        last = max(small, key=counts.__getitem__)
        if math.prod(counts[:last] + counts[last + 1 :]) > _MAX_CHOICES:
            return None
        partitions = {k: rows for k, rows in enumerate(listed) if k != last and rows is not None}
        return cls(cells, joint, last, partitions)

    @property
    def count(self) -> int:
        """The number of ways to choose one partition of each listed source."""
        return math.prod(map(len, self.partitions.values()))

    @property
    def subsets(self) -> int:
        """The number of subsets of the last source's vertices."""
        return 1 << self.cells.sizes[self.last]

    @property
    def table_work(self) -> float:
        """The work that `tables` does for one choice."""
        cells = self.cells
        contexts = cells.contexts(self.last)
        buckets = sum(RowIndex([contexts.ids, f], len(cells)).count for f in cells.outcomes.T)
        # Labels merge values, so that a typical choice has fewer contexts than the problem has.
        merged = 0.55 ** len(self.partitions)
        per_subset = 15 + merged * (buckets + (10 if self.joint else 1) * contexts.count)
        return float(self.subsets * per_subset + 10 * cells.outcomes.size + 50 * contexts.count)

    @property
    def solve_work(self) -> float:
        """The work that `cheapest` does for one choice."""
        return 3.0 ** self.cells.sizes[self.last] / 4 + 6 * self.subsets

    def picks(self, choices: IntArray) -> dict[int, IntArray]:
        """Return, for each listed source, the index of its partition in each of the `choices`."""
        picks = {}
        for source, rows in self.partitions.items():
            choices, picks[source] = np.divmod(choices, len(rows))
        return picks

    def entropies(self, choices: IntArray) -> FloatArray:
        """Return the sum of the listed sources' label entropies in each choice."""
        total = np.zeros(len(choices))
        for source, picks in self.picks(choices).items():
            distinct, inverse = np.unique(picks, return_inverse=True)
            rows = self.partitions[source][distinct]
            masses = np.zeros(rows.shape)
            np.add.at(masses, (np.arange(len(rows))[:, None], rows), self.cells.masses(source))
            total += phi(masses).sum(axis=1)[inverse]
        return total

    def tables(self, choices: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the rate and the error that each subset of the last source adds if it is a class.

        Both arrays have a row for each of the `choices` and a column for each subset's bit mask.
        Their sums over a partition give the design's rate, with ties broken, and its error. The
        error of a class is 0 only if every cell in it decodes.
        """
        cells, count = self.cells, len(choices)
        rest = cells.contexts(self.last)
        first = rest.representatives()
        columns = [np.repeat(np.arange(count), rest.count), np.tile(cells.known[first], count)]
        for source, picks in self.picks(choices).items():
            columns.append(self.partitions[source][picks][:, cells.columns[source][first]].ravel())
        contexts = RowIndex(columns, count * rest.count).ids.reshape(count, -1)
        contexts = contexts - contexts.min(axis=1, keepdims=True)
        rates, errors = np.zeros((2, count, self.subsets))
        for position, outcomes in enumerate(cells.outcomes.T):
            order = np.argsort(outcomes, kind="stable")
            numbers = np.array([cells.columns[self.last], rest.ids, outcomes], dtype=np.int64)
            _add_position(
                contexts.astype(np.int64),
                numbers.take(order, axis=1),
                np.maximum(cells.probabilities[order], LEAST_MASS),
                self.joint and position == 0,
                rates,
                errors,
            )
        weight = TIE if self.joint else 1.0
        rates += weight * phi(subset_sums(cells.masses(self.last)))
        # What the last source does not affect is charged to the class of its vertex 0.
        rates[:, 1::2] += weight * self.entropies(choices)[:, None]
        if self.joint:
            rates[:, 1::2] -= entropy(sum_by(cells.known, cells.probabilities))
        errors /= cells.outcomes.shape[1]
        return rates, errors

    def design(self, choice: int, costs: FloatArray) -> Labeling:
        """Return the design for one choice, with the last source's cheapest partition.

        `costs` holds the cost of each subset of the last source as a class.
        """
        firsts = np.zeros(self.subsets, dtype=np.int64)
        _partition(costs[None], np.zeros(self.subsets), firsts, np.empty(1))
        size = self.cells.sizes[self.last]
        labels = np.zeros(size, dtype=np.int64)
        left = self.subsets - 1
        while left := left ^ int(firsts[left]):
            labels += (left >> np.arange(size)) & 1
        design = {self.last: labels}
        for source, picks in self.picks(np.array([choice])).items():
            design[source] = self.partitions[source][picks[0]].astype(np.int64)
        return tuple(design[source] for source in sorted(design))


def cheapest(costs: FloatArray) -> FloatArray:
    """Return the least total cost of a partition, for each row of costs of subsets."""
    totals, subsets = np.empty(len(costs)), costs.shape[1]
    _partition(costs, np.zeros(subsets), np.zeros(subsets, dtype=np.int64), totals)
    return totals


@kernel
def _partition(costs: FloatArray, least: FloatArray, firsts: IntArray, totals: FloatArray) -> None:
    """Set `totals[row]` to the least cost of a partition, under each row of costs of subsets.

    `least` gets the least cost for each subset, and `firsts` the class of its lowest vertex. Of the
    subsets that hold vertex 0, only the whole set is needed.
    """
    subsets = costs.shape[1]
    for row in range(len(costs)):
        for even in range(2, subsets + 1, 2):
            whole = min(even, subsets - 1)
            others = whole & (whole - 1)
            best, first, rest = costs[row, whole], whole, others
            while rest:
                total = costs[row, whole ^ rest] + least[rest]
                if total < best:
                    best, first = total, whole ^ rest
                rest = (rest - 1) & others
            least[whole], firsts[whole] = best, first
        totals[row] = least[subsets - 1]


@kernel
def _add_position(
    contexts: IntArray,
    numbers: IntArray,
    masses: FloatArray,
    with_rate: bool,
    rates: FloatArray,
    errors: FloatArray,
) -> None:
    """Add to `errors` the error of each subset as a class, at one position of the block.

    If `with_rate`, also add Σ φ(p(subset, context)) to `rates`, where φ(x) = -x·log₂ x.

    The cells are sorted by outcome, and the rows of `numbers` hold their vertex, their column of
    `contexts` and their outcome.
    """
    subsets = rates.shape[1]
    heads, links = np.empty(contexts.shape[1], np.int64), np.empty(len(masses), np.int64)
    sums, peaks, totals = np.zeros(subsets), np.zeros(subsets), np.zeros(subsets)
    own = np.zeros(_MAX_LAST)
    for row in range(len(contexts)):
        error = errors[row]
        for context in range(len(heads)):
            heads[context] = -1
        for i in range(len(masses)):
            context = contexts[row, numbers[1, i]]
            links[i], heads[context] = heads[context], i
        for context in range(len(heads)):
            i = heads[context]
            if i < 0:
                break
            present = 0
            for s in range(subsets):
                peaks[s] = totals[s] = 0.0
            while i >= 0:
                outcome = numbers[2, i]
                while i >= 0 and numbers[2, i] == outcome:
                    own[numbers[0, i]] += masses[i]
                    present |= 1 << numbers[0, i]
                    i = links[i]
                v = 0
                while 1 << v < subsets:
                    mass, upper = own[v], sums[1 << v :]
                    for s in range(1 << v):
                        upper[s] = sums[s] + mass
                    own[v] = 0.0
                    v += 1
                for s in range(subsets):
                    error[s] += min(peaks[s], sums[s])
                    peaks[s] = max(peaks[s], sums[s])
                    totals[s] += sums[s]
            if with_rate:
                for s in range(1, subsets):
                    known = s & present != s
                    totals[s] = totals[s & present] if known else -totals[s] * math.log2(totals[s])
                    rates[row, s] += totals[s]
