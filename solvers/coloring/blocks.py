"""The table of a problem on blocks of n samples, before and after the sources are colored."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.coloring.projection import Projection
from ewcg.solvers.coloring.sending import Sendings
from ewcg.solvers.formula.hulls import Hulls, acceptable, hulls_by
from ewcg.solvers.grouping import RowIndex


@dataclass(frozen=True, eq=False)
class Blocks:
    """The table of a problem on blocks of n samples, with an entry for each cell that can occur.

    A vertex or an outcome is a number of n digits, with the first sample as the highest. Source k
    has `sizes[k]` vertices, and an outcome's digits are in base `radix`. `hulls` bound f on each
    cell, if n is 1 and they are needed. Two cells may then be confused if one value is within the
    `share` of the `tolerance` of both. `check_cells` is called with the size of a larger table
    before it is built, and may refuse it.
    """

    n: int
    radix: int
    sizes: tuple[int, ...]
    columns: tuple[IntArray, ...]
    probabilities: FloatArray
    outcomes: IntArray
    check_cells: Callable[[int], None]
    hulls: Hulls | None = None
    tolerance: Tolerance = field(default_factory=Tolerance)
    share: float = 1.0

    def masses(self, axis: int) -> FloatArray:
        """Return the probability of each vertex of a source."""
        return sum_by(self.columns[axis], self.probabilities, self.sizes[axis])

    def index(self, axes: list[int]) -> RowIndex:
        """Return an index that numbers each cell by the vertices of these sources."""
        return RowIndex([self.columns[k] for k in axes], len(self.outcomes))

    def entropy(self, axes: list[int], given: list[int]) -> float:
        """Return the conditional entropy of the sources `axes` given the sources `given`, in bits
        per block.
        """
        both, rest = (self.index(a).ids for a in (axes + given, given))
        weights = self.probabilities
        return max(0.0, entropy(sum_by(both, weights)) - entropy(sum_by(rest, weights)))

    def joint_masses(self, axis: int, given: list[int]) -> FloatArray:
        """Return the PMF of a source's vertex (rows) and the tuple of the sources `given`."""
        known, size = self.index(given), self.sizes[axis]
        self.check_cells(size * known.count)
        cells = self.columns[axis].astype(np.int64) * known.count + known.ids
        return sum_by(cells, self.probabilities, size * known.count).reshape(size, -1)

    def projection(self, axis: int) -> Projection:
        """Return the bipartite graph between one source and the tuple of all the others."""
        others = self.index([k for k in range(len(self.sizes)) if k != axis]).ids
        size, vertices = self.sizes[axis], self.columns[axis]
        ranks = None
        if self.tolerance:
            least, most = np.split(
                np.unique(np.append(*self._accepted()), return_inverse=True)[1], 2
            )
            ranks = least, most
        return Projection(size, vertices, others, self.probabilities, self.outcomes, ranks)

    def seen(self, sendings: Sendings) -> "Blocks":
        """Return the table in which each source's vertices are replaced by the labels that it
        sends.

        The same messages stand in several cells if f differs between them.
        """
        if not sendings:
            return self
        columns, sizes = list(self.columns), list(self.sizes)
        for k, sending in sendings.items():
            columns[k], sizes[k] = sending.symbols[columns[k]], sending.labels
        blocks = replace(self, sizes=tuple(sizes), columns=tuple(columns))._merged()
        for k, sending in sendings.items():
            if sending.classes is not None:
                blocks = blocks._expanded(k, sending.classes)._merged()
        return blocks

    def has_full_support(self) -> bool:
        """Say whether f has no tolerance and every combination of vertices can occur.

        Two vertices are then either joined or give the same f everywhere.
        """
        counts = [int(np.count_nonzero(self.masses(k))) for k in range(len(self.sizes))]
        return math.prod(counts) == len(self.outcomes) and not self.tolerance

    def is_decodable(self) -> bool:
        """Say whether the sources' columns determine f.

        On a table that `seen` returned, this says whether the receiver can always decode.
        """
        return self.index(list(range(len(self.sizes)))).count == len(self.outcomes)

    def confused(self, groups: RowIndex) -> list[int]:
        """Return two cells in the same group that need different values of f.

        Such cells must exist.
        """
        least, most = self._accepted() if self.tolerance else (self.outcomes, self.outcomes)
        ends = np.cumsum(np.bincount(groups.ids)) - 1
        top, bottom = (np.lexsort((key, groups.ids))[ends] for key in (least, -most))
        group = (least[top] > most[bottom]).argmax()
        return sorted([int(top[group]), int(bottom[group])])

    def decided(self) -> tuple["Blocks", float]:
        """Return the receiver's decoding table and its probability of error for each sample.

        The table has one cell for each combination of the columns, with the most probable value of
        f.
        """
        cells = self.index(list(range(len(self.sizes))))
        if cells.count == len(self.outcomes):
            return self, 0.0
        outcomes, error = np.zeros(cells.count, dtype=np.int32), 0.0
        for digit in split_digits(self.outcomes, self.radix, self.n).T:
            pairs = RowIndex([cells.ids, digit], len(digit))
            mass, first = sum_by(pairs.ids, self.probabilities), pairs.representatives()
            cell = cells.ids[first]
            order = np.lexsort((-mass, cell))
            is_best = np.diff(cell[order], prepend=-1) > 0
            outcomes = outcomes * self.radix + digit[first[order[is_best]]]
            error += float(mass[order[~is_best]].sum()) / self.n
        return replace(self._grouped(cells), outcomes=outcomes), error

    def _accepted(self) -> Hulls:
        """Return the least and the greatest value that the receiver may give for f in each cell.

        A cell that has no f gets infinity for both.
        """
        assert self.hulls is not None
        least, most = acceptable(*self.hulls, self.tolerance, self.share)
        # If the bounds on f are too wide for the share, use their middle.
        with np.errstate(invalid="ignore"):
            middle = np.add(*acceptable(*self.hulls, self.tolerance)) / 2
        fits, none = least <= most, self.outcomes == self.radix - 1
        least, most = np.where(fits, least, middle), np.where(fits, most, middle)
        return np.where(none, np.inf, least), np.where(none, np.inf, most)

    def _merged(self) -> "Blocks":
        """Return the table with the cells that have equal columns merged.

        Cells whose values of f the receiver must tell apart stay separate.
        """
        cells = self.index(list(range(len(self.sizes))))
        if self.tolerance:
            least, most = self._accepted()
            most, least = hulls_by(cells, most, least)
            differs = (least > most).any()
        else:
            differs = (self.outcomes[cells.representatives()][cells.ids] != self.outcomes).any()
        if differs:
            cells = RowIndex([cells.ids, self.outcomes], len(self.outcomes))
        return self._grouped(cells)

    def _grouped(self, cells: RowIndex) -> "Blocks":
        """Return the table with one cell for each group, which has the group's total mass."""
        first = cells.representatives()
        return replace(
            self,
            columns=tuple(column[first] for column in self.columns),
            probabilities=sum_by(cells.ids, self.probabilities),
            outcomes=self.outcomes[first],
            hulls=self.hulls and hulls_by(cells, *self.hulls),
        )

    def _expanded(self, axis: int, classes: BoolArray) -> "Blocks":
        """Return the table with each cell split evenly among the `classes` that hold its symbol of
        a source.
        """
        choices = classes.sum(axis=0)
        copies = choices[self.columns[axis]]
        self.check_cells(int(copies.sum()))
        origin = np.repeat(np.arange(len(copies)), copies)
        offset = np.arange(len(origin)) - (np.cumsum(copies) - copies)[origin]
        columns = [column[origin] for column in self.columns]
        by_symbol = np.nonzero(classes.T)[1]
        columns[axis] = by_symbol[(np.cumsum(choices) - choices)[columns[axis]] + offset]
        return replace(
            self,
            columns=tuple(columns),
            probabilities=(self.probabilities / copies)[origin],
            outcomes=self.outcomes[origin],
            hulls=self.hulls and (self.hulls[0][origin], self.hulls[1][origin]),
        )


def join_digits(digits: IntArray, base: int, n: int) -> IntArray:
    """Return each block of n `digits` as one number in this `base`, with the first digit highest.

    A short last block is padded with its last sample, so that it is still a block that can occur.
    """
    padded = np.concatenate([digits, np.repeat(digits[-1:], -len(digits) % n)])
    numbers = padded[::n].astype(np.int32)
    for j in range(1, n):
        numbers = numbers * base + padded[j::n]
    return numbers


def split_digits(numbers: IntArray, base: int, n: int) -> IntArray:
    """Undo `join_digits`: return the n digits of each number, with shape (blocks, n)."""
    if n == 1:
        return numbers[:, None]
    return numbers[:, None] // base ** np.arange(n - 1, -1, -1, dtype=np.int32) % base
