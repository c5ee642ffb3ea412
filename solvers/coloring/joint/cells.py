"""A problem as a list of cells, and the rate and error of a design, which labels each source's
values.
"""

from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.grouping import RowIndex, compact

Labeling = tuple[IntArray, ...]
"""One label per vertex for each encoded source."""

TIE = 1e-11  # The weight of the sum of the entropies, which breaks ties in the joint entropy.
LEAST_MASS = 1e-250  # This replaces the mass 0, so that an error of 0 means that all cells decode.


@dataclass(frozen=True)
class Cells:
    """The combinations of the sources' values that can occur, with their probabilities and f.

    Each array has one entry per combination, which is called a cell. `columns` holds the vertex of
    each encoded source, which is below its entry in `sizes`. `known` numbers the side information,
    and `outcomes` numbers the value of f, with one column for each sample of a block.
    """

    columns: tuple[IntArray, ...]
    sizes: tuple[int, ...]
    known: IntArray
    probabilities: FloatArray
    outcomes: IntArray

    def __post_init__(self) -> None:
        count = len(self.probabilities)
        if not self.columns or len(self.columns) != len(self.sizes):
            raise ValueError("there must be at least one encoded source, and a size for each")
        if self.outcomes.ndim != 2 or not self.outcomes.size:
            raise ValueError("outcomes must have a row per cell and a column per position")
        for array in (*self.columns, self.known, self.outcomes):
            if len(array) != count or array.min() < 0:
                raise ValueError("each cell needs one non-negative number in each column")
        if any(c.max() >= size for c, size in zip(self.columns, self.sizes, strict=True)):
            raise ValueError("a cell names a vertex that its source does not have")

    def __len__(self) -> int:
        return len(self.probabilities)

    def masses(self, source: int) -> FloatArray:
        """Return the PMF of one source."""
        return sum_by(self.columns[source], self.probabilities, self.sizes[source])

    def finest(self) -> Labeling:
        """Return the design that gives every vertex a label of its own."""
        return tuple(np.arange(size) for size in self.sizes)

    def constant(self) -> Labeling:
        """Return the design that gives all vertices of a source one label, and so sends nothing."""
        return tuple(np.zeros(size, dtype=np.int64) for size in self.sizes)

    def used(self, source: int) -> IntArray:
        """Return the vertices of one source that occur in a cell."""
        return np.flatnonzero(np.bincount(self.columns[source]))

    def contexts(self, source: int) -> RowIndex:
        """Number the tuples of the other sources' vertices and the side information, by cell."""
        others = self.columns[:source] + self.columns[source + 1 :]
        return RowIndex([*others, self.known], len(self))

    def labeled(self, design: Labeling) -> tuple[IntArray, ...]:
        """Return, for each source, the label that the design gives it in each cell."""
        pairs = zip(design, self.columns, strict=True)
        return tuple(labels.astype(np.int32)[column] for labels, column in pairs)

    def collapse(self, design: Labeling) -> "Cells":
        """Return the smaller problem whose vertices are the labels of `design`, with equal cells
        merged.
        """
        columns = self.labeled(design)
        index = RowIndex([*columns, self.known, *self.outcomes.T], len(self))
        first = index.representatives()
        return Cells(
            tuple(column[first] for column in columns),
            tuple(int(labels.max()) + 1 for labels in design),
            self.known[first],
            sum_by(index.ids, self.probabilities),
            self.outcomes[first],
        )


@dataclass(frozen=True)
class Point:
    """Labels for all sources, with their rate in bits per block and their error probability per
    sample.
    """

    design: Labeling
    rate: float
    error: float
    label_entropy: float = 0.0
    """The sum of the labels' entropies, which is the rate unless that is joint."""

    def cost(self, slope: float = 0.0) -> float:
        """Return rate + slope·error, plus a tiny multiple of `label_entropy` that breaks ties."""
        return self.rate + slope * self.error + TIE * self.label_entropy


def evaluate(cells: Cells, design: Labeling, joint: bool) -> Point:
    """Return a design's rate and error, for a receiver that guesses each likeliest outcome.

    With `joint` the rate is the labels' joint entropy given the side information, and otherwise the
    sum of their entropies.
    """
    table = RowIndex([*cells.labeled(design), cells.known], len(cells))
    error = 0.0
    for outcomes in cells.outcomes.T if table.count < len(cells) else ():
        index = RowIndex([table.ids, outcomes], len(cells))
        masses, groups = sum_by(index.ids, cells.probabilities), table.ids[index.representatives()]
        masses, peaks = np.maximum(masses, LEAST_MASS), np.zeros(table.count)
        np.maximum.at(peaks, groups, masses)
        # Add up the wrong outcomes' masses, since subtracting the right ones' would round away tiny
        # errors.
        losing = masses < peaks[groups]
        error += float(masses[losing].sum() + peaks @ (np.bincount(groups[~losing]) - 1))
    rate = separate = sum(label_entropy(labels, cells.masses(k)) for k, labels in enumerate(design))
    if joint:
        together = entropy(sum_by(table.ids, cells.probabilities))
        rate = max(0.0, together - entropy(sum_by(cells.known, cells.probabilities)))
    return Point(design, rate, error / cells.outcomes.shape[1], separate)


def label_entropy(labels: IntArray, masses: FloatArray) -> float:
    """Return the entropy of one source's labels, which is exactly 0 if they are constant."""
    totals = sum_by(labels, masses)
    return entropy(totals / totals.sum())


def checked(cells: Cells, design: Labeling) -> Labeling:
    """Check that a design has a label for each vertex, and return it with labels 0, 1, …."""
    if tuple(labels.shape for labels in design) != tuple((size,) for size in cells.sizes):
        raise ValueError("a design needs one label for each vertex of each source")
    return tuple(map(compact, design))


def compose(inner: Labeling, outer: Labeling) -> Labeling:
    """Return the design that maps each vertex through the labels `inner` and then `outer`."""
    return tuple(second[first] for first, second in zip(inner, outer, strict=True))


def replaced(design: Labeling, source: int, labels: IntArray) -> Labeling:
    """Return a copy of `design` in which this source has these `labels`."""
    return (*design[:source], labels, *design[source + 1 :])


def keeping(cells: Cells, kept: list[IntArray]) -> Labeling:
    """Return the design that gives each `kept` vertex of each source a label of its own.

    Every other vertex gets the label of the heaviest kept one.
    """
    design = []
    for source, vertices in enumerate(kept):
        labels = np.full(cells.sizes[source], cells.masses(source)[vertices].argmax())
        labels[vertices] = np.arange(len(vertices))
        design.append(labels)
    return tuple(design)
