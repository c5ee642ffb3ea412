"""A problem as a table: arrays with an entry for each combination of readings that can occur."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.caps import check_limit
from ewcg.errors import InputError, Unsuitable, unknown
from ewcg.model.alphabet import Alphabet
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.hulls import Hulls, within
from ewcg.solvers.grouping import RowIndex


@dataclass(frozen=True, eq=False)
class Listing:
    """A table with an entry for each cell, which is a combination of readings that can occur.

    `columns[k]` has each cell's value index of source k, and `probabilities` its probability. f on
    cell i is `values[outcomes[i]]`. The outcome `len(values)` means that f is missing there.
    """

    columns: tuple[IntArray, ...]
    probabilities: FloatArray
    outcomes: IntArray
    values: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Instance(Listing):
    """A problem's table, with its sources. `side` names those that the receiver holds.

    `rows` has the cell of each sample row, if there are samples. With `observed`, only the cells
    that they show can occur. `hulls` has the least and the greatest f on each cell, if there is a
    `tolerance` or f is not a single value on some cell.
    """

    alphabets: tuple[Alphabet, ...]
    side: tuple[str, ...] = ()
    rows: IntArray | None = None
    observed: bool = False
    hulls: Hulls | None = None
    tolerance: Tolerance = field(default_factory=Tolerance)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(alphabet.name for alphabet in self.alphabets)

    @property
    def encoded(self) -> tuple[int, ...]:
        """The positions of the sources that send messages, which are all but the side
        information.
        """
        return tuple(k for k, name in enumerate(self.names) if name not in self.side)

    @property
    def side_axes(self) -> tuple[int, ...]:
        """The axes of the sources that the receiver holds."""
        return tuple(k for k, name in enumerate(self.names) if name in self.side)

    def axis(self, name: str) -> int:
        """Return the position of the source with this name, or raise `InputError`."""
        if name not in self.names:
            raise unknown("source", name, self.names)
        return self.names.index(name)

    def tolerating(self, tolerance: Tolerance) -> "Instance":
        """Return a copy with this tolerance, in which each cell's outcome is a value that meets
        it.
        """
        if not tolerance:
            return self
        exact = Enclosure.exact(self.values)
        if not np.isfinite(exact.low).all():
            raise InputError("a tolerance needs an f that gives numbers, not text")
        if self.values.dtype.kind != "f" and np.abs(exact.low).max() > 2**53:
            raise Unsuitable("with a tolerance, whole values of f must be below 2^53")
        low, high = np.append(exact.low, -np.inf), np.append(exact.high, np.inf)
        hulls = self.hulls or (low[self.outcomes], high[self.outcomes])
        found = within(hulls[0], hulls[1], tolerance)
        values, ids = np.unique(found.value[found.settled], return_inverse=True)
        outcomes = np.full(len(self.outcomes), len(values), dtype=np.int32)
        outcomes[found.settled] = ids
        return replace(self, values=values, outcomes=outcomes, hulls=hulls, tolerance=tolerance)

    def designed_on(self, count: int) -> "Instance":
        """Return the instance with its probabilities estimated from only the first `count` rows.

        An observed support shrinks to the cells of those rows.
        """
        assert self.rows is not None
        rows, instance = self.rows[:count], self
        if self.observed:
            seen = with_gaps(self.alphabets, [column[rows] for column in self.columns])
            kept = find_cells(self.columns, seen)
            rows = np.searchsorted(kept, rows)
            columns = tuple(column[kept] for column in self.columns)
            hulls = self.hulls and (self.hulls[0][kept], self.hulls[1][kept])
            instance = replace(self, columns=columns, outcomes=self.outcomes[kept], hulls=hulls)
        return replace(instance, probabilities=estimate(rows, len(instance.outcomes)), rows=rows)


def estimate(rows: IntArray, cells: int) -> FloatArray:
    """Return the frequency of each of `cells` cells among the rows.

    One more row is spread evenly over all cells, so that none has probability 0.
    """
    counts = np.bincount(rows, minlength=cells).astype(np.float64)
    counts += 1 / cells
    counts /= len(rows) + 1
    return counts


def find_cells(columns: Sequence[IntArray], wanted: Sequence[IntArray]) -> IntArray:
    """Return the position of each wanted cell in `columns`, or -1 if it is not there.

    The cells in `columns` must be sorted and distinct.
    """
    return RowIndex(columns, len(columns[0])).find(wanted, len(wanted[0]))


def with_gaps(alphabets: Sequence[Alphabet], columns: Sequence[IntArray]) -> list[IntArray]:
    """Return the cells in `columns`, plus every variant of them with missing readings, sorted."""

    def distinct(cells: Sequence[IntArray]) -> list[IntArray]:
        first = RowIndex(cells, len(cells[0])).representatives()
        return [column[first] for column in cells]

    cells = distinct(columns)
    for k, alphabet in enumerate(alphabets):
        if alphabet.missing:
            blank = np.full_like(cells[k], len(alphabet.values))
            gaps = distinct([*cells[:k], blank, *cells[k + 1 :]])
            check_limit("cells", len(blank) + len(gaps[0]), "the number of support cells")
            cells = distinct([np.concatenate(pair) for pair in zip(cells, gaps, strict=True)])
    return cells
